"""A table of regions, each row as the keys that a TOML file would give it."""

import math
import re
from pathlib import Path
from typing import Any

from ctstudio.common.errors import InputError, suggestion
from ctstudio.common.number_text import parse_numbers
from ctstudio.io.common.table import ParsedTable, read_table
from ctstudio.io.common.units import DEG_PER_UNIT, MM_PER_UNIT, length_scale, unit_scale
from ctstudio.io.density_tables import quantity_columns
from ctstudio.io.material_table import composition_cells

_NAMES = ("name", "roi", "region", "label", "insert")
_LENGTHS = ("x", "y", "z", "distance", "diameter", "radius", "width", "height", "length")
_LENGTHS_TOO = ("inner_diameter", "inner_radius")
_ANGLES = ("angle", "turn")
_FILLERS = {"centre", "center", "position", "pos", "roi", "outer", "in", "px", "pixel", "pixels", "voxel", "voxels"}
_FLAGS = dict.fromkeys(("true", "yes", "y", "x", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_COLUMNS = "name, x_mm, y_mm, and diameter_mm or other sizes"


def region_rows(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """Read each row's keys, with the name of its place for messages."""
    table = read_table(path, (_NAMES, ("x", "cent", "angle", "pos")), (("x",), ("y",)))
    columns = _measures(table)
    if not ({"x_mm", "y_mm"} <= columns.keys() or {"angle_deg", "distance_mm"} <= columns.keys()):
        raise table.lacks(_COLUMNS)
    if "z_mm" not in columns and table.find("slice") is not None:
        raise InputError("a slice's number does not place a region; give z_mm", field="header")
    name = next((at for word in _NAMES for at, one in enumerate(table.header) if one in (word, f"{word}_name")), None)
    texts = {key: table.find(key) for key in ("shape", "plane", "material", "background", "corners", "levels")}
    quantities, rows = quantity_columns(table), []
    for at, (row, made_of) in enumerate(zip(table.rows, composition_cells(table), strict=True)):
        keys: dict[str, Any] = {key: column[at] for key, column in columns.items() if not math.isnan(column[at])}
        keys |= {key: row.cells[column] for key, column in texts.items() if column is not None and row.cells[column]}
        keys["name"] = f"Region {at + 1}" if name is None else row.cells[name]
        keys["values"] = {key: column[at] for key, column in quantities.items() if not math.isnan(column[at])}
        if made_of:
            keys["composition"] = made_of
        if (made_of or "material" in keys) and "mass-density" in keys["values"]:
            keys["density_g_cm3"] = keys["values"].pop("mass-density")
        try:
            rows.append((f"line {row.line}", _with_lists(keys, table, texts["corners"])))
        except InputError as error:
            raise InputError(error.cause, field=f"line {row.line}") from None
    return rows


def _measures(table: ParsedTable) -> dict[str, list[float]]:
    columns = {}
    for at, heading in enumerate(table.header):
        word = "_".join(one for one in heading.split("_") if one not in {*_FILLERS, *MM_PER_UNIT, *DEG_PER_UNIT})
        word = {"r": "radius", "d": "diameter", "rotation": "turn"}.get(word, word)
        if word in _ANGLES:
            key, scale = f"{word}_deg", unit_scale(heading, DEG_PER_UNIT) or 1.0
        elif word in (*_LENGTHS, *_LENGTHS_TOO):
            key = f"{word.replace('radius', 'diameter')}_mm"
            scale = (length_scale(heading) or 1.0) * (2 if "radius" in word else 1)
        elif hint := suggestion(word, (*_LENGTHS, *_LENGTHS_TOO, *_ANGLES), closeness=0.82):
            if word == "weight":
                continue
            raise InputError(f"is not a known column{hint}", field=heading)
        else:
            continue
        if key in columns:
            raise InputError(f"two columns give {key}; keep one", field="header")
        columns[key] = [value * scale for value in table.sparse_numbers(at).tolist()]
    return columns


def _with_lists(keys: dict[str, Any], table: ParsedTable, corners: int | None) -> dict[str, Any]:
    if not keys["name"]:
        raise InputError("needs a name")
    if "background" in keys:
        keys["background"] = _FLAGS.get(keys["background"].lower(), keys["background"])
    if "levels" in keys:
        keys["levels"] = _numbers(keys["levels"])
    if corners is not None and "corners" in keys:
        scale = length_scale(table.header[corners]) or 1.0
        numbers_mm = [number * scale for number in _numbers(keys.pop("corners"))]
        keys["corners_mm"] = [numbers_mm[at : at + 2] for at in range(0, len(numbers_mm), 2)]
    if "shape" not in keys and "width_mm" in keys and "diameter_mm" not in keys:
        raise InputError("has a width, and so needs a shape: ellipse or rectangle")
    if "shape" not in keys and keys.get("inner_diameter_mm"):
        keys["shape"] = "ring"
    return keys


def _numbers(cell: str) -> list[float]:
    return list(parse_numbers(re.sub(r"[\[\]()]", " ", cell)))
