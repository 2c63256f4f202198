"""How fast the slowest part of an image is still moving.

Between two metal hips, few photons pass, and the density creeps for tens of epochs after all else
has settled. That region is too small to show in the change of the whole image.
"""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import block_means
from ctstudio.core.grid import Grid

REGION_MM, REGION_VOXELS = 12.0, 4  # a side is about the larger; an edge that sharpens leaves such a mean alone
SETTLED_DRIFT = 1e-3  # about four times as much is then still to come
NEARLY_SETTLED_DRIFT = 2e-3


class RegionalConvergence:
    """Watches the part of ``[y, x, z]`` images on `grid` that lies in `target` and in the field of view."""

    def __init__(self, grid: Grid, target: Grid, field_radius_mm: float, image: Floats) -> None:
        side_mm = max(REGION_MM, REGION_VOXELS * min(target.voxel_mm[1:]))
        self._window, self._region = zip(*(_along(axis, grid, target, side_mm) for axis in (1, 2, 0)), strict=True)
        self._in_field = block_means(grid.radii_mm()[self._window[:2]], self._region[:2]) <= field_radius_mm
        self._last = self._before_last = self._means(image)

    def after_epoch(self, image: Floats) -> float:
        """The largest change of a region's mean, as a share of water or of that mean, whichever is more.

        Where few rays pass, a mean can swing to and fro for ever. That does not count.
        """
        means = self._means(image)
        changes = np.minimum(np.abs(means - self._last), np.abs(means - self._before_last))
        self._before_last, self._last = self._last, means
        return float((changes / np.maximum(means, 1)).max(initial=0))

    def _means(self, image: Floats) -> Floats:
        return block_means(image[self._window], self._region)[self._in_field]


def _along(axis: int, grid: Grid, target: Grid, side_mm: float) -> tuple[slice, int]:
    """The target's voxels, and how many of them a region has."""
    first, end = np.searchsorted(grid.centres_mm(axis), target.bounds_mm(axis))
    first = min(first, grid.shape[axis] - 1)
    count = max(end - first, 1)
    regions = max(round(count * grid.voxel_mm[axis] / max(side_mm, grid.voxel_mm[axis])), 1)
    size = count // regions
    return slice(first + count % size // 2, first + count), size
