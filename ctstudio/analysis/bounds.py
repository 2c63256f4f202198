"""The 95 % bound on the mean of a region, from a volume's uncertainty, which is for a mean over 10 mm."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.analysis.sampling import Point
from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.grid import Grid
from ctstudio.core.uncertainty import MEAN_MM
from ctstudio.core.volume import Volume

NOISE = "noise"  # the one part that averages out; the others are systematic
# The noise of CT is strongest in fine detail, so its mean falls faster than that of white noise, by up to the power
# 3/4 of the area. Each side of 10 mm takes the power that gives the wider bound.
POWER_OF_LARGER_AREAS, POWER_OF_SMALLER_AREAS = 0.5, 0.75


def parts_in(volume: Volume, box: tuple[slice, ...]) -> dict[str, Floats]:
    """Each part of the bound at a box of the volume's voxels. There are none if the volume has no uncertainty."""
    if volume.uncertainty is None:
        return {}
    grid, centres_mm = volume.grid, [volume.grid.centres_mm(axis)[span] for axis, span in enumerate(box)]
    within = replace(grid, shape=tuple(map(len, centres_mm)), centre_mm=tuple(one.mean() for one in centres_mm))
    return {part: volume.uncertainty.on(within, part) for part in volume.uncertainty.parts}


def parts_at(volume: Volume, point_mm: Point) -> dict[str, float]:
    """Each part of the bound at the voxel that is nearest to a place."""
    indices = (volume.grid.nearest_index(axis, place_mm) for axis, place_mm in enumerate(point_mm))
    return {part: one.item() for part, one in parts_in(volume, tuple(slice(at, at + 1) for at in indices)).items()}


def region_bound(volume: Volume, box: tuple[slice, ...], inside: Mask) -> float:
    """The bound on the mean of the voxels `inside` a box. It is NaN if the volume has no uncertainty."""
    parts = {part: values[inside].astype(float) for part, values in parts_in(volume, box).items()}
    sizes = (
        math.sqrt(np.mean(values**2)) * _noise_ratio(volume.grid, inside) if part == NOISE else values.mean()
        for part, values in parts.items()
    )
    return math.hypot(*sizes) if parts else math.nan


def mean_thickness_mm(grid: Grid) -> float:
    """How far along z the mean reaches that the map is for. It holds whole slices, and only those that there are."""
    return min(max(MEAN_MM, grid.voxel_mm[0]), grid.shape[0] * grid.voxel_mm[0])


def _noise_ratio(grid: Grid, inside: Mask) -> float:
    """The noise of a region's mean, over that of a mean over 10 mm."""
    slices, pixel_mm2 = np.count_nonzero(inside.any(axis=(1, 2))), grid.voxel_mm[1] * grid.voxel_mm[2]
    area_ratio = max(MEAN_MM**2, pixel_mm2) / (np.count_nonzero(inside) / slices * pixel_mm2)
    in_plane = area_ratio ** (POWER_OF_SMALLER_AREAS if area_ratio > 1 else POWER_OF_LARGER_AREAS)
    return float(in_plane * math.sqrt(mean_thickness_mm(grid) / (slices * grid.voxel_mm[0])))
