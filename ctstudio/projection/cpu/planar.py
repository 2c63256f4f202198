"""The projector for one slice. Up to four basis images ride in the lanes of one vector."""

import math

import numpy as np

from ctstudio.compute.simd import load4, store
from ctstudio.compute.threads import in_ranges, kernel
from ctstudio.data.arrays import Floats, Indices, Mask
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid
from ctstudio.projection.cpu.footprints import (
    TAPS_A_PASS,
    TILE_SIZE,
    Fan,
    Footprints,
    Tiles,
    checked_views,
    compute_footprints,
    make_fan,
    make_footprints,
    make_tiles,
)

BASES = 4


class PlanarProjector:
    def __init__(self, geometry: Geometry, grid: Grid, support: Mask) -> None:
        self._plane_shape = grid.shape[1:]
        self._tiles = _shuffled(make_tiles(grid, support))
        self._fan = make_fan(geometry, grid, self._tiles)
        self._columns = slice(self._fan.margin, self._fan.end)

    def forward(self, images: Floats, views: Indices) -> Floats:
        planes = np.ascontiguousarray(images, np.float32).reshape(len(images), math.prod(self._plane_shape))
        views = checked_views(views, self._fan)
        groups = [self._forward(planes[at : at + BASES], views) for at in range(0, len(planes), BASES)]
        return np.concatenate(groups)[:, :, None, :]

    def back(self, projections: Floats, views: Indices) -> Floats:
        return self._back(projections, views, for_fbp=False)

    def back_filtered(self, projections: Floats, views: Indices) -> Floats:
        return self._back(projections, views, for_fbp=True)

    def _forward(self, planes: Floats, views: Indices) -> Floats:
        rows = np.zeros((views.size, self._fan.stride, BASES), np.float32)

        def work(start: int, stop: int) -> None:
            scratch = make_footprints(self._fan), np.zeros((TILE_SIZE, BASES), np.float32)
            _forward(planes, self._tiles, self._fan, views[start:stop], rows[start:stop], *scratch)

        in_ranges(work, views.size)
        return np.ascontiguousarray(np.moveaxis(rows[:, self._columns, : len(planes)], -1, 0))

    def _back(self, projections: Floats, views: Indices, *, for_fbp: bool) -> Floats:
        views = checked_views(views, self._fan)
        planes = np.zeros((len(projections), math.prod(self._plane_shape)), np.float32)
        for at in range(0, len(planes), BASES):
            self._back_into(planes[at : at + BASES], projections[at : at + BASES, :, 0], views, for_fbp)
        return planes.reshape(len(planes), *self._plane_shape, 1)

    def _back_into(self, planes: Floats, sinograms: Floats, views: Indices, for_fbp: bool) -> None:
        rows = np.zeros((views.size, self._fan.stride, BASES), np.float32)
        rows[:, self._columns, : len(planes)] = np.moveaxis(sinograms, 0, -1)

        def work(start: int, stop: int) -> None:
            scratch = make_footprints(self._fan), np.zeros((TILE_SIZE, BASES), np.float32)
            _back(planes, self._tiles, start, stop, self._fan, views, rows, for_fbp, *scratch)

        in_ranges(work, self._tiles.sizes.size)


def _shuffled(tiles: Tiles) -> Tiles:
    """Scatter each tile's order: neighbours along a ray would queue for the same column."""
    random = np.random.default_rng(0)
    order = np.array([np.resize(random.permutation(count), TILE_SIZE) for count in tiles.sizes], np.intp)
    places = np.arange(tiles.sizes.size)[:, None], order.reshape(-1, TILE_SIZE)
    return Tiles(tiles.x_mm[places], tiles.y_mm[places], tiles.columns[places], tiles.sizes)


@kernel
def _forward(
    planes: Floats, tiles: Tiles, fan: Fan, views: Indices, rows: Floats, prints: Footprints, voxels: Floats
) -> None:
    for tile in range(tiles.sizes.size):
        is_empty = True
        for voxel in range(tiles.sizes[tile]):
            for basis in range(planes.shape[0]):
                voxels[voxel, basis] = planes[basis, tiles.columns[tile, voxel]]
                is_empty &= voxels[voxel, basis] == 0
        if is_empty:
            continue
        for slot in range(views.size):
            for tap_pass in range(compute_footprints(tiles, tile, fan, views[slot], False, prints)):
                weights = prints.weights[tap_pass * TAPS_A_PASS :]
                origin = slot * fan.stride + tap_pass * TAPS_A_PASS
                for voxel in range(np.uintp(tiles.sizes[tile])):
                    value = load4(voxels, np.intp(voxel) * BASES)
                    at = (origin + prints.first[voxel]) * BASES
                    for tap in range(TAPS_A_PASS):
                        store(rows, at, load4(rows, at) + value * weights[tap, voxel])
                        at += BASES


@kernel
def _back(
    planes: Floats,
    tiles: Tiles,
    first_tile: int,
    last_tile: int,
    fan: Fan,
    views: Indices,
    rows: Floats,
    for_fbp: bool,
    prints: Footprints,
    voxels: Floats,
) -> None:
    for tile in range(first_tile, last_tile):
        voxels[:] = 0
        for slot in range(views.size):
            for tap_pass in range(compute_footprints(tiles, tile, fan, views[slot], for_fbp, prints)):
                weights = prints.weights[tap_pass * TAPS_A_PASS :]
                origin = slot * fan.stride + tap_pass * TAPS_A_PASS
                for voxel in range(np.uintp(tiles.sizes[tile])):
                    total = load4(voxels, np.intp(voxel) * BASES)
                    at = (origin + prints.first[voxel]) * BASES
                    for tap in range(TAPS_A_PASS):
                        total += load4(rows, at + tap * BASES) * weights[tap, voxel]
                    store(voxels, np.intp(voxel) * BASES, total)
        for voxel in range(tiles.sizes[tile]):
            for basis in range(planes.shape[0]):
                planes[basis, tiles.columns[tile, voxel]] = voxels[voxel, basis]
