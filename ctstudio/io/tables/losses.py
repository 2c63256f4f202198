"""Warnings of what a table may have lost: rows that were skipped or run together, and an end that was cut off."""

import re
from collections.abc import Iterator, Sequence

from ctstudio.common.word_lists import listed
from ctstudio.io.tables.cells import CellGrid, Row, is_value

MOST_NAMED, LONGEST_SHOWN = 10, 40
# So many rows must agree, before a last one that differs is a sign.
FEWEST_OF_ONE_LENGTH, FEWEST_OF_ONE_FORM = 2, 4
_DECIMALS = re.compile(r"[-+]?\d*[.,](\d+(?:[eE][-+]\d+)?)")


def table_losses(grid: CellGrid, body: Sequence[Row], summaries: Sequence[Row]) -> Iterator[str]:
    """`body` holds the rows that are read, as long as they were written."""
    if summaries:
        yield f"Skipped as a sum or a mean of other rows: {_listed(summaries)}. To have such a row read, rename it."
    if outside := _rows_outside(grid, body, summaries):
        yield f"Skipped as a title or a note: {_listed(outside)}. To have such a row read, move it among the others."
    if merged := [row for row in body if row.line in grid.wrapped_lines and _holds_a_row(row, grid.delimiter)]:
        yield f"A cell in quotes runs over what looks like another row: {_listed(merged)}. Check its quotes."
    if body[-1].line == grid.unended_line and _is_unfinished(body[-1], body[:-1]):
        yield f"The file may be cut short: it stops within {_listed(body[-1:])}, which is shorter than the other rows."


def _rows_outside(grid: CellGrid, body: Sequence[Row], summaries: Sequence[Row]) -> list[Row]:
    """The titles that have numbers just where a row has them, and the closing notes that have a row's cells."""
    known = {row.line for row in (*body, *summaries)}
    outside = [row for row in grid.rows if row.line not in known and len(row.filled) > 1]
    titles = [row for row in outside if row.line < body[0].line and row.has_value]
    shapes = set(map(_value_columns, body)) if titles else set()
    notes = [row for row in outside if row.line > body[-1].line]
    is_spaced = grid.delimiter is None  # then each word of a note is a cell
    return [
        *(row for row in grid.rows if row.line == body[0].line - 1 and _is_mistyped_entry(row, body[0])),
        *(row for row in titles if _value_columns(row) in shapes),
        *(row for row in notes if row.has_value or (not is_spaced and len(row.filled) == len(body[-1].filled))),
    ]


def _is_mistyped_entry(row: Row, first: Row) -> bool:
    """Whether the line over a plain list is a word and a number with decimals, such as 'about 9.5'."""
    words = row.filled[0].split()
    return len(row.filled) == len(first.filled) == 1 and len(words) == 2 and any(map(_decimals, words))


def _value_columns(row: Row) -> tuple[int, ...]:
    return tuple(at for at, cell in enumerate(row.cells) if is_value(cell))


def _holds_a_row(row: Row, delimiter: str | None) -> bool:
    """Whether a cell holds a row's worth of cells, as it does between two ditto marks."""
    split = (cell.split(delimiter) for cell in row.cells)
    return any(len(parts) >= len(row.cells) > 1 and any(is_value(one.strip()) for one in parts) for parts in split)


def _is_unfinished(last: Row, others: Sequence[Row]) -> bool:
    """Whether it lacks cells that all the others fill, or digits that they all have."""
    end = _last_filled(last)
    if len(others) >= FEWEST_OF_ONE_LENGTH and end < min(map(_last_filled, others)):
        return True
    lengths = {_decimals(row.cells[end]) if end < len(row.cells) else 0 for row in others}
    is_fixed = len(others) >= FEWEST_OF_ONE_FORM and len(lengths) == 1
    return is_fixed and end == len(last.cells) - 1 and _decimals(last.cells[end]) < min(lengths)


def _last_filled(row: Row) -> int:
    return max(at for at, cell in enumerate(row.cells) if cell)


def _decimals(cell: str) -> int:
    """How many characters follow the decimal mark."""
    return len(found[1]) if (found := _DECIMALS.fullmatch(cell)) else 0


def _listed(rows: Sequence[Row]) -> str:
    return listed([f"line {row.line} ('{' '.join(row.filled)[:LONGEST_SHOWN]}')" for row in rows], MOST_NAMED)
