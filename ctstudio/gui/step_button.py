"""The button of one step, which shows how that step stands by a shape and a word."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QLabel, QLayout, QPushButton, QSizePolicy

from ctstudio.app.presenters.standing import Standing, State
from ctstudio.gui import theme
from ctstudio.gui.widgets.parts import ElidedLabel, column, heading, holder, row, tip

STEP_GLYPHS = {
    "Scan": "radiology-box-outline",
    "Spectrum": "chart-bell-curve",
    "Materials": "flask-outline",
    "Model fit": "chart-timeline-variant",
    "Reconstruct": "cog-play-outline",
    "View": "cube-scan",
    "QA": "clipboard-check-outline",
    "Methods": "compare",
    "Calibrate": "target",
    "Dual energy": "set-center",
}
MARKS = {  # a shape and a tone
    State.DONE: ("check-circle", "good"),
    State.READY: ("play-circle-outline", "good"),
    State.ASSUMED: ("approximately-equal-box", "good"),
    State.CHECK: ("alert", "warning"),
    State.ANSWER: ("help-rhombus", "error"),
    State.FAILED: ("close-octagon", "error"),
    State.IDLE: ("circle-outline", "faint"),
}
GLYPH_SIDE, MARK_SIDE, ICON_HEIGHT = 22, 15, 32


class StepButton(QPushButton):
    """A row with the step's name and standing, or just its icon and its mark."""

    def __init__(self, step: str) -> None:
        super().__init__()
        self.step, self.standing, self.summary = step, Standing(State.IDLE), ElidedLabel("faint")
        self._glyph, self._mark = QLabel(), QLabel()
        self._words = holder(column(heading(step), self.summary, gap=1))
        self._row = row(self._glyph, self._words, self._mark, grow=self._words)
        self._row.setSizeConstraint(QLayout.SizeConstraint.SetNoConstraint)
        self.setObjectName("step")
        self.setAccessibleName(step)
        self.setCheckable(True)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setLayout(self._row)
        self.retheme()

    @property
    def tone(self) -> str:
        return MARKS[self.standing.state][1]

    @property
    def is_icon(self) -> bool:
        return self._words.isHidden()

    def show_as(self, *, is_icon: bool) -> None:
        self._words.setVisible(not is_icon)
        self._row.setSpacing(0 if is_icon else 6)
        self._row.setContentsMargins(*((4, 0, 3, 0) if is_icon else (6, 5, 6, 5)))
        self.setFixedHeight(ICON_HEIGHT if is_icon else 2 * self.fontMetrics().height() + 14)

    def show_standing(self, standing: Standing) -> None:
        if standing == self.standing:
            return
        old, self.standing = self.standing, standing
        key = (list(STEP_GLYPHS).index(self.step) + 1) % 10
        self.summary.setText(standing.caption)
        self.setAccessibleDescription(standing.caption)
        self.setToolTip(f"<b>{self.step}</b> (Ctrl+{key})" + "".join(map(tip, (standing.caption, *standing.reasons))))
        if standing.state is not old.state:
            self.retheme()

    def retheme(self) -> None:
        glyph, tone = MARKS[self.standing.state]
        tone = "text" if self.standing.state is State.ASSUMED else tone  # green would say that it was confirmed
        self._glyph.setPixmap(theme.icon(STEP_GLYPHS[self.step]).pixmap(GLYPH_SIDE))
        self._mark.setPixmap(theme.icon(glyph, tone).pixmap(MARK_SIDE))
