"""A two-column table to type in: a stack of filters, or a spectrum."""

from collections.abc import Callable, Sequence

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QWidget

from ctstudio.app.editing.beam_draft import Pairs
from ctstudio.common.number_text import NUMBER
from ctstudio.gui.widgets.parts import STRETCH, button, column, row, tool_button
from ctstudio.gui.widgets.table import Cell, CellTable, Column

LONGEST_NUMBER = 9  # characters; longer ones are shown rounded, and kept whole


class PairsEditor(QWidget):
    """A table of two columns, with buttons that add and remove rows."""

    edited = pyqtSignal(object)

    def __init__(
        self,
        columns: Sequence[Column],
        noun: str,
        new_row: Callable[[Pairs], tuple[str, str]],
        lines: int,
        *more: QWidget,
    ) -> None:
        super().__init__()
        self.table, self._new_row = CellTable(columns), new_row
        self._pairs: Pairs = ()
        self.table.setAccessibleName(" and ".join(one.title for one in columns))
        self.table.setFixedHeight((lines + 1) * (self.fontMetrics().height() + 8) + 4)
        self.add = button(f"Add {noun}", "plus", f"Add a {noun} at the end", self._add)
        self.remove = tool_button("trash-can-outline", "Remove the chosen rows", self._remove)
        self.setLayout(column(self.table, row(self.add, self.remove, STRETCH, *more, gap=2)))
        self.table.cell_edited.connect(self._edit)
        self.table.removal_wanted.connect(self._remove)

    def show_pairs(self, pairs: Pairs, problems: dict[tuple[int, int], str], *, is_editable: bool = True) -> None:
        self._pairs = pairs
        self.add.setEnabled(is_editable)
        self.remove.setEnabled(is_editable)
        self.table.show_rows(
            [
                [
                    Cell(short_number(text), is_editable=is_editable, problem=problems.get((line, at), ""))
                    for at, text in enumerate(pair)
                ]
                for line, pair in enumerate(pairs)
            ]
        )

    def _add(self) -> None:
        self.edited.emit((*self._pairs, self._new_row(self._pairs)))
        self.table.edit_cell(len(self._pairs) - 1, 0)

    def _remove(self) -> None:
        chosen = self.table.chosen_rows
        if self.remove.isEnabled():
            self.edited.emit(tuple(pair for line, pair in enumerate(self._pairs) if line not in chosen))

    def _edit(self, line: int, at: int, text: str) -> None:
        pair = (text, self._pairs[line][1]) if at == 0 else (self._pairs[line][0], text)
        self.edited.emit((*self._pairs[:line], pair, *self._pairs[line + 1 :]))


def short_number(text: str) -> str:
    return f"{float(text):.5g}" if len(text) > LONGEST_NUMBER and NUMBER.fullmatch(text) and "," not in text else text
