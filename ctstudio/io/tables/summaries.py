"""Telling a row of sums or means from a region or a material that is merely named Total or Mean."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from ctstudio.common.number_text import NUMBER
from ctstudio.io.tables.cells import Row, bare_number, is_value, plain_heading

_TOTAL = re.compile(r"((grand_|sub_?)?total[es]?|sum|summe|gesamt|somme|suma)(_(\d|of|all|insert|plug|row).*)?")
_MEAN = re.compile(r"mean|average|mittelwert|moyenne")
_ROUNDING = 2e-3  # the rows may show fewer digits than were added up


class _Tally:
    """The sums of some rows' columns, and how many numbers and words each column holds."""

    def __init__(self, rows: Iterable[Row] = ()) -> None:
        self.rows, self.sums = 0, defaultdict[int, float](float)
        self.numbers, self.words = Counter[int](), Counter[int]()
        for row in rows:
            self.add(row)

    def add(self, row: Row) -> None:
        self.rows += 1
        self.words.update(_word_columns(row))
        for at, number in _numbers(row).items():
            self.sums[at] += float(number)
            self.numbers[at] += 1

    def gives(self, column: int, number: str, *, is_mean: bool) -> bool:
        """Whether `number` is the column's mean, or else its sum, to the digits that it shows."""
        if not self.numbers[column]:
            return False
        digits, _, exponent = number.partition("e")
        half_digit = float(f"0.{'0' * len(digits.partition('.')[2])}5e{exponent or 0}")
        worked_out = self.sums[column] / (self.numbers[column] if is_mean else 1)
        return math.isclose(float(number), worked_out, rel_tol=_ROUNDING, abs_tol=half_digit)


def is_named_as_summary(row: Row) -> bool:
    return bool(_TOTAL.fullmatch(label := _label(row)) or _MEAN.fullmatch(label))


def summary_lines(rows: Sequence[Row]) -> set[int]:
    """The lines that sum up all the other rows, those above them, or those since the last such line."""
    named = {row.line for row in rows if is_named_as_summary(row)}
    if len(named) in (0, len(rows)):
        return set()
    others, above, section, lines = _Tally(row for row in rows if row.line not in named), _Tally(), _Tally(), set()
    for row in rows:
        if row.line in named and _is_summary(row, others, (others, above, section)):
            lines.add(row.line)
            section = _Tally()
        else:
            above.add(row)
            section.add(row)
    return lines


def _is_summary(row: Row, others: _Tally, groups: Sequence[_Tally]) -> bool:
    label, *words = _word_columns(row)
    numbers, is_mean = _numbers(row), bool(_MEAN.fullmatch(_label(row)))
    if not numbers or others.numbers[label] == others.rows:  # it has no values, or its name stands in place of one
        return True
    if any(others.words[at] for at in words):  # it has a formula or a shape, as the others do
        return False
    is_sparse = len(numbers) + 1 < sum(count == others.rows for count in (others.numbers + others.words).values())
    for group in groups:
        fits = [group.gives(at, number, is_mean=is_mean) for at, number in numbers.items()]
        has_sum = any(fit and float(number) for fit, number in zip(fits, numbers.values(), strict=True))
        is_count = not is_mean and [*map(float, numbers.values())] == [group.rows]
        if all(fits) or (is_sparse and (has_sum or is_count)):
            return True
    return False


def _label(row: Row) -> str:
    return next((plain_heading(row.cells[at]) for at in _word_columns(row)), "")


def _word_columns(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row.cells) if cell.strip("-–—") and not is_value(cell)]


def _numbers(row: Row) -> dict[int, str]:
    """The row's numbers by column, as Python writes them."""
    bare = enumerate(map(bare_number, row.cells))
    return {at: cell.replace(",", ".").lower() for at, cell in bare if NUMBER.fullmatch(cell)}
