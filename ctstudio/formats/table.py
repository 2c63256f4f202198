"""Delimited text as people and spreadsheets save it. A line is understood, or it is named."""

import csv
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.errors import InputError, blame
from ctstudio.data.typed import MAYBE_THOUSANDS, NUMBER, plain_text
from ctstudio.formats.atomic import replacing
from ctstudio.formats.text import read_text

_SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf'[ \t"]*(?!{_SPREADSHEET_ERROR})(#|%|//)')
_FAILED_NUMBER = re.compile(rf"(?i:[-+]?(nan|inf|infinity|n/?a))|{_SPREADSHEET_ERROR}")
_FORMULA_STARTS = ("=", "+", "-", "@", "#", "%", "//")  # the last three would read back as comments


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    """`header` holds lower-case words joined by underscores, and is empty if the file has none."""

    header: tuple[str, ...]
    rows: tuple[Row, ...]

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def find(self, *beginnings: str) -> int | None:
        """The one column whose name starts with the earliest of `beginnings` that any does."""
        for beginning in beginnings:
            matches = [index for index, name in enumerate(self.header) if name.startswith(beginning)]
            if len(matches) > 1:
                raise InputError(f"{len(matches)} columns could be '{beginning}'; keep one", field="header")
            if matches:
                return matches[0]
        return None

    def lacks(self, columns: str) -> InputError:
        found = f"above line {self.rows[0].line} stands {', '.join(self.header) or 'no header'}"
        return InputError(f"needs the columns {columns}, each with values; {found}", field="header")

    def numbers(self, column: int) -> Floats:
        cells = [row.cells[column] for row in self.rows]
        for row, cell in zip(self.rows, cells, strict=True):
            if not NUMBER.fullmatch(cell) or not math.isfinite(float(cell.replace(",", "."))):
                raise InputError(f"'{cell}' is not a number", field=f"line {row.line}")
        commas = [(row, cell) for row, cell in zip(self.rows, cells, strict=True) if "," in cell]
        if commas and (any("." in cell for cell in cells) or not self._shows_decimal_commas()):
            row, cell = commas[0]
            raise InputError(
                f"the comma in '{cell}' may mark decimals or thousands; write decimal points", field=f"line {row.line}"
            )
        return np.array([float(cell.replace(",", ".")) for cell in cells])

    def _shows_decimal_commas(self) -> bool:
        numbers = (cell for row in self.rows for cell in row.cells if "," in cell and NUMBER.fullmatch(cell))
        return any(not MAYBE_THOUSANDS.fullmatch(cell) for cell in numbers)


def read_table(path: Path, *, one_column: bool = False) -> Table:
    """Read rows of equal width. Comments, empty rows and titles above the header are skipped."""
    with blame(file=path):
        return parse_table(read_text(path), one_column=one_column)


def parse_table(text: str, *, one_column: bool = False) -> Table:
    lines = [(number, line) for number, line in _lines(text) if not _COMMENT.match(line)]
    delimiter = _delimiter([line for _, line in lines], one_column)
    rows = [Row(number, _split(line, delimiter, number)) for number, line in lines]
    first = next((at for at, row in enumerate(rows) if any(map(_is_a_value, row.cells))), None)
    if first is None:
        raise InputError("holds no row with a number")
    header = tuple(_plain(cell) for cell in rows[first - 1].cells) if first else ()
    return _rectangular(header, rows[first:])


def split_cells(text: str) -> list[tuple[str, ...]]:
    """The cells of pasted text, as they stand. A spreadsheet puts tabs between them."""
    lines = _lines(text)
    if "\t" in text or not lines or (len(lines) == 1 and lines[0][1].count(",") < 2 and ";" not in text):
        return [_split(line, "\t", number) for number, line in lines]
    delimiter = _delimiter([line for _, line in lines], one_column=True)
    return [_split(line, delimiter, number) for number, line in lines]


def read_column(path: Path) -> Floats:
    """Read a list of numbers, one a line."""
    table = read_table(path, one_column=True)
    with blame(file=path):
        if table.width > 1:
            raise InputError(f"has {table.width} values; write one a line", field=f"line {table.rows[0].line}")
        return table.numbers(0)


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]) -> None:
    """Write CSV that a spreadsheet opens as UTF-8, and in which it finds no formula."""

    def cell(value: str | float | None) -> str:
        if isinstance(value, str):
            return f"'{value}" if value.startswith(_FORMULA_STARTS) and not NUMBER.fullmatch(value) else value
        return "" if value is None or math.isnan(value) else f"{value:.9g}"

    with replacing(path) as temporary, temporary.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([map(cell, row) for row in (header, *rows)])


def _lines(text: str) -> list[tuple[int, str]]:
    numbered = enumerate(re.split(r"\r\n?|\n", text), start=1)
    return [(number, plain_text(line)) for number, line in numbered if line.strip(' \t,;"')]


def _is_a_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or _FAILED_NUMBER.fullmatch(cell))


def _delimiter(lines: list[str], one_column: bool) -> str | None:
    body = [re.sub(r'"[^"]*"', "x", line).strip() for line in lines[len(lines) // 2 :]]
    for delimiter in "\t;|":
        if all(delimiter in line for line in body):
            return delimiter
    # In a lone column, 1,5 is a number, unless the header or a decimal point says otherwise.
    if one_column and all(map(NUMBER.fullmatch, body)) and (NUMBER.fullmatch(lines[0]) or "," not in lines[0]):
        return ";"
    is_spaced = all(len(words := line.split()) > 1 and all(map(NUMBER.fullmatch, words)) for line in body)
    if is_spaced and not any(", " in line for line in body):
        return None
    return ","


def _split(line: str, delimiter: str | None, number: int) -> tuple[str, ...]:
    if delimiter is None:
        return tuple(re.sub(r"\s+([(\[])", r"\1", line).split())
    try:
        return tuple(cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
    except csv.Error as error:
        raise InputError(str(error), field=f"line {number}") from error


def _plain(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def _rectangular(header: tuple[str, ...], rows: list[Row]) -> Table:
    """Drop columns that are empty throughout, and refuse rows longer than the header."""
    used = sorted({index for row in rows for index, cell in enumerate(row.cells) if cell})
    if len([name for name in header if name]) < min(2, len(used)):
        header = ()  # a title
    for row in rows:
        if header and any(row.cells[len(header) :]):
            raise InputError(f"has {len(row.cells)} values under {len(header)} headings", field=f"line {row.line}")

    def kept(cells: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(cells[index] if index < len(cells) else "" for index in used)

    return Table(header and kept(header), tuple(Row(row.line, kept(row.cells)) for row in rows))
