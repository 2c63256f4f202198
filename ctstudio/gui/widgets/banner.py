"""Errors and warnings, in the place that they are about, each with the buttons that go to its remedy."""

from collections.abc import Sequence
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QFrame, QLabel, QPushButton, QSizePolicy, QToolButton, QWidget

from ctstudio.app.presenters.remedies import advise
from ctstudio.app.presenters.window_words import window_words
from ctstudio.gui import theme
from ctstudio.gui.widgets.parts import column, label, row, tip, tool_button
from ctstudio.gui.widgets.remedy_buttons import remedy_buttons

Message = tuple[str, str]  # a tone and its text
GLYPHS = {"error": "alert-circle", "warning": "alert", "good": "check-circle", "faint": "information-outline"}
ICON_SIDE = 18
WINDOW_LINES_A_ROW = 15  # so a compact banner takes about a sixth of the window


class Banner(QWidget):
    """A strip of messages in the window's words, which takes no room while it has nothing to say.

    With `can_be_dismissed`, a message that is closed is gone. One that `is_compact` is for messages that are shown
    for as long as they hold: those that have no room are behind a button, and a closed one waits for `reopen`.
    """

    def __init__(self, *, can_be_dismissed: bool = False, is_compact: bool = False) -> None:
        super().__init__()
        self.messages: list[Message] = []
        self.remedies: dict[str, QPushButton] = {}  # the first button in view with each label
        self.closers: list[QToolButton] = []
        self.more: QToolButton | None = None
        self._can_be_dismissed, self._is_compact = can_be_dismissed, is_compact
        self._closed, self._shows_all, self._shown = set[Message](), False, list[Message]()
        self._rows, self._layout, self._room_used = list[QFrame](), column(gap=3), 0
        self.setLayout(self._layout)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.hide()

    @property
    def text(self) -> str:
        return "\n".join(window_words(text) for _, text in self.messages)

    def show_messages(self, messages: Sequence[Message]) -> None:
        if list(messages) != self.messages:
            self.messages = list(messages)
            self.retheme()

    def reopen(self) -> None:
        """Show again what was closed."""
        if self._closed:
            self._closed.clear()
            self.retheme()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        if self._is_compact and self._room() != self._room_used:
            self.retheme()

    def retheme(self) -> None:
        for old in self._rows:
            old.hide()
            old.deleteLater()
        self.remedies, self.closers, self.more, self._shown = {}, [], None, self._with_room()
        self._room_used = self._room()
        self._rows = [self._row(message) for message in self._shown]
        for new in self._rows:
            self._layout.addWidget(new)
        self.setVisible(bool(self._rows))

    def _open_messages(self) -> list[Message]:
        return [message for message in self.messages if message not in self._closed]

    def _room(self) -> int:
        window = self.window()
        assert window
        return max(window.height() // (WINDOW_LINES_A_ROW * self.fontMetrics().height()), 1)

    def _with_room(self) -> list[Message]:
        return self._open_messages()[: self._room() if self._is_compact and not self._shows_all else None]

    def _row(self, message: Message) -> QFrame:
        tone, advice = message[0], advise(message[1])
        frame, mark, words = QFrame(), QLabel(), label(advice.text, wraps=True)
        frame.setProperty("message", tone)
        mark.setPixmap(theme.icon(GLYPHS[tone], tone).pixmap(ICON_SIDE))
        words.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        buttons = [] if tone == "good" else remedy_buttons(self, advice)
        self.remedies = {one.text(): one for one in buttons} | self.remedies
        layout = row(mark, words, *buttons, grow=words)
        layout.setContentsMargins(8, 3, 4, 3)
        if (
            self._is_compact
            and message == self._shown[-1]
            and (beyond := len(self._open_messages()) - self._room()) > 0
        ):
            self.more = self._more_button(beyond)
            layout.addWidget(self.more)
        if self._can_be_dismissed or (self._is_compact and tone != "error"):
            self.closers.append(tool_button("close", "Close this message", partial(self._close, message)))
            layout.addWidget(self.closers[-1])
        frame.setLayout(layout)
        return frame

    def _more_button(self, count: int) -> QToolButton:
        def toggle() -> None:
            self._shows_all = not self._shows_all
            self.retheme()

        words = "Fewer" if self._shows_all else f"{count} more"
        made = tool_button("chevron-down" if self._shows_all else "chevron-up", words, toggle)
        made.setText(words)
        made.setToolTip(tip("Show only the first messages" if self._shows_all else "Show all the messages"))
        made.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        return made

    def _close(self, message: Message) -> None:
        if self._can_be_dismissed:
            self.show_messages([other for other in self.messages if other != message])
        else:
            self._closed.add(message)
            self.retheme()
