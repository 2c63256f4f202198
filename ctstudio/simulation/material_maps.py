"""Two ways to say where materials lie: overlapping shapes, and voxels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ctstudio.backends.cpu.projector import make_projector
from ctstudio.backends.projector import z_last
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.material import Material
from ctstudio.physics.transport.medium import Medium, mixture_amounts
from ctstudio.preprocess.coarse_grid import coarsened
from ctstudio.simulation.exposure import Lengths
from ctstudio.simulation.phantom import samples_a_voxel
from ctstudio.simulation.shapes import Ellipsoid, rays_a_pixel, subsamples, view_rays
from ctstudio.simulation.transport_grid import VOXELS_ACROSS, scattering_reach_mm, transport_grid

BYTES_A_SAMPLE = 32  # of one plane, while its shapes are drawn
TRANSPORT_SAMPLES = 4  # along each axis of a voxel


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
        count = samples_a_voxel(grid)
        samples = count**2 * grid.shape[1] * grid.shape[2]
        require_memory(8 * grid.voxel_count + BYTES_A_SAMPLE * samples, what=f"a phantom in {grid}")
        means = np.zeros(grid.shape, np.float32)
        by_owner = np.append(by_material, 0.0)
        for number, owners in self._owners(grid, count):
            means[number] += by_owner[owners].mean(axis=(1, 3)) / count
        return means

    def medium(self, geometry: Geometry) -> Medium:
        """The shapes as the photons of this scan meet them."""
        grid, distinct = transport_grid(self.shapes, geometry), tuple(dict.fromkeys(self.materials))
        by_owner = np.array([*map(distinct.index, self.materials), -1])
        amounts = np.zeros((*grid.shape[1:], grid.shape[0], len(distinct)), np.float32)
        for number, owners in self._owners(grid, TRANSPORT_SAMPLES):
            is_filled = by_owner[owners][..., None] == np.arange(len(distinct))
            amounts[:, :, number] += is_filled.mean(axis=(1, 3)) / TRANSPORT_SAMPLES
        return Medium(grid, amounts, distinct)

    def _owners(self, grid: Grid, count: int) -> Iterator[tuple[int, Indices]]:
        """For each of `count` planes in each slice: the slice, and the shape at each ``[y, part, x, part]`` or -1."""
        z_mm, y_mm, x_mm = (subsamples(grid.centres_mm(axis), grid.voxel_mm[axis], count) for axis in range(3))
        for plane, height_mm in enumerate(z_mm):
            owners = np.full((y_mm.size, x_mm.size), -1)
            for owner, shape in enumerate(self.shapes):
                owners[shape.contains((x_mm, y_mm[:, None], height_mm))] = owner
            yield plane // count, owners.reshape(grid.shape[1], count, -1, count)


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
        if not np.diff(levels[order], prepend=0.0).all():
            raise InputError("two have the same value in this volume; leave one out", field="materials")
        _require_room(len(materials), grid)
        return cls(grid, mixture_amounts(values, levels[order]), tuple(materials[at] for at in order))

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

    def medium(self, geometry: Geometry) -> Medium:
        """The voxels as the photons of this scan meet them."""
        places = np.nonzero(self.amounts.any(axis=(0, 1)))
        spans = np.array([np.ptp(own) + 1 if own.size else 1 for own in places])
        width_mm = float(np.max(spans * self.grid.voxel_mm[1:]))
        grid, amounts = coarsened(np.moveaxis(self.amounts, 1, -1), self.grid, width_mm / VOXELS_ACROSS)
        if geometry.is_planar:  # its one slice fills the beam, whatever its own thickness and z
            low_mm, high_mm = scattering_reach_mm(geometry, width_mm)
            slices = math.ceil((high_mm - low_mm) / max(grid.voxel_mm[1:]))
            grid = Grid(
                shape=(slices, *grid.shape[1:]),
                voxel_mm=((high_mm - low_mm) / slices, *grid.voxel_mm[1:]),
                centre_mm=((low_mm + high_mm) / 2, *grid.centre_mm[1:]),
            )
            amounts = amounts.repeat(slices, axis=-1)
        return Medium(grid, np.moveaxis(amounts, 0, -1), self.materials)


def empty_amounts(materials: int, grid: Grid) -> Floats:
    _require_room(materials, grid)
    return np.zeros((materials, *grid.shape), np.float32)


def _require_room(materials: int, grid: Grid) -> None:
    require_memory(4 * materials * grid.voxel_count, what=f"a phantom of {materials} materials in {grid}")
