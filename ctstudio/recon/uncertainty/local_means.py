"""Means over about 10 mm, and moving them between grids. Arrays are ``[z, y, x]``."""

from dataclasses import replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.grid import Grid
from ctstudio.core.uncertainty import MEAN_MM

CELLS_A_MEAN = 4
FEWEST_CELLS = 32  # across a small grid
GAUSSIAN_SHARE = 0.27  # σ over the width of a disc or a ball that averages noise as well


def blurred(values: Floats, grid: Grid, sigma_mm: float | Floats) -> Floats:
    return scipy.ndimage.gaussian_filter(values, np.divide(sigma_mm, grid.voxel_mm), mode="nearest")


def local_mean(values: Floats, grid: Grid) -> Floats:
    return blurred(values, grid, GAUSSIAN_SHARE * MEAN_MM)


def cell_means(values: Floats, grid: Grid) -> tuple[Floats, Grid]:
    """The means over cells of whole voxels, a few to the width of a mean, and their grid. The last may overhang."""
    factors = [
        max(1, min(int(MEAN_MM / CELLS_A_MEAN / size_mm), count // FEWEST_CELLS))
        for count, size_mm in zip(grid.shape, grid.voxel_mm, strict=True)
    ]
    for axis, factor in enumerate(factors):
        starts = np.arange(0, grid.shape[axis], factor)
        counts = np.diff(starts, append=grid.shape[axis]).astype(np.float32)
        values = np.add.reduceat(values, starts, axis) / counts.reshape(-1, *[1] * (2 - axis))
    voxel_mm = np.multiply(grid.voxel_mm, factors)
    centre_mm = [grid.bounds_mm(axis)[0] + values.shape[axis] * voxel_mm[axis] / 2 for axis in range(3)]
    return values, replace(grid, shape=values.shape, voxel_mm=tuple(voxel_mm), centre_mm=tuple(centre_mm))


def resampled(values: Floats, grid: Grid, onto: Grid) -> Floats:
    """Interpolate linearly. Beyond `grid`, its outermost values go on."""
    scales = np.divide(onto.voxel_mm, grid.voxel_mm)
    firsts = [(onto.centres_mm(axis)[0] - grid.centres_mm(axis)[0]) / grid.voxel_mm[axis] for axis in range(3)]
    return scipy.ndimage.affine_transform(values, scales, firsts, onto.shape, order=1, mode="nearest")


def root_sum_of_squares(*parts: Floats) -> Floats:
    return np.sqrt(sum((np.square(part) for part in parts), np.float32(0)))
