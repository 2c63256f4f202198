"""A file that gives one number for each view or detector column: angles, offsets, a bowtie's thickness."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_AMOUNT
from ctstudio.io.common.table import ParsedTable, read_table
from ctstudio.io.common.units import DEG_PER_UNIT, KEV_PER_UNIT, length_scale, unit_scale
from ctstudio.io.tables.cells import Row, is_value

_HEADINGS = {
    "angles_deg": (
        *("angle", "theta", "gantry", "rotation", "projection_angle", "view_angle", "source_angle", "tilt"),
        *("phi", "θ", "winkel", "deg", "degree", "rad", "radian"),
    ),
    "thickness_mm": ("thickness", "bowtie", "path", "dicke"),
    "column_offset_mm": ("column_offset", "offset_u", "u_offset", "offset"),
    "row_offset_mm": ("row_offset", "offset_v", "v_offset", "offset"),
    "energies_keV": ("energ", "kev"),
}
_INDICES = (
    *("view", "projection", "proj", "frame", "column", "col", "detector", "channel", "pixel", "index", "idx"),
    *("image", "file", "filename", "name", "time"),
)
_COUNTERS = ("number", "no", "nr", "n", "i", "id")  # which may also be a count of photons, or a current
_ACROSS = ("position", "x", "u", "fan")  # which order a bowtie, and not the views
_TWO_TURNS_RAD = 4 * math.pi


def read_column(path: Path, key: str = "angles_deg") -> Floats:
    """Read a column or a row of numbers, or a table's column for `key`, in the key's unit and its indices' order."""
    headings = _HEADINGS.get(key, (key.lower(),))
    table = read_table(path, (headings, (*_INDICES, *_COUNTERS, *_ACROSS)), (headings,), one_column=True)
    with error_context(file=path):
        column = table.find(*headings)
        if len(table.rows) == 1 and table.width > 1 and (not table.header or len(set(table.header)) == 1):
            table, column = _transposed(table), 0
        if column is None:
            column = _unnamed_column(table, key)
        values, index = table.numbers(column), _index_column(table, column, key)
        if index is None and (table.width, column, table.delimiter) == (2, 0, ","):
            _require_two_columns(table)
        return values[_order(table, index)] * _scale(table, column, key, values)


def _transposed(table: ParsedTable) -> ParsedTable:
    """Turn one row of values, which a label may lead, into a column."""
    line, cells = table.rows[0].line, table.rows[0].cells
    label = () if is_value(cells[0]) or not cells[0][0].isalpha() else ("_".join(re.findall(r"\w+", cells[0].lower())),)
    return replace(table, header=label, rows=tuple(Row(line, (cell,)) for cell in cells[len(label) :]))


def _unnamed_column(table: ParsedTable, key: str) -> int:
    if table.width == 1 and not (table.heading(0) in _INDICES or table.heading(0) == "detector_column"):
        return 0
    if table.width == 2 and not table.header and _index_column(table, 1, key) == 0:
        return 1
    raise table.lacks(f"{'column' if key == 'thickness_mm' else 'view'} and {key}, or one number a line")


def _require_two_columns(table: ParsedTable) -> None:
    """Refuse rows that could each be one number with a decimal comma.

    A title with a comma, over numbers with decimal commas, looks like a table.
    """
    if all(re.fullmatch(r"[-+]?\d+,\d+", ",".join(row.cells)) for row in table.rows):
        first = table.rows[0]
        raise InputError(
            f"'{','.join(first.cells)}' may be one number or two; write decimal points", field=f"line {first.line}"
        )


def _index_column(table: ParsedTable, values: int, key: str) -> int | None:
    others = {at: table.heading(at).split("_") for at in range(table.width) if at != values}
    leading = (*_INDICES, *(_ACROSS if key == "thickness_mm" else ()))
    known = {*leading, *_COUNTERS, "angle", "mm", "cm", "deg", "s", "ms"} - {"time"}
    for word in leading:
        for at, (first, *rest) in others.items():
            if first == word and known >= set(rest) and (word not in ("time", "name") or at == 0):
                return at
    for at, words in others.items():
        if at == 0 or words[0] in _COUNTERS:  # under any heading, a column that counts the rows
            with suppress(InputError):
                places = np.sort(_places(table, at))
                if places[0] in (0, 1) and np.all(np.diff(places) == 1):
                    return at
    return None


def _places(table: ParsedTable, column: int) -> Floats:
    """Numbers, or the last number in each of a column of file names."""
    found = [re.findall(r"\d{1,15}", re.sub(r"\.[A-Za-z]\w*$", "", row.cells[column])) for row in table.rows]
    if all(found) and not any(is_value(row.cells[column]) for row in table.rows):
        return np.array([float(numbers[-1]) for numbers in found])
    return table.numbers(column, LARGEST_AMOUNT)


def _order(table: ParsedTable, index: int | None) -> list[int]:
    if index is None:
        return list(range(len(table.rows)))
    places = _places(table, index)
    order = np.argsort(places, kind="stable")
    if (repeats := np.flatnonzero(np.diff(places[order]) == 0)).size:
        row = table.rows[order[repeats[0] + 1]]
        raise InputError(f"{table.heading(index)} {row.cells[index]} is listed twice", field=f"line {row.line}")
    return order.tolist()


def _scale(table: ParsedTable, column: int, key: str, values: Floats) -> float:
    """Return the factor to the key's unit, by the unit in the heading, or else in the titles and comments."""

    def scale_in(text: str) -> float | None:
        if key.endswith("_mm"):
            return length_scale(text)
        return unit_scale(text, {"deg": DEG_PER_UNIT, "keV": KEV_PER_UNIT}.get(key.rpartition("_")[2], {}))

    if (scale := scale_in(table.heading(column))) is not None:
        return scale
    about = "|".join(("unit", "value", "^in_", "^[a-z]+$", *_HEADINGS.get(key, ())))
    notes = [note for note in table.notes if re.search(about, note) and note != "_".join(filter(None, table.header))]
    scales = {scale_in(note) for note in notes} - {None}
    scale = next(iter(scales), None) or 1.0
    if len(scales) > 1 or (scale == DEG_PER_UNIT["rad"] and np.abs(values).max() > _TWO_TURNS_RAD):
        raise InputError(f"its comments leave the unit in doubt; head the column {key}, or with its own unit")
    return scale
