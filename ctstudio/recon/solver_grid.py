"""The grid that a method works on: the user's, made finer and large enough for the object."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.resampling import block_means, block_sums
from ctstudio.common.threads import in_chunks
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.preprocess.object_support import ObjectSupport

Scalar = TypeVar("Scalar", bound=np.generic)
LARGEST_RADIUS = 0.85  # of the source's distance from the axis
RINGING_VOXEL, COARSEST_VOXEL = 0.75, 1.05  # in detector pixels at the isocentre
QUICK_VOXEL_VIEWS = 1e9
MOST_OVERSAMPLING = 4
VOXEL_BUDGET, VOXEL_VIEW_BUDGET = 1 << 24, 2.5e9  # automatic oversampling stops here, where it would cost minutes


@dataclass(frozen=True, eq=False)
class SolverGrid:
    """The grid that is solved on, and where the user's lies in it.

    `grid` holds `target` from its voxel `start`, each target voxel split by `factors`.
    """

    target: Grid
    grid: Grid
    factors: tuple[int, ...]
    start: tuple[int, ...]

    def to_target(
        self, image: Floats, convert: Callable[[Floats], Floats] = np.asarray, known: Mask | None = None
    ) -> Floats:
        """Convert a ``[y, x, z]`` image, and average it onto the target, as ``[z, y, x]``.

        A target voxel is the mean of those of its parts that are `known`; by default, all.
        """
        cell, values = (*self.factors[1:], self.factors[0]), np.empty(self.target.shape, np.float32)
        image, known = self.crop(image), None if known is None else self.crop(known)

        def fill(rows: slice) -> None:
            planes = slice(rows.start * cell[0], rows.stop * cell[0])
            if known is None:
                means = block_means(convert(image[planes]), cell)
            else:
                parts = block_sums(known[planes].astype(np.float32), cell)
                means = block_sums(convert(image[planes]) * known[planes], cell) / np.maximum(parts, 1)
            values[:, rows] = np.moveaxis(means, -1, 0)

        in_chunks(fill, self.target.shape[1], cell[0] * image[0].size)
        return values

    def crop(self, image: NDArray[Scalar]) -> NDArray[Scalar]:
        """The part of a ``[y, x, z]`` image that lies in the target."""
        return image[self._span(1), self._span(2), self._span(0)]

    def support(self, geometry: Geometry, field_radius_mm: float, object_support: ObjectSupport) -> Mask:
        """The ``[y, x]`` columns to solve for: the object, and the target where anything can lie."""
        radii_mm = self.grid.radii_mm()
        support = object_support.holds(self.grid)
        in_target = self._span(1), self._span(2)
        support[in_target] |= (radii_mm[in_target] <= field_radius_mm) | (object_support.overhang_mm > 0)
        return support & within_orbit(geometry, radii_mm)

    def _span(self, axis: int) -> slice:
        return slice(self.start[axis], self.start[axis] + self.target.shape[axis] * self.factors[axis])


def finest(geometries: Sequence[Geometry]) -> Geometry:
    """The geometry whose columns are narrowest at the isocentre."""
    return min(geometries, key=lambda geometry: geometry.isocentre_column_mm)


def within_orbit(geometry: Geometry, radii_mm: Floats) -> Mask:
    return geometry.is_parallel | (radii_mm < LARGEST_RADIUS * geometry.source_to_isocentre_mm)


def make_solver_grid(target: Grid, factors: tuple[int, ...], bounds_mm: list[tuple[float, float]]) -> SolverGrid:
    """Split the target's voxels by `factors`, and add more until they cover `bounds_mm`."""
    shape, voxel_mm, centre_mm, start = [], [], [], []
    for axis, (factor, (low_mm, high_mm)) in enumerate(zip(factors, bounds_mm, strict=True)):
        size_mm = target.voxel_mm[axis] / factor
        own_low_mm, own_high_mm = target.bounds_mm(axis)
        before = max(0, math.ceil((own_low_mm - low_mm) / size_mm - 1e-6))
        after = max(0, math.ceil((high_mm - own_high_mm) / size_mm - 1e-6))
        shape.append(before + target.shape[axis] * factor + after)
        voxel_mm.append(size_mm)
        centre_mm.append(target.centre_mm[axis] + (after - before) * size_mm / 2)
        start.append(before)
    grid = Grid(shape=tuple(shape), voxel_mm=tuple(voxel_mm), centre_mm=tuple(centre_mm))
    return SolverGrid(target, grid, factors, tuple(start))


def target_solver_grid(target: Grid, oversample: int) -> SolverGrid:
    """A solver grid with no margin, for a method that treats each voxel on its own."""
    return make_solver_grid(target, (1, oversample, oversample), [target.bounds_mm(axis) for axis in range(3)])


def object_solver_grid(
    target: Grid, geometry: Geometry, object_support: ObjectSupport, oversample: int | None
) -> SolverGrid:
    """A solver grid that holds the whole object, as a fit to the rays needs."""
    bounds_mm = [object_support.bounds_mm(axis) for axis in range(3)]
    if geometry.is_planar:
        bounds_mm[0] = target.bounds_mm(0)
    if oversample:
        return make_solver_grid(target, (1, oversample, oversample), bounds_mm)
    # Voxels coarser than the rays cannot fit an edge, and the misfit spreads as streaks.
    across = max(target.voxel_mm[1:]) / geometry.isocentre_column_mm
    along = 0.0 if geometry.is_planar else target.voxel_mm[0] / geometry.isocentre_row_mm

    def split(along_z: int, in_plane: int) -> SolverGrid:
        return make_solver_grid(target, (along_z, in_plane, in_plane), bounds_mm)

    # Voxels as large as the rays still fit edges less well than finer ones, which are used where that is quick.
    for along_z in (_factor(along, RINGING_VOXEL), _factor(along, COARSEST_VOXEL)):
        solver_grid = split(along_z, _factor(across, RINGING_VOXEL))
        if solver_grid.grid.voxel_count <= min(QUICK_VOXEL_VIEWS / geometry.views, VOXEL_BUDGET):
            return solver_grid
    in_plane = _factor(across, COARSEST_VOXEL)
    budget = min(VOXEL_VIEW_BUDGET / geometry.views, VOXEL_BUDGET)
    while split(along_z, in_plane).grid.voxel_count > budget and max(along_z, in_plane) > 1:
        along_z, in_plane = (along_z, in_plane - 1) if in_plane >= along_z else (along_z - 1, in_plane)
    return split(along_z, in_plane)


def _factor(voxel_in_pixels: float, largest_unsplit: float) -> int:
    if voxel_in_pixels <= largest_unsplit:
        return 1
    return min(max(math.ceil(voxel_in_pixels / COARSEST_VOXEL), 2), MOST_OVERSAMPLING)
