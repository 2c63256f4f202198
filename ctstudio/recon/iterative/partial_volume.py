"""Partial volumes: a voxel holds the mean of an object whose edges pass through it.

The projector takes each voxel as a uniform block. That blurs an edge twice, once in the mean and once in the block,
and so the projection of the true means is softer than the readings. A fit makes up for it with edges that are too
steep and that overshoot. Here the projection is sharpened by as much as it was blurred, so the true means fit.
"""

import math
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

# Each blur has a variance of 1/12 of a voxel squared, and a kernel (−s, 1 + 2s, −s) takes 2s pixels squared away.
SHARPENING = 1 / 12
# That matches the lowest frequencies. In the plane, this much more matches half of the grid's highest frequency.
# Along z it would be too much, since rows near the source's plane can meet the slices exactly.
IN_PLANE_BOOST = 1.4
WIDEST_VOXEL = 1.5  # in pixels; rays that are finer still tell the fit where the means lie
NOISE_GAIN = 1.3  # of the noise's pull on the image, for each unit of s
RESOLVED_VOXEL = 1.5  # in pixels


@dataclass(frozen=True)
class Sharpening:
    """The s of a kernel (−s, 1 + 2s, −s) from column to column, and of one from row to row."""

    across_columns: float = 0.0
    across_rows: float = 0.0
    noise_gain: float = 1.0  # by which the regulariser's weight must grow to keep up with the noise


def sharpening_for(grid: Grid, geometry: Geometry) -> Sharpening:
    """What turns the projection of a grid's means into that of the object."""
    width = min(grid.voxel_mm[1:]) / geometry.isocentre_column_mm
    # Parallel rows keep their place in the slices, where a mean is just what they measure.
    height = 0.0 if geometry.is_planar or geometry.is_parallel else grid.voxel_mm[0] / geometry.isocentre_row_mm
    across_columns = IN_PLANE_BOOST * SHARPENING * min(width, WIDEST_VOXEL) ** 2
    across_rows = SHARPENING * min(height, WIDEST_VOXEL) ** 2
    return Sharpening(across_columns, across_rows, 1 + NOISE_GAIN * across_columns / max(width, 1) ** 2)


def curvature_gains(sharpening: Sharpening, grid: Grid, geometry: Geometry) -> Floats:
    """For each slice, the factor by which sharpening can raise the data's curvature above its usual bound.

    That bound is tight only for a pattern that is even along the rays. Of those, slices that are high and low in turn
    gain most. Rays stay within one slice only near the plane of a circling source.
    """
    if not sharpening.across_rows or geometry.is_helical:
        return np.ones(grid.shape[0], np.float32)
    slice_mm = grid.voxel_mm[0]
    phase_a_row = math.pi * min(geometry.isocentre_row_mm / slice_mm, 1)
    gain = (1 + 2 * sharpening.across_rows * (1 - math.cos(phase_a_row))) ** 2
    heights_mm = np.abs(grid.centres_mm(0) - geometry.start_z_mm)
    radius_mm = min(np.multiply(grid.shape, grid.voxel_mm)[1:]) / 2
    slices_crossed = heights_mm / slice_mm * radius_mm / geometry.source_to_isocentre_mm
    return np.maximum(gain / (1 + slices_crossed**2), 1).astype(np.float32)


def has_partial_volumes(target: Grid, geometry: Geometry, oversample: int | None) -> bool:
    """False where the user keeps voxels whole that the rays could split, for an object made of them."""
    return oversample != 1 or min(target.voxel_mm[1:]) < RESOLVED_VOXEL * geometry.isocentre_column_mm
