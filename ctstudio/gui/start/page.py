"""Demos, recent work, work to recover, and a place to drop files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QShowEvent
from PyQt6.QtWidgets import QFrame, QLabel, QPushButton, QWidget

from ctstudio.app.storage.recovery import Orphan
from ctstudio.app.storage.session_file import is_session_path
from ctstudio.gui import dialogs, theme
from ctstudio.gui.files.commands import Files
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
WIDTH_IN_CHARACTERS = 112
MOST_LISTED, MOST_ORPHANS = 5, 3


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
        self.setMinimumHeight(side + 2 * self.fontMetrics().height())
        self.clicked.connect(lambda: action())
        self.retheme()

    def retheme(self) -> None:
        self._picture.setPixmap(theme.icon(self._glyph, "accent").pixmap(self._side))


class StartPage(QWidget):
    """The first screen."""

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__()
        self._studio, self._files = studio, files
        self.demos = {
            name: Tile(_DEMOS[name][0], 30, title, _DEMOS[name][1], partial(files.open_demo, name))
            for name, title in DEMO_TITLES.items()
        }
        self.open = button(
            "Open…", "folder-open-outline", "Open projections, a saved session or a volume", files.ask_to_open
        )
        self.recent: list[Tile] = []
        self.recover: list[QPushButton] = []
        self._listed: list[QWidget] = []
        self._recent_column, self._orphan_column = column(gap=4), column(gap=4)
        drop, words = QFrame(), label("Drop projections, a session or a volume here", "faint")
        drop.setObjectName("drop")
        drop.setLayout(column(STRETCH, row(STRETCH, words, STRETCH), row(STRETCH, self.open, STRETCH), STRETCH, gap=10))
        drop.setMinimumHeight(6 * self.fontMetrics().height())
        left = holder(column(heading("Try a demo"), *self.demos.values(), STRETCH, gap=8))
        right = holder(
            column(heading("Or your own scan"), drop, heading("Recent"), self._recent_column, STRETCH, gap=8)
        )
        sides = row(left, right, gap=28)
        sides.setStretch(0, 1)
        sides.setStretch(1, 1)
        about = label("Raw CT projections to electron density, mass density and stopping power. For research.", "faint")
        middle = holder(column(column(heading("CT Studio", 2.6), about, gap=2), self._orphan_column, sides, gap=18))
        middle.setFixedWidth(WIDTH_IN_CHARACTERS * self.fontMetrics().horizontalAdvance("n"))
        self.setLayout(column(STRETCH, row(STRETCH, middle, STRETCH), STRETCH))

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
            label("Scans and sessions that you open will be listed here.", "faint")
        ]
        offers = [self._offer(orphan) for orphan in self._files.safety.orphans()[:MOST_ORPHANS]]
        for layout, widgets in ((self._recent_column, recent), (self._orphan_column, offers)):
            for widget in widgets:
                layout.addWidget(widget)
        self._listed = [*recent, *offers]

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
