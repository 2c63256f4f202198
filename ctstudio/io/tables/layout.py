"""Which rows are titles, the header, values and closing notes. No row of values is dropped in silence."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from ctstudio.common.errors import InputError
from ctstudio.io.tables.ambiguity import require_no_row_in_comments, require_no_split_numbers
from ctstudio.io.tables.cells import UNIT, CellGrid, Row, is_value, plain_heading, require_within_limits
from ctstudio.io.tables.losses import table_losses
from ctstudio.io.tables.summaries import is_named_as_summary, summary_lines

Columns = tuple[tuple[str, ...], ...]  # for each column, how its heading may begin
_NOTE = re.compile(r"(?i)\*|(notes?|source|end|eof|generated|exported|printed|created|page|copyright)\b")
_RULE = re.compile(r"[-=_:+]{3,}|```\w*")


def arrange(grid: CellGrid, wanted: Sequence[Columns]) -> tuple[tuple[str, ...], list[Row], list[str], list[str]]:
    """The header, the rows under it, the titles and comments above it, and warnings of what may be lost."""
    rows = [row for row in grid.rows if not all(map(_RULE.fullmatch, row.filled))]
    if not any(row.has_value for row in rows):
        cause = "holds no row with a number"
        if any(row.has_value for row in grid.marked):
            cause += "; a line that starts with #, % or // is a comment"
        raise InputError(cause)
    start = _start(rows, wanted)
    above = rows[:start]
    header = _heading_cells(above)
    body = _without_notes(
        rows[start:], may_count=not any(heads([*map(plain_heading, header)], one) for one in wanted[:1])
    )
    comments = [row for row in grid.comments if row.line < body[0].line]
    body = [row for row in body if row.cells != header] or body
    summed = summary_lines(body)
    body, summaries = [row for row in body if row.line not in summed], [row for row in body if row.line in summed]
    used = sorted({index for row in body for index, cell in enumerate(row.cells) if cell})
    require_within_limits(len(body), len(body) * len(used))
    header = tuple(map(plain_heading, header))
    if sum(map(bool, header)) < min(2, len(used)) and not (len(header) == 2 == len(used) and not header[0]):
        header = ()  # a title
    if not any(heads(header, columns) for columns in wanted):
        header = _commented_header(comments, used, wanted) or header
    if used == [0] and above and not any(map(is_value, above[-1].cells)) and not header:
        header = (plain_heading(" ".join(above[-1].cells)),)
    _require_under_headings(body, header, grid.delimiter)
    require_no_row_in_comments([row for row in grid.marked if not above or row.line > above[-1].line], body)
    if grid.delimiter == ",":
        require_no_split_numbers(header, body)

    def kept(cells: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(cells[index] if index < len(cells) else "" for index in used)

    notes = {row.line: plain_heading(" ".join(row.cells)) for row in (*above, *comments)}
    losses = list(table_losses(replace(grid, rows=rows), body, summaries))
    return header and kept(header), [Row(row.line, kept(row.cells)) for row in body], list(notes.values()), losses


def heads(header: Sequence[str], columns: Columns) -> bool:
    return all(any(name.startswith(beginnings) for name in header) for beginnings in columns)


def has_header(grid: CellGrid, columns: Columns) -> bool:
    last = next((row.line for row in reversed(grid.rows) if row.has_value), 0)
    return any(_is_header(row, columns) for row in (*grid.rows, *grid.comments) if row.line < last)


def _require_under_headings(rows: list[Row], header: Sequence[str], delimiter: str | None) -> None:
    for row in rows:
        is_short = delimiter is None and not row.is_numeric and len(row.cells) < len(header)
        if is_short or (header and any(row.cells[len(header) :])):
            raise InputError(f"has {len(row.cells)} values under {len(header)} headings", field=f"line {row.line}")


def _is_header(row: Row, columns: Columns) -> bool:
    return not row.has_value and len(row.filled) >= len(columns) and heads([*map(plain_heading, row.cells)], columns)


def _start(rows: list[Row], wanted: Sequence[Columns]) -> int:
    """Where the values begin. Titles may hold numbers, if a header or a block of numbers shows where they end."""
    valued = [at for at, row in enumerate(rows) if row.has_value]
    numeric = [at for at in valued if rows[at].is_numeric]
    before = next((at for at in numeric if len(rows[at].filled) > 1), valued[-1])
    for columns in (columns for columns in wanted if len(columns) > 1):
        if headers := [at for at in range(before) if _is_header(rows[at], columns)]:
            first = next(at for at in valued if at > headers[0])
            start = max(at for at in headers if at < first) + 1
            return start + (start < first and _is_units(rows[start]))
    if 2 * len(numeric) < len(valued):
        return valued[0]
    start = numeric[0]
    while start and _may_be_values(rows[start - 1], rows[numeric[0]]):
        start -= 1
    return start


def _may_be_values(row: Row, like: Row) -> bool:
    is_mistyped = len(row.filled) == len(like.filled) and bool(
        re.fullmatch(r"[-+.]?\d[^\s/]*( ?(deg|rad|[mc]m)\w*)?", row.filled[0])
    )
    if len(like.filled) == 1:
        return is_mistyped or is_value(row.filled[0])
    return is_mistyped or is_value(row.filled[0]) or (row.has_value and len(row.filled) == len(like.filled))


def _is_units(row: Row) -> bool:
    return all(map(UNIT.fullmatch, row.filled))


def _heading_cells(above: list[Row]) -> tuple[str, ...]:
    if not above or above[-1].has_value:
        return ()
    if len(above) > 1 and _is_units(above[-1]) and len(above[-2].filled) >= len(above[-1].filled):
        return tuple(map(" ".join, zip_longest(above[-2].cells, above[-1].cells, fillvalue="")))
    return above[-1].cells


def _commented_header(comments: list[Row], used: list[int], wanted: Sequence[Columns]) -> tuple[str, ...]:
    for columns in wanted:
        for row in sorted(comments, key=lambda row: -row.line):
            is_last = row.line == comments[-1].line and len(used) > 2
            is_as_wide = len(row.cells) == used[-1] + 1 or len(row.filled) == len(used) or is_last
            if is_as_wide and len(row.cells) > used[-1] and _is_header(row, columns):
                return tuple(map(plain_heading, row.cells))
    return ()


def _without_notes(rows: list[Row], may_count: bool) -> list[Row]:
    """Drop a first line that counts the rows, and the text that follows them."""
    first, rest = rows[0], rows[1:]
    if len(first.filled) == 1 and re.fullmatch(r"\d{1,9}", first.filled[0]) and rest and len(rest[0].filled) > 1:
        if not (may_count and rest[0].is_numeric):
            return rows
        count, listed = int(first.filled[0]), [row for row in rest if row.is_numeric and len(row.filled) > 1]
        if count != len(listed):
            raise InputError(
                f"announces {count} rows, and {len(listed)} follow; is the file cut short?", field=f"line {first.line}"
            )
        return [row for row in rest if row.line <= listed[-1].line]
    is_wide = len(first.filled) > 1
    if first.is_numeric:
        last = max(at for at, row in enumerate(rows) if is_value(row.filled[0]) and len(row.filled) > is_wide)
    else:
        last = max((at for at, row in enumerate(rows) if len(row.filled) > 1 and row.has_value), default=len(rows) - 1)
    for at in range(last + 1, len(rows)):
        opening, usual_gap = rows[at].filled[0], rows[last].line - rows[last - 1].line if last else 1
        is_apart = rows[at].line - rows[at - 1].line > usual_gap or is_named_as_summary(rows[at - 1])
        is_prose = opening[0].isalpha() and (first.is_numeric or len(rows[at].filled) == 1)
        is_like_values = rows[at].has_value and len(rows[at].filled) == len(first.filled) and opening[-1] != ":"
        if (is_apart and is_prose and not is_like_values) or _NOTE.match(opening):
            return rows[:at]
    return rows
