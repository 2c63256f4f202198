"""The projector for one slice.

Each lane of a vector is a voxel, which takes four taps at a time. In the forward projection each detector column keeps
a cell of four floats, for itself and its next three neighbours, because sums that overlap only in part would stall.
Several basis images go two at a time, with their cells side by side, since a store costs the same either way.
"""

import math

import numpy as np

from ctstudio.backends.cpu.buffers import aligned_zeros, clear
from ctstudio.backends.cpu.footprints import (
    ROW,
    TILE_SIZE,
    Footprints,
    Tiles,
    area_before,
    make_footprints,
    make_tiles,
    place_trapezoids,
)
from ctstudio.backends.cpu.simd import WIDE, Vector, load_wide, splat_wide, store
from ctstudio.backends.cpu.taps import TAPS, gather_taps, scatter_taps, scatter_taps_twice
from ctstudio.backends.fan import Fan, checked_views, make_fan, outer_radius_mm
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.threads import in_ranges, inlined, kernel
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

VIEWS_A_BATCH = 120  # whose cells stay in the cache while the tiles go by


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

        pairs, is_single = (len(planes) + 1) // 2, len(planes) == 1

        def work(start: int, stop: int) -> None:
            cells = aligned_zeros(pairs, stop - start, fan.stride, 1 if is_single else 2, TAPS)
            voxels = aligned_zeros(1, ROW, 1, 1) if is_single else aligned_zeros(pairs, ROW, 2, TAPS)
            _forward(planes, self._tiles, fan, views[start:stop], cells, make_footprints(), voxels)
            for basis, tap in np.ndindex(len(planes), TAPS):
                columns = slice(fan.margin - tap, fan.end - tap)
                projections[basis, start:stop, 0] += cells[basis // 2, :, columns, basis % 2, tap]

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
        views, fan = checked_views(views, self._fan), self._fan
        planes = np.reshape(images, (len(projections), math.prod(self._plane_shape)), copy=False)
        rows = np.zeros((len(planes), views.size, fan.stride), np.float32)
        rows[..., fan.margin : fan.end] = projections[:, :, 0]

        def work(start: int, stop: int) -> None:
            prints, voxels = make_footprints(), aligned_zeros(len(planes), ROW)
            _back(planes, self._tiles, start, stop, fan, views, rows, for_fbp, prints, voxels)

        in_ranges(work, self._tiles.sizes.size, per_thread=4)


def _shuffled(tiles: Tiles) -> Tiles:
    """Scatter each tile's order: neighbours along a ray would queue for the same column."""
    random = np.random.default_rng(0)
    order = np.array([np.resize(random.permutation(size), TILE_SIZE) for size in tiles.sizes], np.intp)
    places = np.arange(tiles.sizes.size)[:, None], order.reshape(-1, TILE_SIZE)
    return Tiles(tiles.x_mm[places], tiles.y_mm[places], tiles.columns[places], tiles.sizes)


@inlined
def _weights(prints: Footprints, at: int, tap: int, taps: int) -> tuple[Vector, ...]:
    """Four weights from `tap` on. They go straight into the exchange, whose loads and stores then hide their cost."""
    start = area_before(prints, at, tap, taps) if tap else splat_wide(0.0)
    one, two = area_before(prints, at, tap + 1, taps), area_before(prints, at, tap + 2, taps)
    three, four = area_before(prints, at, tap + 3, taps), area_before(prints, at, tap + 4, taps)
    return one - start, two - one, three - two, four - three


@kernel
def _forward(
    planes: Floats, tiles: Tiles, fan: Fan, views: Indices, cells: Floats, prints: Footprints, voxels: Floats
) -> None:
    for tile in range(tiles.sizes.size):
        clear(voxels, voxels.size)  # the last vector may run past the tile
        size, is_empty = tiles.sizes[tile], True
        for basis in range(len(planes)):
            for voxel in range(size):
                value = planes[basis, tiles.columns[tile, voxel]]
                is_empty &= value == 0
                for tap in range(voxels.shape[3]):
                    voxels[basis // 2, voxel, basis % 2, tap] = value
        if is_empty:
            continue
        for slot in range(views.size):
            taps = place_trapezoids(tiles, tile, fan, views[slot], False, prints)
            for tap in range(0, taps, TAPS):
                for at in range(0, size, WIDE):
                    a, b, c, d = _weights(prints, at, tap, taps)
                    if len(planes) == 1:
                        one = load_wide(voxels, at)
                        scatter_taps(cells[0, slot, tap:], prints.first, at, (a * one, b * one, c * one, d * one))
                        continue
                    for pair in range(len(cells)):
                        scatter_taps_twice(cells[pair, slot, tap:], prints.first, at, (a, b, c, d), voxels[pair])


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
        clear(voxels, voxels.size)
        size = tiles.sizes[tile]
        for slot in range(views.size):
            taps = place_trapezoids(tiles, tile, fan, views[slot], for_fbp, prints)
            for tap in range(0, taps, TAPS):
                for at in range(0, size, WIDE):
                    a, b, c, d = _weights(prints, at, tap, taps)
                    for basis in range(len(planes)):
                        read = gather_taps(rows[basis, slot, tap:], prints.first, at)
                        seen = a * read[0] + b * read[1] + c * read[2] + d * read[3]
                        store(voxels, basis * ROW + at, load_wide(voxels, basis * ROW + at) + seen)
        for basis in range(len(planes)):
            for voxel in range(size):
                planes[basis, tiles.columns[tile, voxel]] += voxels[basis, voxel]
