"""Two ways to say where materials lie: overlapping shapes, and voxels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ctstudio.backends.cpu.projector import make_projector
from ctstudio.backends.projector import z_last
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.material import Material
from ctstudio.simulation.exposure import Lengths
from ctstudio.simulation.phantom import samples_a_voxel
from ctstudio.simulation.shapes import Ellipsoid, rays_a_pixel, subsamples, view_rays


@dataclass(frozen=True)
class ShapeMap:
    """Shapes in vacuum, each of one material. Where they overlap, the later one replaces the earlier."""

    shapes: tuple[Ellipsoid, ...]
    materials: tuple[Material, ...]

    def lengths_mm(self, geometry: Geometry) -> Lengths:
        """Exact lengths. The surfaces cut each ray into pieces, and a piece belongs to the last shape that holds it."""

        def of_view(view: int) -> Floats:
            rays = view_rays(geometry, view, *rays_a_pixel(geometry))
            crossings = np.array([np.broadcast_arrays(*shape.crossings_mm(*rays)) for shape in self.shapes])
            cuts = np.sort(crossings.reshape(-1, *crossings.shape[2:]), axis=0)
            middles, unclaimed_mm = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts, axis=0)
            lengths_mm = []
            for enter, leave in crossings[::-1]:
                is_inside = (middles > enter) & (middles < leave)
                lengths_mm.append(unclaimed_mm.sum(axis=0, where=is_inside))
                unclaimed_mm[is_inside] = 0
            return np.stack(lengths_mm[::-1], axis=-1, dtype=np.float32)

        return of_view

    def voxel_means(self, by_material: Floats, grid: Grid) -> Floats:
        """The mean in each voxel of what has one value in each material, and is zero in vacuum."""
        count, means = samples_a_voxel(grid), np.zeros(grid.shape, np.float32)
        z_mm, y_mm, x_mm = (subsamples(grid.centres_mm(axis), grid.voxel_mm[axis], count) for axis in range(3))
        for number, height_mm in enumerate(z_mm):
            fine = np.zeros((y_mm.size, x_mm.size))
            for shape, value in zip(self.shapes, by_material, strict=True):
                fine[shape.contains((x_mm, y_mm[:, None], height_mm))] = value
            means[number // count] += fine.reshape(grid.shape[1], count, -1, count).mean(axis=(1, 3)) / count
        return means


@dataclass(frozen=True, eq=False)
class VoxelMap:
    """Voxels, with the amount of each material in each. An amount of one fills a voxel at the material's density."""

    grid: Grid
    amounts: Floats  # [material, z, y, x]
    materials: tuple[Material, ...]

    @classmethod
    def of_mixtures(cls, values: Floats, grid: Grid, materials: Sequence[Material], levels: Floats) -> "VoxelMap":
        """Make each voxel a mixture of the two materials whose `levels` lie on either side of its value.

        Vacuum is zero. Beyond the highest level, that material is compressed.
        """
        order = np.argsort(levels)
        corners = np.array([0.0, *levels[order]])
        if not np.diff(corners).all():
            raise InputError("two have the same value in this volume; leave one out", field="materials")
        amounts = empty_amounts(len(materials), grid)
        for amount, at_corners in zip(amounts, np.eye(corners.size)[1:], strict=True):
            amount[:] = np.interp(values, corners, at_corners)
        amounts[-1] *= np.maximum(values / corners[-1], 1)
        return cls(grid, amounts, tuple(materials[at] for at in order))

    def lengths_mm(self, geometry: Geometry) -> Lengths:
        """Lengths by the projector, as the mean over each pixel."""
        projector, views = make_projector(geometry, self.grid), np.arange(geometry.views)
        shape = (*geometry.shape, len(self.materials))
        require_memory(4 * np.prod(shape, dtype=float), what="the projection of every material")
        lengths_mm = np.empty(shape, np.float32)
        for number, amount in enumerate(self.amounts):
            lengths_mm[..., number] = projector.forward(z_last(amount)[None], views)[0]
        return lengths_mm.__getitem__

    def voxel_means(self, by_material: Floats, grid: Grid) -> Floats:
        """The value in each voxel of what has one value in each material, and is zero in vacuum."""
        if grid != self.grid:
            raise InputError(f"must be the phantom's own, of {self.grid}", field="grid")
        return np.tensordot(by_material.astype(np.float32), self.amounts, 1)


def empty_amounts(materials: int, grid: Grid) -> Floats:
    require_memory(4 * materials * grid.voxel_count, what=f"a phantom of {materials} materials in {grid}")
    return np.zeros((materials, *grid.shape), np.float32)
