"""The table of the lengths and angles that were measured."""

from collections.abc import Callable
from dataclasses import replace

from ctstudio.gui.files.exports import Data, export_button
from ctstudio.gui.studio import Studio
from ctstudio.gui.view.scene import ViewScene
from ctstudio.gui.widgets.fold import Fold
from ctstudio.gui.widgets.parts import tool_button
from ctstudio.gui.widgets.table import Cell, CellTable, Column

MOST_ROWS = 4  # in view; the table scrolls beyond them
_COLUMNS = (
    Column("Ruler", tooltip="double-click to rename; choosing a row shows its slice"),
    Column("Reading", 9, is_number=True),
)


class RulerList:
    """The panel that lists the rulers. `changed` is called when the scene has changed."""

    def __init__(self, studio: Studio, scene: ViewScene, changed: Callable[[], None]) -> None:
        self._session, self._scene, self._changed = studio.session, scene, changed
        self.table = CellTable(_COLUMNS, picks_one=True)
        self.table.setAccessibleName("Rulers")
        remove = tool_button("trash-can-outline", "Remove the chosen ruler (Delete)", self.remove)
        tools = [remove, export_button(studio, "rulers", None, self._data)]
        self.card = Fold("Rulers", self.table, tools=tools, is_open=True)
        self.table.picked.connect(self._go_to)
        self.table.cell_edited.connect(self._rename)
        self.table.removal_wanted.connect(self.remove)

    def refresh(self) -> None:
        rulers, at = self._session.document.rulers, self._scene.chosen_ruler
        rows = [[Cell(one.name, is_editable=True), Cell(one.reading, one.value)] for one in rulers]
        self.table.show_rows(rows, [] if at is None else [at])
        self.table.setFixedHeight(self.table.height_for(min(len(rows), MOST_ROWS)))

    def remove(self) -> None:
        rulers, at = self._session.document.rulers, self._scene.chosen_ruler
        if at is not None:
            self._scene.chosen_ruler = self._scene.chosen_roi = None  # or a second Delete would remove a region
            self._session.edit("Remove a ruler", rulers=(*rulers[:at], *rulers[at + 1 :]))

    def _go_to(self) -> None:
        at = self._scene.chosen_ruler = next(iter(self.table.chosen_rows), None)
        if at is not None:
            self._scene.move_to(self._session.document.rulers[at].points_mm[0])
        self._changed()

    def _rename(self, at: int, _column: int, name: str) -> None:
        rulers = list(self._session.document.rulers)
        rulers[at] = replace(rulers[at], name=name or rulers[at].name)
        self._session.edit("Rename a ruler", rulers=tuple(rulers))

    def _data(self) -> Data:
        places = [f"{axis}{point} (mm)" for point in (1, 2, 3) for axis in "xyz"]
        return ["Ruler", "Value", "Unit", *places], [
            [
                *(one.name, one.value, one.unit),
                *(place_mm for point_mm in one.points_mm for place_mm in point_mm[::-1]),
                *[None] * (0 if one.is_angle else 3),
            ]
            for one in self._session.document.rulers
        ]
