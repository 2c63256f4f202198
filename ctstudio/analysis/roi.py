"""Regions of interest, and what a volume holds in them."""

import math
from dataclasses import dataclass

import numpy as np

from ctstudio.analysis.sampling import PLANE_AXES, Point, values_like
from ctstudio.data.arrays import require_finite
from ctstudio.data.errors import require_choice, require_positive
from ctstudio.data.grid import Grid
from ctstudio.data.volume import Volume

SHAPES = ("circle", "rectangle", "sphere")


@dataclass(frozen=True, kw_only=True)
class Roi:
    """A circle or rectangle lies in the slice of `plane` that holds its centre.

    `half_sizes_mm` are vertical and horizontal in that plane; both are the radius of a round shape.
    """

    name: str
    shape: str
    plane: str
    centre_mm: Point
    half_sizes_mm: tuple[float, float]

    def __post_init__(self) -> None:
        require_choice(self.shape, SHAPES, "shape")
        require_choice(self.plane, PLANE_AXES, "plane")
        require_finite(self.centre_mm, "centre_mm")
        for size_mm in self.half_sizes_mm:
            require_positive(size_mm, "half_sizes_mm")

    def outline_mm(self, grid: Grid, plane: str, index: int) -> tuple[float, float] | None:
        """The half sizes of its cut with a slice of `grid`, if they meet."""
        normal = PLANE_AXES[plane][0]
        if self.shape != "sphere":
            return (
                self.half_sizes_mm
                if plane == self.plane and grid.index_at(normal, self.centre_mm[normal]) == index
                else None
            )
        squared_mm2 = self.half_sizes_mm[0] ** 2 - (grid.centres_mm(normal)[index] - self.centre_mm[normal]) ** 2
        return (math.sqrt(squared_mm2),) * 2 if squared_mm2 > 0 else None


@dataclass(frozen=True, kw_only=True)
class Statistics:
    """`sd` has n − 1 under the sum. `reference_mean` and `rmse` need a reference that covers the region."""

    voxels: int
    mean: float
    sd: float
    reference_mean: float
    rmse: float


def measure(roi: Roi, volume: Volume, reference: Volume | None = None) -> Statistics:
    """Over the voxels whose centres lie in the region. A figure that cannot be had is NaN."""
    grid, (normal, vertical, horizontal) = volume.grid, PLANE_AXES[roi.plane]
    reach_mm = {normal: roi.half_sizes_mm[0], vertical: roi.half_sizes_mm[0], horizontal: roi.half_sizes_mm[1]}
    box, offsets_mm = [], []
    for axis in range(3):
        from_centre_mm = grid.centres_mm(axis) - roi.centre_mm[axis]
        is_near = np.abs(from_centre_mm) <= reach_mm[axis]
        if axis == normal and roi.shape != "sphere":
            is_near = np.arange(grid.shape[axis]) == grid.index_at(axis, roi.centre_mm[axis])
            from_centre_mm = np.zeros_like(from_centre_mm)
        box.append(slice(int(is_near.argmax()), int(is_near.argmax() + is_near.sum())))
        offsets_mm.append(from_centre_mm[is_near])
    squared_mm2 = sum(np.square(offsets) for offsets in np.ix_(*offsets_mm))
    inside = np.asarray(squared_mm2 <= (math.inf if roi.shape == "rectangle" else roi.half_sizes_mm[0] ** 2))
    values = volume.values[tuple(box)][inside].astype(float)
    if not values.size:
        return Statistics(voxels=0, mean=math.nan, sd=math.nan, reference_mean=math.nan, rmse=math.nan)
    expected = np.array(math.nan) if reference is None else values_like(reference, volume, tuple(box))[inside]
    return Statistics(
        voxels=values.size,
        mean=float(values.mean()),
        sd=float(values.std(ddof=1)) if values.size > 1 else math.nan,
        reference_mean=float(expected.mean(dtype=float)),
        rmse=float(np.sqrt(np.mean((values - expected) ** 2))),
    )
