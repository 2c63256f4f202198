"""Errors and warnings, in the place that they are about."""

from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QLabel, QSizePolicy, QWidget

from ctstudio.gui import theme
from ctstudio.gui.widgets.parts import column, label, row, tool_button

Message = tuple[str, str]  # a tone and its text
GLYPHS = {"error": "alert-circle", "warning": "alert", "good": "check-circle", "faint": "information-outline"}
ICON_SIDE = 18


class Banner(QWidget):
    """A strip of messages, which takes no room while it has nothing to say."""

    def __init__(self, *, can_be_dismissed: bool = False) -> None:
        super().__init__()
        self.messages: list[Message] = []
        self._can_be_dismissed, self._rows, self._layout = can_be_dismissed, list[QFrame](), column(gap=4)
        self.setLayout(self._layout)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.hide()

    @property
    def text(self) -> str:
        return "\n".join(text for _, text in self.messages)

    def show_messages(self, messages: Sequence[Message]) -> None:
        if list(messages) != self.messages:
            self.messages = list(messages)
            self.retheme()

    def retheme(self) -> None:
        for old in self._rows:
            old.hide()
            old.deleteLater()
        self._rows = [self._row(*message) for message in self.messages]
        for new in self._rows:
            self._layout.addWidget(new)
        self.setVisible(bool(self._rows))

    def _row(self, tone: str, text: str) -> QFrame:
        frame, mark, words = QFrame(), QLabel(), label(text, wraps=True)
        frame.setProperty("message", tone)
        mark.setPixmap(theme.icon(GLYPHS[tone], tone).pixmap(ICON_SIDE))
        words.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        layout = row(mark, words, grow=words, gap=8)
        layout.setContentsMargins(8, 4, 6, 4)
        if self._can_be_dismissed:
            others = [message for message in self.messages if message != (tone, text)]
            layout.addWidget(tool_button("close", "Dismiss", lambda: self.show_messages(others)))
        frame.setLayout(layout)
        return frame
