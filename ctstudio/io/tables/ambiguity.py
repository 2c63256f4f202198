"""Refusing tables that would read without a fault, and could mean something else."""

import re
from collections.abc import Sequence

from ctstudio.common.errors import InputError
from ctstudio.io.tables.cells import Row, is_value

_WHOLE, _DIGITS = re.compile(r"[-+]?\d+"), re.compile(r"\d+")
_PROSE_HEADINGS = ("note", "comment", "remark", "description")


def require_no_row_in_comments(marked: Sequence[Row], rows: Sequence[Row]) -> None:
    """Refuse a comment that may be a row. Where names lead the rows, '#1 Lung' may be one."""
    if any(row.cells[0] and not is_value(row.cells[0]) for row in rows):
        for row in marked:
            if any(map(is_value, row.cells[1:])):
                raise InputError(
                    f"'{row.cells[0][:40]}' may be a name or a comment; rename it, or delete the line",
                    field=f"line {row.line}",
                )


def require_no_split_numbers(header: Sequence[str], rows: Sequence[Row]) -> None:
    """Refuse cells that may be the two halves of a number with a decimal comma.

    Between commas, 1,05 is two cells, and fills a column that was to be left out. `rows` are as long as written.
    """
    if not _are_all_whole(rows):
        return
    shortest = min((len(row.cells) for row in rows if len(row.cells) > 1), default=0)
    for row in rows:
        for at, after in enumerate(row.cells[1:]):
            is_prose = at + 1 < len(header) and header[at + 1].startswith(_PROSE_HEADINGS)
            if is_prose or len(row.cells) > shortest or (after.startswith("0") and len(after) > 1):
                _require_apart(row, at)


def require_meant_as_whole(rows: Sequence[Row], column: int) -> None:
    """Refuse a whole number whose next cell could be its decimals.

    This is for a column that seldom holds whole numbers alone, in a file with commas between its cells.
    """
    if _are_all_whole(rows):
        for row in rows:
            if "".join(row.cells[column + 1 : column + 2]).strip("0"):
                _require_apart(row, column)


def _are_all_whole(rows: Sequence[Row]) -> bool:
    """Whether no number has decimals. One point, or one comma in quotes, would show how the file writes them."""
    return not any(re.search("[.,]", cell) and is_value(cell) for row in rows for cell in row.cells)


def _require_apart(row: Row, at: int) -> None:
    before, after = row.cells[at : at + 2]
    if _WHOLE.fullmatch(before) and _DIGITS.fullmatch(after):
        raise InputError(
            f"'{before},{after}' may be one number or two; write {before}.{after}, or {before}.0,{after}",
            field=f"line {row.line}",
        )
