"""Choosing a workbook's sheet: by its columns, or by its name after the file's, as in ``inserts.xlsx#Head``."""

import os
from collections.abc import Sequence
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.io.tables.cells import CellGrid
from ctstudio.io.tables.layout import Columns, has_header

SHEET_MARK = "#"


class SeveralSheets(InputError):
    """The error for a workbook in which a sheet must be chosen. `names` are those that could serve."""

    def __init__(self, cause: str, names: list[str], workbook: Path) -> None:
        super().__init__(f"{cause}; name one after the file, as in '{with_sheet(workbook, names[0]).name}'")
        self.names = names


def with_sheet(workbook: Path, sheet: str) -> Path:
    return Path(f"{workbook}{SHEET_MARK}{sheet}")


def split_sheet(path: Path) -> tuple[Path, str]:
    """Return the file that a path stands for, and the sheet that it names, if any. A file's own name may have a #."""
    if not os.path.isfile(path):
        for at in (at for at, letter in enumerate(path.name) if letter == SHEET_MARK):
            if os.path.isfile(workbook := path.parent / path.name[:at]):
                return workbook, path.name[at + 1 :]
    return path, ""


def named_sheet(grids: dict[str, CellGrid], name: str) -> CellGrid:
    """Return a sheet by its name. As in a spreadsheet, letter case does not count."""
    for own, grid in grids.items():
        if own.strip().casefold() == name.strip().casefold():
            return grid
    raise InputError(f"has no visible sheet '{name}'; it has {_quoted(list(grids))}")


def fitting_sheet(grids: dict[str, CellGrid], wanted: Sequence[Columns], workbook: Path) -> CellGrid:
    """Return the one sheet that has the best of the `wanted` columns, or else the only one with numbers."""
    valued = sheets_with_numbers(grids)
    if not valued:
        raise InputError("holds no sheet with a number")
    fitting = next(filter(None, ([name for name in valued if has_header(grids[name], one)] for one in wanted)), [])
    if len(fitting or valued) == 1:
        return grids[(fitting or valued)[0]]
    if fitting:
        raise SeveralSheets(f"the sheets {_quoted(fitting)} each have the columns", fitting, workbook)
    columns = " and ".join(beginnings[0] for beginnings in wanted[0]) if wanted else "that are needed"
    raise SeveralSheets(f"none of the sheets {_quoted(valued)} has the columns {columns}", valued, workbook)


def sheets_with_numbers(grids: dict[str, CellGrid]) -> list[str]:
    return [name for name, grid in grids.items() if any(row.has_value for row in grid.rows)]


def _quoted(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in names)
