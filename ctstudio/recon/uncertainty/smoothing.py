"""The part of the error that comes from blur, and from the contrast that a regulariser takes away."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.uncertainty import MEAN_MM
from ctstudio.recon.uncertainty.local_means import blurred, local_mean, root_sum_of_squares

BLUR_RAYS = 0.6  # σ of a method's response to a point, in rays at the isocentre
# Total variation levels a structure by its weight times its outline over its area, and the weight follows the noise.
LEVELLING = 0.7  # for a structure as wide as the mean, in standard deviations of that mean's noise


def smoothing_sd(values: Floats, grid: Grid, geometry: Geometry, noise_sd: Floats, smoothing: float) -> Floats:
    """`smoothing` scales the regulariser, and is zero for a method that has none."""
    means = local_mean(values, grid)
    ray_mm = np.array([geometry.isocentre_row_mm, geometry.isocentre_column_mm, geometry.isocentre_column_mm])
    # Blur moves a mean by half its variance times the curvature. Differences over a voxel hold where it is narrower.
    wide_mm = np.maximum(BLUR_RAYS * ray_mm, grid.voxel_mm)
    spilt = np.zeros_like(means)
    for axis, own_mm in enumerate(np.diag(wide_mm)):
        spilt += (blurred(means, grid, own_mm) - means) * np.float32((BLUR_RAYS * ray_mm[axis] / wide_mm[axis]) ** 2)
    contrast = np.abs(means - blurred(means, grid, MEAN_MM / 2))
    levelled = np.minimum(np.float32(LEVELLING * smoothing) * noise_sd, contrast * np.float32(max(smoothing, 1)))
    return np.sqrt(local_mean(root_sum_of_squares(spilt, levelled) ** 2, grid))
