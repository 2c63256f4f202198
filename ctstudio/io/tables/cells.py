"""Rows of cells, and what a cell may hold."""

import re
from dataclasses import dataclass, field

from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_TABLE_CELLS, MOST_TABLE_ROWS
from ctstudio.common.number_text import NUMBER, ungrouped

_SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"
COMMENT = re.compile(rf'[ \t"]*(?!{_SPREADSHEET_ERROR})(#+|%+|//)')
_PLAIN_COMMENT = re.compile(r'[ \t"]*(#+|%+|//)\s+[^\s\d]')
UNIT = re.compile(r"(?i)[(\[].*[)\]]|[^\s:/]*/.*|[km]?ev|[mcuμ]m|deg(rees)?|rad(ians)?|hu|wt ?%|[-%°]")
_FAILED_NUMBER = re.compile(rf"(?i:[-+]?(nan|inf|infinity|n/a))|NA|{_SPREADSHEET_ERROR}")


@dataclass(frozen=True)
class Row:
    """One line of a table, with its number in the file."""

    line: int
    cells: tuple[str, ...]

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @property
    def has_value(self) -> bool:
        return any(map(is_value, self.cells))

    @property
    def is_numeric(self) -> bool:
        return all(map(is_value, self.filled))


@dataclass(frozen=True)
class CellGrid:
    """All the cells of a file or a sheet, before its header is found.

    A comment is here once for each way in which it may be split.
    """

    rows: list[Row]
    comments: list[Row]
    delimiter: str | None = "\t"  # None for spaces, between which an empty cell leaves no trace
    marked: list[Row] = field(default_factory=list)  # the comments that may be rows, split as those are
    wrapped_lines: frozenset[int] = frozenset()  # on which a quoted cell begins that runs over several
    unended_line: int | None = None  # the last, if no line break ends it


def bare_number(cell: str) -> str:
    return ungrouped(cell.removesuffix("%").removesuffix("°").rstrip())


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or NUMBER.fullmatch(bare_number(cell)) or _FAILED_NUMBER.fullmatch(cell))


def may_be_a_name(line: str) -> bool:
    """Whether it starts as a comment does, but not with a space and a word after the mark."""
    return bool(COMMENT.match(line)) and not _PLAIN_COMMENT.match(line)


def plain_heading(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", name.casefold()))


def require_within_limits(rows: int, cells: int) -> None:
    if rows > MOST_TABLE_ROWS or cells > MOST_TABLE_CELLS:
        raise InputError(f"is over the limit for a table, of {MOST_TABLE_ROWS:,} rows and {MOST_TABLE_CELLS:,} cells")
