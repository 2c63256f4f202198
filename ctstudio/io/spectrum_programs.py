"""The layouts in which SpekCalc, EGSnrc and xpecgen save a spectrum, each turned into a table with headings."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.limits import LARGEST_AMOUNT
from ctstudio.io.common.table import ParsedTable, parse_table
from ctstudio.io.tables.cells import Row, is_value, plain_heading

FEWEST_ENERGIES_IN_A_ROW = 5  # two shorter rows are two bins, with a column for each of their properties
_SPEKCALC_MARK = re.compile(r"\*+ *CALCULATED SPECTRUM *\*+", re.IGNORECASE)
_FORTRAN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")
_EGS_PER_BIN, _EGS_PER_MEV, _EGS_LINES, _EGS_POINTS = range(4)


def program_table(text: str) -> ParsedTable | None:
    """Return the table in a file of SpekCalc's or of EGSnrc's, or None for any other text."""
    lines = re.split(r"\r\n?|\n", text)
    return _spekcalc_table(lines) or _egsnrc_table(lines)


def in_columns(table: ParsedTable) -> ParsedTable:
    """Turn a row of energies over a row of photons into two columns. Any other table stays as it is.

    A label may lead each row. Without labels, the values are per keV at points, as xpecgen saves them.
    """
    if len(table.rows) != 2 or table.width < FEWEST_ENERGIES_IN_A_ROW or len(set(table.header)) > 1:
        return table
    first, *rest = zip(*(row.cells for row in table.rows), strict=True)
    is_labelled = not any(map(is_value, first))
    rows = tuple(Row(table.rows[0].line, cells) for cells in (rest if is_labelled else [first, *rest]))
    columns = replace(table, header=tuple(map(plain_heading, first)) if is_labelled else (), rows=rows)
    if is_labelled:
        return columns
    energies, photons = columns.numbers(0), columns.numbers(1, LARGEST_AMOUNT)
    lines = [row.line for row in rows]
    return _table(lines, energy=energies, photons_per_bin=_integrated(energies, photons))


def _spekcalc_table(lines: list[str]) -> ParsedTable | None:
    """The spectrum follows the tube's settings and other figures. Its values are per keV, at the bins' centres."""
    mark = next((at for at, line in enumerate(lines) if _SPEKCALC_MARK.search(line)), None)
    if mark is None:
        return None
    kept = ("" if at <= mark or line.lstrip().lower().startswith("energy") else line for at, line in enumerate(lines))
    table = parse_table("\n".join(kept))
    return replace(table, header=("energy_kev", "photons_per_kev")) if table.width == 2 else table


def _egsnrc_table(lines: list[str]) -> ParsedTable | None:
    """After a title come the number of bins, the lowest energy and a mode; then pairs of MeV and a probability."""
    split = ((number, re.findall(r"[^\s,]+", line)) for number, line in enumerate(lines, start=1))
    filled = [(number, words) for number, words in split if words]
    at = next((at for at in range(min(len(filled) - 1, 2)) if _opens_egsnrc(filled[at][1], filled[at + 1][1])), None)
    if at is None:
        return None
    (opening, (count, lowest, mode)), rows = filled[at], filled[at + 1 :]
    for number, words in rows:
        if len(words) != 2 or not all(map(_FORTRAN_NUMBER.fullmatch, words)):
            raise InputError("must be an energy in MeV and a probability, as EGSnrc has them", field=f"line {number}")
    if len(rows) < int(count):
        raise InputError(
            f"announces {count} rows, and {len(rows)} follow; is the file cut short?", field=f"line {opening}"
        )
    numbers = [number for number, _ in rows]
    energies_mev, amounts = np.array([list(map(_number, words)) for _, words in rows]).T
    if int(mode) == _EGS_LINES:
        return _table(numbers, energy_mev=energies_mev, photons_per_bin=amounts)
    if int(mode) == _EGS_POINTS:
        return _table(numbers, energy_mev=energies_mev, photons_per_bin=_integrated(energies_mev, amounts))
    heading = {_EGS_PER_BIN: "photons_per_bin", _EGS_PER_MEV: "photons_per_mev"}[int(mode)]
    lows_mev = np.append(_number(lowest), energies_mev[:-1])
    return _table(numbers, low_mev=lows_mev, high_mev=energies_mev, **{heading: amounts})


def _opens_egsnrc(words: list[str], following: list[str]) -> bool:
    if len(words) != 3 or len(following) != 2 or not all(map(_FORTRAN_NUMBER.fullmatch, (*words, *following))):
        return False
    is_counted = bool(re.fullmatch(r"[1-9]\d{0,8}", words[0]))
    return is_counted and words[2] in ("0", "1", "2", "3") and _number(words[1]) < 1 and _number(following[0]) < 100


def _number(word: str) -> float:
    return float(word.lower().replace("d", "e"))


def _integrated(energies: Floats, densities: Floats) -> Floats:
    """Return the photons that each point stands for, when the spectrum runs straight from one to the next."""
    with np.errstate(over="ignore", invalid="ignore"):  # the table then refuses what is not finite
        steps = np.abs(np.diff(energies))
        return densities * (np.append(0, steps) + np.append(steps, 0)) / 2


def _table(lines: Sequence[int], **columns: Floats) -> ParsedTable:
    cells = zip(*(map(repr, values.tolist()) for values in columns.values()), strict=True)
    return ParsedTable(tuple(columns), tuple(map(Row, lines, cells)))
