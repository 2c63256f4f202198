"""A run's verdict, warnings, materials, estimates and notes, as short rows that unfold."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import QFrame, QLabel, QPushButton, QWidget

from ctstudio.app.presenters.run_summary import SummaryRow
from ctstudio.gui import theme
from ctstudio.gui.widgets.banner import GLYPHS, ICON_SIDE
from ctstudio.gui.widgets.parts import STRETCH, column, holder, label, row, tool_button
from ctstudio.gui.widgets.remedy_buttons import remedy_buttons

BUTTONS_A_LINE = 5


class UnfoldingRow(QFrame):
    """One row. The buttons of a warning are always in view; those of any other row are behind its arrow."""

    def __init__(self, said: SummaryRow, buttons: Sequence[QWidget], toggled: Callable[[], None]) -> None:
        super().__init__()
        self.said, self._toggled = said, toggled
        self.buttons = {one.text(): one for one in buttons if isinstance(one, QPushButton)}
        self.title, self.details, mark = (
            label(said.title, wraps=True),
            label(_paragraphs(said.details), wraps=True),
            QLabel(),
        )
        self.details.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        mark.setPixmap(theme.icon(GLYPHS[said.tone], said.tone).pixmap(ICON_SIDE))
        self.arrow = tool_button("chevron-right", f"Show or hide the details of: {said.title}", toggled)
        self._is_urgent = said.tone in ("warning", "error")
        self.setProperty("message", said.tone if self._is_urgent else "")
        starts = range(0, len(buttons), BUTTONS_A_LINE)
        self._tools = holder(column(*(row(*buttons[at : at + BUTTONS_A_LINE], STRETCH, gap=3) for at in starts), gap=3))
        self._has_tools = bool(buttons)
        layout = column(row(mark, self.title, self.arrow, grow=self.title), self.details, self._tools, gap=3)
        layout.setContentsMargins(6, 1, 2, 4 if buttons and self._is_urgent else 1)
        self.setLayout(layout)
        self.arrow.setVisible(bool(said.details))

    def set_open(self, is_open: bool) -> None:
        self.details.setVisible(is_open and bool(self.said.details))
        self._tools.setVisible(self._has_tools and (is_open or self._is_urgent))
        theme.set_icon(self.arrow, "chevron-down" if is_open else "chevron-right")

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        self._toggled()


def _paragraphs(texts: Sequence[str]) -> str:
    return "\n".join(f"• {text}" for text in texts) if len(texts) > 1 else "".join(texts)


class Summary(QWidget):
    """The rows of one run. A row that was unfolded stays so for the next run.

    `offered` makes the buttons for what a row offers besides its remedies. The Tab key comes here from `after`.
    """

    def __init__(self, offered: Callable[[SummaryRow], Sequence[QWidget]], after: QWidget) -> None:
        super().__init__()
        self._after = after
        self.rows: dict[str, UnfoldingRow] = {}
        self._offered, self._open, self._layout = offered, set[str](), column(gap=2)
        self._shown: tuple[Sequence[SummaryRow], object] = (), None
        self.setLayout(self._layout)

    @property
    def text(self) -> str:
        return "\n".join(text for one in self._shown[0] for text in (one.title, *one.details))

    def show_rows(self, rows: Sequence[SummaryRow], buttons_depend_on: object = None) -> None:
        if (rows, buttons_depend_on) != self._shown:
            self._shown = rows, buttons_depend_on
            self.retheme()

    def retheme(self) -> None:
        for old in self.rows.values():
            old.hide()
            old.deleteLater()
        self.rows = {}
        for said in self._shown[0]:
            key = said.key + "+" * sum(one.said.key == said.key for one in self.rows.values())  # titles may repeat
            remedies = remedy_buttons(self, said.advice) if said.advice else []
            new = self.rows[key] = UnfoldingRow(said, [*remedies, *self._offered(said)], partial(self._toggle, key))
            self._layout.addWidget(new)
            new.set_open(key in self._open)
        controls = (control for one in self.rows.values() for control in (one.arrow, *one.buttons.values()))
        for earlier, later in pairwise((self._after, *controls)):
            QWidget.setTabOrder(earlier, later)

    def _toggle(self, key: str) -> None:
        self._open ^= {key}
        self.rows[key].set_open(key in self._open)
