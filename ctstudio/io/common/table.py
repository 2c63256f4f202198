"""Tables as people and spreadsheets save them. A line is understood, or it is named. See docs/tables.md."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context, too_large
from ctstudio.common.limits import LARGEST_NUMBER
from ctstudio.common.number_text import MAYBE_THOUSANDS, NUMBER
from ctstudio.common.reading_warnings import warn_of
from ctstudio.io.common.atomic import replacing
from ctstudio.io.common.text import read_bytes, text_of
from ctstudio.io.tables.ambiguity import require_meant_as_whole
from ctstudio.io.tables.cells import CellGrid, Row, bare_number
from ctstudio.io.tables.delimited import text_grid
from ctstudio.io.tables.layout import Columns, arrange
from ctstudio.io.tables.sheets import fitting_sheet, named_sheet, sheets_with_numbers, split_sheet
from ctstudio.io.tables.workbook import is_workbook, sheet_grids

_FORMULA_STARTS = ("=", "+", "-", "@", "#", "%", "//")  # the last three would read back as comments
_LONGEST_QUOTE, _LONGEST_ACRONYM = 200, 3


@dataclass(frozen=True)
class ParsedTable:
    """The rows of a text table or a sheet, with their header.

    `header` holds lower-case words joined by underscores, and is empty if the file has none.

    `notes` holds the titles and comments above the values, in the same form.

    `warnings` name the rows that were skipped. `is_unended` says that no line break ends the last row.
    """

    header: tuple[str, ...]
    rows: tuple[Row, ...]
    notes: tuple[str, ...] = ()
    delimiter: str | None = None
    warnings: tuple[str, ...] = ()
    is_unended: bool = False

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def heading(self, column: int) -> str:
        return self.header[column] if self.header else ""

    def find(self, *beginnings: str) -> int | None:
        """The one column whose name starts with the earliest of `beginnings` that any does; "hu" is not "humidity"."""
        for beginning in beginnings:
            start = re.escape(beginning)
            if len(beginning) <= _LONGEST_ACRONYM:
                start += "(?![a-z])"
            matches = [index for index, name in enumerate(self.header) if re.match(start, name)]
            if len(matches) > 1:
                raise InputError(f"{len(matches)} columns could be '{beginning}'; keep one", field="header")
            if matches:
                return matches[0]
        return None

    def lacks(self, columns: str) -> InputError:
        """Make the error for a table without these columns."""
        found = f"above line {self.rows[0].line} stands {', '.join(self.header)[:_LONGEST_QUOTE] or 'no header'}"
        return InputError(f"needs the columns {columns}, each with values; {found}", field="header")

    def numbers(self, column: int, largest: float = LARGEST_NUMBER) -> Floats:
        """Read a column as numbers, up to a size. A column of percentages, each with its sign, gives fractions."""
        is_percent = all(row.cells[column].endswith("%") or row.cells[column] == "0" for row in self.rows)
        cells = [bare_number(row.cells[column]) for row in self.rows]
        for row, cell in zip(self.rows, cells, strict=True):
            is_stray = row.cells[column].endswith("%") and not is_percent
            if is_stray or not NUMBER.fullmatch(cell) or not math.isfinite(float(cell.replace(",", "."))):
                raise InputError(f"'{row.cells[column][:_LONGEST_QUOTE]}' is not a number", field=f"line {row.line}")
            if abs(float(cell.replace(",", "."))) > largest:
                raise too_large(cell, f"line {row.line}", largest)
        self._require_one_decimal_mark(column)
        return np.array([float(cell.replace(",", ".")) for cell in cells]) / (100 if is_percent else 1)

    def sparse_numbers(self, column: int) -> Floats:
        """Read a column as numbers, with NaN for a cell that is empty or a dash."""
        is_filled = [bool(row.cells[column].strip("-–—")) for row in self.rows]
        rows = (
            row if filled else Row(row.line, (*row.cells[:column], "0", *row.cells[column + 1 :]))
            for row, filled in zip(self.rows, is_filled, strict=True)
        )
        return np.where(is_filled, replace(self, rows=tuple(rows)).numbers(column), np.nan)

    def require_unsplit(self, column: int) -> None:
        """Refuse whole numbers where fractions are usual, if the next cell could be their decimals."""
        if self.delimiter == ",":
            require_meant_as_whole(self.rows, column)

    def _require_one_decimal_mark(self, column: int) -> None:
        """Refuse 1,200 and 1.200 unless the other cells show what their mark means."""
        cells = [(row, row.cells[column].rstrip("%° ")) for row in self.rows]
        commas = [(row, cell) for row, cell in cells if "," in cell and NUMBER.fullmatch(cell)]
        points = [(row, cell) for row, cell in cells if "." in cell and "," not in cell]
        if commas and (points or not self._shows_decimal_commas()):
            row, cell = commas[0]
            raise InputError(
                f"the comma in '{cell}' may mark decimals or thousands; write decimal points", field=f"line {row.line}"
            )
        is_ambiguous = points and all(MAYBE_THOUSANDS.fullmatch(cell.replace(".", ",")) for _, cell in points)
        if is_ambiguous and self._shows_decimal_commas():
            row, cell = points[0]
            raise InputError(
                f"the point in '{cell}' may mark thousands, as other cells have decimal commas; use one mark",
                field=f"line {row.line}",
            )

    def _shows_decimal_commas(self) -> bool:
        cells = (cell.rstrip("%° ") for row in self.rows for cell in row.cells if "," in cell)
        return any(
            not MAYBE_THOUSANDS.fullmatch(cell) and (NUMBER.fullmatch(cell) or re.fullmatch(r"[\d. ]+,\d+", cell))
            for cell in cells
        )


def read_table(path: Path, *wanted: Columns, one_column: bool = False) -> ParsedTable:
    """Read text or a workbook as rows of equal width.

    `wanted` holds sets of columns, the best first. They tell the header from titles, and pick a workbook's sheet
    unless the path names one, as in ``inserts.xlsx#Head``. A skipped row draws a warning.
    """
    with error_context(file=path):
        if (text := table_text(path)) is not None:
            table = parse_table(text, *wanted, one_column=one_column)
        else:
            table = _table(_sheet_grid(path, wanted, one_column), wanted)
    warn_of(path, table.warnings)
    return table


def table_text(path: Path) -> str | None:
    """Read a table's file as text, or return None if it is a workbook."""
    file, sheet = split_sheet(path)
    with error_context(file=file):
        if is_workbook(raw := read_bytes(file)):
            return None
        if sheet:
            raise InputError(f"is not a workbook, so it has no sheet '{sheet}'")
        return text_of(raw, file)


