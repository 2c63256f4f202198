"""Densities as CT numbers for a planning system: vacuum is -1000 and water 0, on one straight line."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume, quantity_label, quantity_name
from ctstudio.io.common.atomic import remove_outdated, require_writable, write_file

OWN_VALUES, PLANNING = "values", "planning"
HIGHEST_HU = {PLANNING: 3071, "planning-extended": 24000}  # the first is the top of a scanner's 12 bits
NUMBERS = (OWN_VALUES, *HIGHEST_HU)
DENSITIES_FOR_PLANNING = ("electron-density", "mass-density", "stopping-power")
HU_PER_UNIT, VACUUM_HU = 1000, -1000
DENSITY_LINE = 1 / HU_PER_UNIT, -VACUUM_HU / HU_PER_UNIT  # its slope and intercept
TABLE_ENDING = ".density-table.csv"


def to_planning_hu(densities: Floats) -> Floats:
    return np.rint(densities * HU_PER_UNIT + VACUUM_HU)


def to_densities(planning_hu: Floats) -> Floats:
    return (np.asarray(planning_hu, np.float32) - VACUUM_HU) / HU_PER_UNIT


def require_density(quantity: str, numbers: str) -> None:
    if numbers != OWN_VALUES and quantity not in DENSITIES_FOR_PLANNING:
        held = "CT numbers" if quantity == "hu" else quantity_name(quantity).lower()
        cause = f"'{numbers}' needs electron density, mass density or stopping power, and the volume holds {held}"
        raise InputError(cause, field="numbers")


def table_points(numbers: str) -> list[tuple[int, float]]:
    """Return the two pairs of CT number and density that give the densities back."""
    return [(hu, (hu - VACUUM_HU) / HU_PER_UNIT) for hu in (VACUUM_HU, HIGHEST_HU[numbers])]


def about_numbers(quantity: str, numbers: str) -> str:
    """Return what whoever loads the series must know of its pixels. Of true CT numbers, that is nothing."""
    label = quantity_label(quantity, None) if quantity != "attenuation" else "Attenuation (1/cm)"
    label = label[0].lower() + label[1:]
    if numbers == OWN_VALUES:
        unsuited = f"The pixels are not HU: they hold {label}. A planning system would misread them as CT numbers."
        return "" if quantity == "hu" else unsuited
    points = " and ".join(f"{hu} HU = {density:g}" for hu, density in table_points(numbers))
    return (
        f"The CT numbers are linear in {label}, and no scanner's table applies to them. "
        f"In the planning system, enter a table of two points: {points}."
    )


def clipping(volume: Volume, numbers: str) -> tuple[list[str], list[str]]:
    """Return a note on the voxels below the table, which are noise in air, and a warning of those above it."""
    if numbers == OWN_VALUES:
        return [], []
    _, (highest_hu, highest) = table_points(numbers)
    half_step = 0.5 / HU_PER_UNIT
    below, above = np.count_nonzero(volume.values < -half_step), np.count_nonzero(volume.values > highest + half_step)
    note = f"Values below 0 are written as {VACUUM_HU} HU, in {below:,} of {volume.values.size:,} voxels."
    warning = (
        f"Values above {highest:g} are clipped to that, which is {highest_hu} HU, in {above:,} of "
        f"{volume.values.size:,} voxels. The highest was {volume.values.max():.3g}."
    )
    return [note] if below else [], [warning] if above else []


def table_path(series: Path) -> Path:
    """The table lies beside the folder, since an import service may refuse a folder that holds anything else."""
    return Path(os.path.abspath(series) + TABLE_ENDING)


def require_table_writable(series: Path) -> None:
    if (path := table_path(series)).exists() and not _is_ours(path):
        cause = f"has the name that is kept for the table of {series.name}; move it, or choose another name"
        raise InputError(cause, file=path)
    require_writable(path)


def save_table(quantity: str, numbers: str, series: Path) -> None:
    """Put the table beside the series, or remove that of an earlier series."""
    if numbers != OWN_VALUES:
        write_file(table_path(series), _table_bytes(quantity, numbers))
    elif _is_ours(table_path(series)):
        remove_outdated(table_path(series))


def _table_bytes(quantity: str, numbers: str) -> bytes:
    lines = [f"hu,{quantity.replace('-', '_')}", *(f"{hu},{density:g}" for hu, density in table_points(numbers))]
    return "".join(f"{line}\r\n" for line in lines).encode()


def _is_ours(path: Path) -> bool:
    tables = [_table_bytes(quantity, numbers) for quantity in DENSITIES_FOR_PLANNING for numbers in HIGHEST_HU]
    with suppress(OSError), path.open("rb") as file:
        return file.read(1024) in tables
    return False
