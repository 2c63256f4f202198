"""A step wedge's readings: a thickness and a reading for each step."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio.calibration.beam import WedgeStep
from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_AMOUNT, MOST_WEDGE_STEPS
from ctstudio.io.common.table import ParsedTable, read_table
from ctstudio.io.common.units import MM_PER_UNIT, unit_scale
from ctstudio.io.material_table import mass_density_scale
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material

FEWEST_STEPS = 3
AIR_MISMATCH = 0.02
_THICKNESSES = ("thickness", "depth", "length")
_READINGS = ("reading", "signal", "count", "intensity")
_COLUMNS = "thickness_mm, and reading, transmission or line_integral"


def open_wedge(path: Path, material: Material | None) -> list[WedgeStep]:
    """Read the steps of a wedge. `material` is that of the steps that name none."""
    table = read_table(path, (_THICKNESSES, (*_READINGS, "transmission", "line_integral", "log")))
    with error_context(file=path):
        thickness = table.find(*_THICKNESSES)
        if thickness is None:
            raise table.lacks(_COLUMNS)
        mm_per_unit = unit_scale(table.header[thickness], MM_PER_UNIT)
        if mm_per_unit is None or "g" in table.header[thickness].split("_"):
            raise InputError("must name its unit, as thickness_mm or thickness_cm does", field=table.header[thickness])
        thicknesses_mm = table.numbers(thickness) * mm_per_unit
        transmissions, steps = _transmissions(table, thicknesses_mm == 0), []
        name, densities_g_cm3 = table.find("material"), _densities_g_cm3(table)
        for at, row in enumerate(table.rows):
            with error_context(section=f"line {row.line}"):
                if thicknesses_mm[at] < 0 or not 0 < transmissions[at] <= 1 + AIR_MISMATCH:
                    raise InputError("needs a thickness of zero or more, and a reading between zero and that of air")
                if thicknesses_mm[at]:
                    own = _material("" if name is None else row.cells[name], densities_g_cm3[at], material)
                    steps.append(WedgeStep(own, thicknesses_mm[at], transmissions[at]))
        if not FEWEST_STEPS <= len(steps) <= MOST_WEDGE_STEPS:
            raise InputError(f"has {len(steps)} step(s), and needs {FEWEST_STEPS} to {MOST_WEDGE_STEPS}")
        return steps


def _transmissions(table: ParsedTable, is_air: Mask) -> Floats:
    """Return each row's transmission.

    Readings, and transmissions where a row of air shows their scale, are taken over that of air.
    """
    if (column := table.find("line_integral", "log", "logarithm")) is not None:
        values = np.exp(-np.clip(table.numbers(column), -700, 700))
    elif (column := table.find("transmission")) is not None:
        values = table.numbers(column)
        if not is_air.any() and values.max() > 1:
            raise InputError(
                "exceeds one; for percentages, add a row of thickness 0 that reads 100", field=table.header[column]
            )
    elif (column := table.find(*_READINGS)) is not None:
        values = table.numbers(column, LARGEST_AMOUNT)
        if not is_air.any():
            raise InputError("needs a row of thickness 0, for the reading in air", field=table.header[column])
    else:
        raise table.lacks(_COLUMNS)
    if is_air.any() and values[is_air].min() <= 0:
        raise InputError("the reading in air must be above zero", field=table.header[column])
    with np.errstate(over="ignore"):  # such a row is refused for lying above air
        return values / values[is_air].mean() if is_air.any() else values


def _densities_g_cm3(table: ParsedTable) -> list[float | None]:
    if (column := table.find("density")) is None:
        return [None] * len(table.rows)
    values = table.sparse_numbers(column) * mass_density_scale(table, column)
    return [None if np.isnan(value) else value for value in values.tolist()]


def _material(name: str, density_g_cm3: float | None, usual: Material | None) -> Material:
    if name:
        return find_material(name, density_g_cm3)
    if usual is None:
        raise InputError("names no material; fill in a column for it, or give one for the whole wedge")
    return usual if density_g_cm3 is None else replace(usual, density_g_cm3=density_g_cm3)
