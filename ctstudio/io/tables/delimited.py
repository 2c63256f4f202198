"""Text split into cells, at whichever delimiter its lines show."""

import csv
import re
import statistics
from collections.abc import Iterator
from contextlib import suppress

from ctstudio.common.errors import InputError
from ctstudio.common.limits import LONGEST_LINE
from ctstudio.common.number_text import NUMBER, plain_text
from ctstudio.io.tables.cells import COMMENT, UNIT, CellGrid, Row, may_be_a_name, require_within_limits

_NUMERIC_LINE = re.compile(r'[-+\d.,;|eE%"\s]+')
_QUOTED = r'"(?:[^"]|"")*+"'
_COMMENT_OR_QUOTED = re.compile(rf"(?m)^[ \t]*+(?:#|%|//).*|(?<![^\n,;\t|]) *+{_QUOTED} *+(?![^\n,;\t|])")
_COMMENTS_KEPT = 200


def text_grid(text: str, *, one_column: bool = False) -> CellGrid:
    lines, runs_on = _lines(text)
    plain = [(number, line) for number, line in lines if not COMMENT.match(line)]
    delimiter = _delimiter([line for _, line in plain], one_column)
    comments = [(number, line[mark.end() :]) for number, line in lines if (mark := COMMENT.match(line))]
    return CellGrid(
        _rows(plain, delimiter),
        [Row(number, cells) for number, line in comments[:_COMMENTS_KEPT] for cells in _splittings(line, delimiter)],
        delimiter,
        _rows([(number, line) for number, line in lines if may_be_a_name(line)], delimiter),
        wrapped_lines=frozenset(runs_on),
        unended_line=lines[-1][0] if lines and text.rpartition("\n")[2].strip() else None,
    )


def split_cells(text: str) -> list[tuple[str, ...]]:
    """The cells of pasted text, as they stand. A spreadsheet puts tabs between them."""
    lines, _ = _lines(text)
    is_tabbed = "\t" in text or not lines or (len(lines) == 1 and lines[0][1].count(",") < 2 and ";" not in text)
    delimiter = "\t" if is_tabbed else _delimiter([line for _, line in lines], one_column=True)
    return [row.cells for row in _rows(lines, delimiter or "\t")]


def _lines(text: str) -> tuple[list[tuple[int, str]], set[int]]:
    """Split text into numbered lines, and list those that run on within quotes, as a wrapped heading does."""
    require_within_limits(max(text.count("\n"), text.count("\r")), sum(map(text.count, ",;")))
    raw = re.split(r"\r\n?|\n", text)
    if long := next((number for number, line in enumerate(raw, start=1) if len(line) > LONGEST_LINE), None):
        raise InputError(f"is over the limit of {LONGEST_LINE:,} characters", field=f"line {long}")
    runs_on, lines, at = _running_lines("\n".join(raw)), [], 0
    while at < len(raw):
        end = at + 1
        while end in runs_on:
            end += 1
        if (line := plain_text(" ".join(raw[at:end]))).strip(' \t\f\v,;|"'):
            lines.append((at + 1, line))
        at = end
    return lines, runs_on


def _running_lines(text: str) -> set[int]:
    """The numbers of the lines that end inside a quoted cell."""
    numbers, number, counted = set[int](), 1, 0
    for found in _COMMENT_OR_QUOTED.finditer(text) if '"' in text else ():
        if breaks := found[0].count("\n"):
            number += text.count("\n", counted, found.start())
            numbers.update(range(number, number + breaks))
            counted = found.start()
    return numbers


def _delimiter(lines: list[str], one_column: bool) -> str | None:
    """Find the delimiter that most rows of values share, whatever titles and notes hold. None stands for spaces."""
    bare = [re.sub(_QUOTED, lambda cell: "0.0" if re.search(r"\d", cell[0]) else "x", line).strip() for line in lines]
    body = [line for line in bare if re.search(r"\d", line)] or bare
    numeric = [line for line in body if _NUMERIC_LINE.fullmatch(line)]
    body = numeric if 2 * len(numeric) >= len(body) else body
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line for line in body) >= len(body):
            return delimiter
    # In a lone column, 1,5 is a number, unless the header or a decimal point says otherwise.
    if one_column and all(map(NUMBER.fullmatch, body)):
        above = bare[: bare.index(body[0])]
        headings = above[-1].split(",") if above else []
        if len(headings) != 2 or UNIT.fullmatch(headings[1].strip()) or not all("," in line for line in body):
            _require_not_pairs(body)
            return ";"
    unlisted = (line.split() for line in body if ", " not in line)
    spaced = sum(len(words) > 1 and all(map(NUMBER.fullmatch, words)) for words in unlisted)
    if 2 * spaced >= len(body) or not any("," in line for line in body):
        return None if any(NUMBER.fullmatch(word) for line in body if " " in line for word in line.split()) else ","
    return ","


def _require_not_pairs(lines: list[str]) -> None:
    """Refuse rows of an index and a whole number, as in 5,10, which look like one number with a decimal comma."""
    pairs = [found.groups() for line in lines if (found := re.fullmatch(r"(\d{1,9}),(0|[1-9]\d*)", line))]
    if len(pairs) == len(lines) > 2:
        indices, values = zip(*sorted((int(before), after) for before, after in pairs), strict=True)
        is_counted = indices[0] in (0, 1) and indices == tuple(range(indices[0], indices[0] + len(pairs)))
        if is_counted and (len(set(map(len, values))) > 1 or len(set(values)) == len(values)):
            raise InputError(f"'{lines[-1]}' may be one number or two; write decimal points, or head the two columns")


def _rows(lines: list[tuple[int, str]], delimiter: str | None) -> list[Row]:
    rows, count = [], 0
    usual_width = statistics.mode([line.strip().count("\t") + 1 for _, line in lines] or [1])
    for number, line in lines:
        try:
            row = Row(number, _split(line, delimiter))
        except csv.Error as error:
            raise InputError(str(error), field=f"line {number}") from error
        if delimiter == "\t" and _has_spaces_for_tabs(row, usual_width):
            row = Row(number, tuple(line.split()))
        require_within_limits(0, count := count + len(row.cells))
        if any(row.cells):
            rows.append(row)
    return rows


def _has_spaces_for_tabs(row: Row, usual_width: int) -> bool:
    """Whether a line without a tab holds a number for each column, as one that was added in an editor may."""
    words = row.cells[0].split() if len(row.cells) == 1 else []
    return len(words) == usual_width > 1 and all(map(NUMBER.fullmatch, words))


def _split(line: str, delimiter: str | None) -> tuple[str, ...]:
    if delimiter is None:
        words = re.findall(rf"{_QUOTED}|[^ ]+(?: [(\[][^()\[\]]*[)\]])*", " ".join(line.split()))
        return tuple(
            word[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, word) else word.strip('"') for word in words
        )
    return tuple(cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))


def _splittings(comment: str, delimiter: str | None) -> Iterator[tuple[str, ...]]:
    """Split a comment in each likely way. Programs seldom part the headings in one as they part the values."""
    for one in dict.fromkeys((delimiter or "\t", ",", ";")):
        with suppress(csv.Error):
            yield _split(comment, one)
    yield tuple(re.split(r"\s{2,}", comment.strip()))
    yield _split(comment, None)
