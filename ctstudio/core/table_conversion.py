"""Turning a volume of CT numbers into densities by a planning system's table."""

from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.file_names import name_without_folders
from ctstudio.core.density_table import DensityTable
from ctstudio.core.volume import Volume, quantity_name

ABOVE_THE_TABLE_HU = 200.0
NOTABLE_SHARE = 1e-4
WATER_MISMATCH = 0.2
SLOPE_HU = 20.0  # to each side; a table's slope is taken over about the size of a bound


def converted_by_table(volume: Volume, table: DensityTable, quantity: str) -> Volume:
    """Straight lines between the points, and the end values beyond them, as planning systems have it."""
    if volume.quantity != "hu":
        raise InputError(f"converts CT numbers, and not {volume.label}", file=table.name)
    points = sorted((hu, value) for hu, value in zip(table.hu, table.columns.get(quantity, ()), strict=False))
    known = np.array([point for point in points if np.isfinite(point[1])]).reshape(-1, 2)
    if len(known) < 2:
        raise InputError(f"needs two or more values of {quantity_name(quantity).lower()}", file=table.name)
    hu, densities = known.T
    values = np.empty(volume.values.shape, np.float32)
    for converted, plane in zip(values, volume.values, strict=True):
        converted[:] = np.interp(plane, hu, densities)
    above = np.count_nonzero(volume.values > hu[-1] + ABOVE_THE_TABLE_HU)
    water = np.interp(0.0, hu, densities, left=densities[0] if densities[0] < 0.05 else 1.0, right=1.0)
    doubts = {
        f"{above:,} voxels lie far above the table's {hu[-1]:.0f} HU, and are given its last density.": (
            above > NOTABLE_SHARE * values.size
        ),
        f"The table starts at {hu[0]:.0f} HU, so air is given a density of {densities[0]:.3g}.": densities[0] > 0.05,
        f"The table gives water, at 0 HU, a density of {water:.3g}. Check its columns and their units.": (
            abs(water - 1) > WATER_MISMATCH
        ),
        "The table's density falls somewhere as the CT number rises.": np.any(np.diff(densities) < 0),
    }

    def slopes_at(index: int) -> Floats:
        upper, lower = (np.interp(volume.values[index] + step, hu, densities) for step in (SLOPE_HU, -SLOPE_HU))
        return np.asarray(upper - lower) / (2 * SLOPE_HU)

    of_bound = (
        " The bound follows the table's slope, and leaves out the table's own error." if volume.uncertainty else ""
    )
    return replace(
        volume,
        values=values,
        quantity=quantity,
        energy_kev=None,
        identity=volume.lasting_identity(),
        uncertainty=volume.uncertainty and volume.uncertainty.converted(quantity, volume.grid, slopes_at),
        assumed_materials=f"those of {name_without_folders(table.name) or 'a density table'}",
        notes=(*volume.notes, f"Converted from CT numbers by {table.name}.{of_bound}"),
        warnings=(*volume.warnings, *(text for text, holds in doubts.items() if holds)),
    )