def sheet_names(path: Path) -> list[str]:
    """List a workbook's visible sheets that hold numbers. Any other file has none."""
    with error_context(file=path):
        return sheets_with_numbers(sheet_grids(raw)) if is_workbook(raw := read_bytes(path)) else []


def parse_table(text: str, *wanted: Columns, one_column: bool = False) -> ParsedTable:
    """Read text as `read_table` does. The caller passes the table's `warnings` on."""
    return _table(text_grid(text, one_column=one_column), wanted)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """Write CSV that a spreadsheet opens as UTF-8, and in which it finds no formula."""

    def cell(value: str | float | None) -> str:
        if isinstance(value, str):
            return f"'{value}" if value.startswith(_FORMULA_STARTS) and not NUMBER.fullmatch(value) else value
        return "" if value is None or math.isnan(value) else f"{value:.9g}"

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        csv.writer(file).writerows([map(cell, row) for row in (header, *rows)])


def _table(grid: CellGrid, wanted: Sequence[Columns]) -> ParsedTable:
    header, rows, notes, warnings = arrange(grid, wanted)
    is_unended = rows[-1].line == grid.unended_line
    return ParsedTable(header, tuple(map(_unescaped, rows)), tuple(notes), grid.delimiter, tuple(warnings), is_unended)


def _sheet_grid(path: Path, wanted: Sequence[Columns], one_column: bool) -> CellGrid:
    file, sheet = split_sheet(path)
    grids = {name: _split_first_column(grid, one_column) for name, grid in sheet_grids(read_bytes(file)).items()}
    return named_sheet(grids, sheet) if sheet else fitting_sheet(grids, wanted, file)


def _unescaped(row: Row) -> Row:
    """Remove the apostrophes that `write_table` adds."""
    cells = (cell[1:] if cell.startswith("'") and cell.startswith(_FORMULA_STARTS, 1) else cell for cell in row.cells)
    return Row(row.line, tuple(cells))


def _split_first_column(grid: CellGrid, one_column: bool) -> CellGrid:
    """Split a sheet that has each line whole in its first column, as a CSV file opened with the wrong delimiter has."""
    if not grid.rows or any(row.has_value or any(row.cells[1:]) for row in grid.rows):
        return grid
    lines = {row.line: row.cells[0] for row in (*grid.rows, *grid.marked)}
    try:
        split = text_grid("\n".join(lines.get(at + 1, "") for at in range(max(lines))), one_column=one_column)
    except InputError:
        return grid
    is_table = 2 * sum(row.has_value for row in split.rows) >= len(split.rows)
    return replace(split, comments=grid.comments, unended_line=None) if is_table else grid
