"""The projector for one slice.

One vector holds four taps of two basis images, so a voxel costs one multiply-add. For that, each
detector column keeps a cell of eight floats: its own value and its next three neighbours', twice.
"""

import math
from typing import NamedTuple

import numpy as np

from ctstudio.backends.cpu.buffers import aligned_zeros, clear
from ctstudio.backends.cpu.footprints import (
    ROW,
    TILE_SIZE,
    Footprints,
    Tiles,
    compute_footprints,
    make_footprints,
    make_tiles,
)
from ctstudio.backends.cpu.simd import load4_twice, load8, store, store_interleaved
from ctstudio.backends.fan import Fan, checked_views, make_fan, outer_radius_mm
from ctstudio.backends.vector_width import LANES
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.threads import in_ranges, inlined, kernel
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

TAPS = 4
VIEWS_A_BATCH = 120  # bounds the cells, which are eight times the size of the sinogram


class PlanarScratch(NamedTuple):
    """One thread's scratch space for the one-row projector."""

    prints: Footprints
    weights: Floats  # [voxel, tap]
    voxels: Floats  # [pair of bases, voxel, basis of the pair, tap]


class PlanarProjector:
    """The CPU's projector for one detector row."""

    def __init__(self, geometry: Geometry, grid: Grid, support: Mask) -> None:
        self._plane_shape = grid.shape[1:]
        self._tiles = _shuffled(make_tiles(grid, support))
        self._fan = make_fan(geometry, grid, outer_radius_mm(grid, support))

    def forward(self, images: Floats, views: Indices) -> Floats:
        planes = np.ascontiguousarray(images, np.float32).reshape(len(images), math.prod(self._plane_shape))
        views, fan = checked_views(views, self._fan), self._fan
        projections = np.zeros((len(planes), views.size, 1, fan.end - fan.margin), np.float32)

        def work(start: int, stop: int) -> None:
            cells = self._cells(len(planes), stop - start)
            _forward(planes, self._tiles, fan, views[start:stop], cells, self._scratch(len(cells)))
            for basis, tap in np.ndindex(len(planes), TAPS):
                projections[basis, start:stop, 0] += self._columns(cells, basis, tap)

        in_ranges(work, views.size, per_thread=-(-views.size // VIEWS_A_BATCH))
        return projections

    def back(self, projections: Floats, views: Indices, out: Floats | None = None) -> Floats:
        images = np.empty((len(projections), *self._plane_shape, 1), np.float32) if out is None else out
        images.fill(0)
        self.add_back(projections, views, images)
        return images

    def add_back(self, projections: Floats, views: Indices, images: Floats) -> None:
        self._add_back(projections, views, images, for_fbp=False)

    def add_back_filtered(self, projections: Floats, views: Indices, image: Floats) -> None:
        self._add_back(projections[None], views, image[None], for_fbp=True)

    def _add_back(self, projections: Floats, views: Indices, images: Floats, *, for_fbp: bool) -> None:
        views = checked_views(views, self._fan)
        planes = np.reshape(images, (len(projections), math.prod(self._plane_shape)), copy=False)
        for start in range(0, views.size, VIEWS_A_BATCH):
            batch = slice(start, start + VIEWS_A_BATCH)
            self._back_into(planes, projections[:, batch], views[batch], for_fbp)

    def _back_into(self, planes: Floats, projections: Floats, views: Indices, for_fbp: bool) -> None:
        cells = self._cells(len(planes), views.size)
        for basis, tap in np.ndindex(len(planes), TAPS):
            self._columns(cells, basis, tap)[:] = projections[basis, :, 0]

        def work(start: int, stop: int) -> None:
            _back(planes, self._tiles, start, stop, self._fan, views, cells, for_fbp, self._scratch(len(cells)))

        in_ranges(work, self._tiles.sizes.size, per_thread=2)

    def _cells(self, bases: int, views: int) -> Floats:
        return aligned_zeros((bases + 1) // 2, views, self._fan.stride, 2, TAPS)

    def _columns(self, cells: Floats, basis: int, tap: int) -> Floats:
        """The ``[view, column]`` places in `cells` that stand for the real columns at one tap."""
        return cells[basis // 2, :, self._fan.margin - tap : self._fan.end - tap, basis % 2, tap]

    def _scratch(self, pairs: int) -> PlanarScratch:
        voxels = aligned_zeros(pairs, TILE_SIZE, 2, TAPS)
        return PlanarScratch(make_footprints(self._fan), aligned_zeros(TILE_SIZE, TAPS), voxels)


def _shuffled(tiles: Tiles) -> Tiles:
    """Scatter each tile's order: neighbours along a ray would queue for the same column."""
    random = np.random.default_rng(0)
    order = np.array([np.resize(random.permutation(size), TILE_SIZE) for size in tiles.sizes], np.intp)
    places = np.arange(tiles.sizes.size)[:, None], order.reshape(-1, TILE_SIZE)
    return Tiles(tiles.x_mm[places], tiles.y_mm[places], tiles.columns[places], tiles.sizes)


@inlined
def _exchange(
    forward: bool,
    tiles: Tiles,
    tile: int,
    fan: Fan,
    views: Indices,
    cells: Floats,
    for_fbp: bool,
    scratch: PlanarScratch,
) -> None:
    """Add a tile's voxels into the cells of each view, or the cells into the voxels."""
    prints, weights, voxels, size = scratch.prints, scratch.weights, scratch.voxels, tiles.sizes[tile]
    for slot in range(views.size):
        for tap in range(0, TAPS * compute_footprints(tiles, tile, fan, views[slot], for_fbp, TAPS, prints), TAPS):
            for voxel in range(0, size, LANES):
                at = tap * ROW + voxel
                first, second = load8(prints.weights, at), load8(prints.weights, at + ROW)
                third, fourth = load8(prints.weights, at + 2 * ROW), load8(prints.weights, at + 3 * ROW)
                store_interleaved(weights, voxel * TAPS, first, second, third, fourth)
            for pair in range(cells.shape[0]):
                row, values = cells[pair, slot, tap:], voxels[pair]
                for group in range(0, size, LANES):
                    for lane in range(LANES):
                        weight = load4_twice(weights, (group + lane % 4 * 2 + lane // 4) * TAPS)
                        cell, own = prints.first[group + lane] * LANES, (group + lane) * LANES
                        if forward:
                            store(row, cell, load8(row, cell) + load8(values, own) * weight)
                        else:
                            store(values, own, load8(values, own) + load8(row, cell) * weight)


@kernel
def _forward(planes: Floats, tiles: Tiles, fan: Fan, views: Indices, cells: Floats, scratch: PlanarScratch) -> None:
    for tile in range(tiles.sizes.size):
        clear(scratch.voxels, scratch.voxels.size)  # the last group of eight may run past the tile
        is_empty = True
        for basis in range(planes.shape[0]):
            for voxel in range(tiles.sizes[tile]):
                value = planes[basis, tiles.columns[tile, voxel]]
                is_empty &= value == 0
                for tap in range(TAPS):
                    scratch.voxels[basis // 2, voxel, basis % 2, tap] = value
        if not is_empty:
            _exchange(True, tiles, tile, fan, views, cells, False, scratch)


@kernel
def _back(
    planes: Floats,
    tiles: Tiles,
    first_tile: int,
    last_tile: int,
    fan: Fan,
    views: Indices,
    cells: Floats,
    for_fbp: bool,
    scratch: PlanarScratch,
) -> None:
    for tile in range(first_tile, last_tile):
        clear(scratch.voxels, scratch.voxels.size)
        _exchange(False, tiles, tile, fan, views, cells, for_fbp, scratch)
        for basis in range(planes.shape[0]):
            for voxel in range(tiles.sizes[tile]):
                taps = scratch.voxels[basis // 2, voxel, basis % 2]
                planes[basis, tiles.columns[tile, voxel]] += (taps[0] + taps[1]) + (taps[2] + taps[3])
