"""Values and voxel sizes that can hardly be meant. See docs/plausibility.md."""

from collections.abc import Iterator

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.volume import Volume, quantity_name

SAMPLED_VOXELS = 30_000
WIDEST_MM, MOST_VOXEL_RATIO = 5000.0, 200.0
_DENSITY = (0.005, 30.0)
# The least and the most that the bulk of an object reads.
_RANGES = {
    "electron-density": _DENSITY,
    "mass-density": _DENSITY,
    "stopping-power": _DENSITY,
    "attenuation": (5e-4, 500.0),
    "effective-atomic-number": (0.0, 100.0),
}
WATER_IN_THOUSANDS, NEAR_ZERO_HU, NOTABLE_SHARE = (850.0, 1200.0), 100.0, 0.15
LIKE_ATTENUATION = (0.005, 0.7)  # above these, values look like densities, which the reader says


def warnings_with_doubts(volume: Volume) -> tuple[str, ...]:
    """The volume's own warnings, and those of `check_volume` that it does not hold yet."""
    return (*volume.warnings, *(text for text in check_volume(volume) if text not in volume.warnings))


def check_volume(volume: Volume) -> Iterator[str]:
    """Warn if the values cannot be of the volume's quantity, or its voxels' size cannot be in mm."""
    some = volume.values.flat[:: (volume.values.size // SAMPLED_VOXELS) | 1]
    if (some := np.asarray(some[np.isfinite(some)], float)).size and (doubt := _value_doubt(some, volume.quantity)):
        yield f"{doubt} Check the quantity, and the unit of the values."
    grid = volume.grid
    sizes_mm = [size_mm for size_mm, count in zip(grid.voxel_mm, grid.shape, strict=True) if count > 1]
    widest_mm = max(np.multiply(grid.voxel_mm, grid.shape)[1:])
    if widest_mm > WIDEST_MM:
        yield f"The volume is {widest_mm / 1000:,.1f} m wide. Check that its voxel size is in mm, and not in µm."
    elif sizes_mm and max(sizes_mm) > MOST_VOXEL_RATIO * min(sizes_mm):
        yield f"The volume has {grid}. Check that its voxel size is in mm along each axis."


def _value_doubt(values: Floats, quantity: str) -> str:
    sizes = np.abs(values)
    if not sizes.any():
        return ""
    ordered = np.sort(sizes)
    bulk = float(np.median(ordered[np.cumsum(ordered) >= ordered.sum() / 2]))
    if quantity == "hu":
        is_water = (values > WATER_IN_THOUSANDS[0]) & (values < WATER_IN_THOUSANDS[1])
        if values.min() > -3 * NEAR_ZERO_HU and min(is_water.mean(), np.mean(sizes < NEAR_ZERO_HU)) > NOTABLE_SHARE:
            return "The values lie about 0 and 1000, as if air were 0 and water 1000. CT numbers are 1000 lower."
        if LIKE_ATTENUATION[0] < bulk < LIKE_ATTENUATION[1] and values.min() > -bulk / 2:
            return f"The values are about {bulk:.2g}, with no air at -1000, so they can hardly be CT numbers."
        return ""
    least, most = _RANGES.get(quantity, (0.0, np.inf))
    if least <= bulk <= most:
        return ""
    is_thousandfold = _RANGES[quantity] is _DENSITY and least < bulk / 1000 < most
    hint = " They may be in kg/m³, or be CT numbers." if is_thousandfold else ""
    return f"The values are about {bulk:.4g}, which is no object's {quantity_name(quantity).lower()}.{hint}"
