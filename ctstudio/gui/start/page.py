"""The three jobs, recent work, work to recover, and the demos."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QFrame, QGridLayout, QLabel, QPushButton, QScrollArea, QWidget

from ctstudio.app.presenters.goals import GOALS, Goal
from ctstudio.app.storage.recovery import Orphan
from ctstudio.app.storage.session_file import is_session_path
from ctstudio.gui import dialogs, theme
from ctstudio.gui.files.commands import Files
from ctstudio.gui.start.goal_card import GoalCard
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, ElidedLabel, button, column, heading, holder, label, row, tip
from ctstudio.simulation.demos import DEMO_TITLES

_DEMOS = {
    "phantom": ("dots-hexagon", "Six tissue rods in muscle, in three dimensions"),
    "pelvis": ("bone", "One slice through two metal hips, with a bowtie"),
    "scatter": ("blur", "With and without the correction, side by side"),
    "tank": ("target", "Water with rods of mineral bone, to calibrate on"),
    "ellipsoids": ("rotate-orbit", "Dual energy by DIRA, with sources 90° apart"),
    "inserts": ("set-center", "Dual energy: bone, two plastics and air in water"),
    "inserts-off-centre": ("set-center", "The same, 48 mm higher, behind the bowtie"),
    "bins": ("chart-histogram", "Photon counting: iodine told from bone by its K edge"),
}
WIDTH_IN_CHARACTERS = 150
MOST_LISTED, MOST_ORPHANS = 4, 3


class Tile(QPushButton):
    """A large button with an icon, a title and a line of detail."""

    def __init__(self, glyph: str, side: int, title: str, detail: str, action: Callable[[], None]) -> None:
        super().__init__()
        self._glyph, self._side, self._picture = glyph, side, QLabel()
        name, more = ElidedLabel(), ElidedLabel("faint")
        name.setText(title)
        name.setObjectName("heading")
        more.setText(detail)
        words = column(STRETCH, name, more, STRETCH, gap=1)
        layout = row(self._picture, words, grow=words, gap=12)
        layout.setContentsMargins(12, 4, 12, 4)
        self.setLayout(layout)
        self.setObjectName("tile")
        self.setAccessibleName(title)
        self.setToolTip(tip(detail))
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setMinimumHeight(2 * self.fontMetrics().height() + 14)
        self.clicked.connect(lambda: action())
        self.retheme()

    def retheme(self) -> None:
        self._picture.setPixmap(theme.icon(self._glyph, "accent").pixmap(self._side))


class StartPage(QWidget):
    """The first screen. `begin` opens a path for a job."""

    def __init__(self, studio: Studio, files: Files, begin: Callable[[Goal, Path], None]) -> None:
        super().__init__()
        self._studio, self._files = studio, files
        self.goals = {goal: GoalCard(studio, goal, begin) for goal in GOALS}
        self.open = button(
            "Open…", "folder-open-outline", "Open a saved session, a volume or a scan (Ctrl+O)", files.ask_to_open
        )
        self.demos = {
            name: Tile(_DEMOS[name][0], 22, title, _DEMOS[name][1], partial(files.open_demo, name))
            for name, title in DEMO_TITLES.items()
        }
        self.recent: list[Tile] = []
        self.recover: list[QPushButton] = []
        self._listed: list[QWidget] = []
        self._recent_column, self._orphan_column = column(gap=4), column(gap=4)
        self._lay_out()

    def goal_at(self, place: QPoint) -> Goal | None:
        """The job whose card lies at a place of the window."""
        cards = (card for card in self.goals.values() if card.isVisible())
        return next((card.goal for card in cards if card.rect().contains(card.mapFrom(self.window(), place))), None)

    def _lay_out(self) -> None:
        cards, demos = row(gap=12), QGridLayout()
        for card in self.goals.values():
            cards.addWidget(card, 1)
        demos.setSpacing(4)
        for at, tile in enumerate(self.demos.values()):
            demos.addWidget(tile, at // 2, at % 2)
        demo_title = heading("Try a demo")
        demo_title.setMinimumHeight(self.open.sizeHint().height())
        lists = row(gap=12)
        lists.addLayout(column(row(heading("Recent"), STRETCH, self.open), self._recent_column, STRETCH), 1)
        lists.addLayout(column(demo_title, demos, STRETCH), 2)
        about = label("Raw CT projections to electron density, mass density and stopping power. For research.", "faint")
        middle = holder(
            column(column(heading("CT Studio", 2), about, gap=0), self._orphan_column, cards, lists, gap=12)
        )
        middle.setMaximumWidth(WIDTH_IN_CHARACTERS * self.fontMetrics().horizontalAdvance("n"))
        centred = row(STRETCH, middle, STRETCH)
        centred.setStretch(1, 100)
        inside, area = holder(column(STRETCH, centred, STRETCH)), QScrollArea()
        inside.setObjectName("column")
        area.setWidget(inside)
        area.setWidgetResizable(True)
        area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setLayout(column(area))

    def showEvent(self, event: QShowEvent | None) -> None:
        self._list()

    def _list(self) -> None:
        for old in self._listed:
            old.hide()
            old.deleteLater()
        self.recent, self.recover = (
            [self._tile(Path(path)) for path in self._studio.preferences.recent[:MOST_LISTED]],
            [],
        )
        recent: list[QWidget] = [*self.recent] or [
            label("Scans and sessions that you open will be listed here.", "faint", wraps=True)
        ]
        offers = [self._offer(orphan) for orphan in self._files.safety.orphans()[:MOST_ORPHANS]]
        for layout, widgets in ((self._recent_column, recent), (self._orphan_column, offers)):
            for widget in widgets:
                layout.addWidget(widget)
        self._listed = [*recent, *offers]
        for first, second in pairwise([self.open, *self.recent]):
            QWidget.setTabOrder(first, second)

    def _tile(self, path: Path) -> Tile:
        glyph, title = ("content-save-outline", path.stem) if is_session_path(path) else ("cube-scan", path.name)
        if path.suffix.lower() == ".toml":
            glyph, title = "radiology-box-outline", path.parent.name
        return Tile(glyph, 22, title, str(path), partial(self._files.open, path))

    def _offer(self, orphan: Orphan) -> QWidget:
        def discard() -> None:
            if dialogs.confirm(self, f"Delete the unsaved work on '{orphan.label.title}' for good?", "Delete"):
                orphan.discard()
                self._list()

        frame = QFrame()
        frame.setProperty("message", "warning")
        words = label(
            f"CT Studio stopped on {orphan.written:%d %B at %H:%M} with unsaved work on '{orphan.label.title}'.",
            wraps=True,
        )
        self.recover.append(button("Recover", "restore", "Open it as it was", partial(self._files.recover, orphan)))
        layout = row(words, self.recover[-1], button("Delete", "", "Give it up", discard), grow=words)
        layout.setContentsMargins(10, 6, 8, 6)
        frame.setLayout(layout)
        return frame
