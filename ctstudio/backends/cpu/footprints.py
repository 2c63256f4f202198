"""The shadow that each voxel casts across the detector's columns.

It is the trapezoid of Long, Fessler and Balter (IEEE TMI 29, 2010), here the convolution of
the shadows of the voxel's two sides, integrated over each column. Forward and back projection
both take their weights from `area_before`, which is what makes the adjoint exact.
"""

from typing import NamedTuple

import numpy as np

from ctstudio.backends.cpu import simd
from ctstudio.backends.cpu.buffers import aligned_zeros
from ctstudio.backends.cpu.simd import WIDE, Vector, load_wide, store
from ctstudio.backends.fan import CURVED, PARALLEL, Fan
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.threads import inlined, kernel
from ctstudio.core.grid import Grid

TILE_SIDE = 32
TILE_SIZE = TILE_SIDE**2
# Floats in a row of scratch. Rows 4096 bytes apart would compete for the same cache sets.
ROW = TILE_SIZE + 9 * 16
# A trapezoid: its start within its first column, the two sides' shadows, its area over their
# product, and its area. Each is the offset of a row.
_START, _LONG, _SHORT, _SCALE, _AREA = range(0, 5 * ROW, ROW)


class Tiles(NamedTuple):
    """Voxel columns in square groups that stay in the cache while the views go by."""

    x_mm: Floats  # [tile, place]; unused places repeat the tile's own voxels
    y_mm: Floats
    columns: Indices  # into the flattened [y, x] plane
    sizes: Indices  # [tile]


class Footprints(NamedTuple):
    """One thread's scratch space for the footprints of one tile in one view."""

    first: Indices  # [voxel], the first padded column touched
    depth_mm: Floats  # [voxel], the distance from the source that sets magnification in z
    shape: Floats  # [5, voxel], as listed above


def make_tiles(grid: Grid, support: Mask) -> Tiles:
    plane = np.where(support, np.arange(support.size).reshape(support.shape), -1)
    plane = np.pad(plane, [(0, -length % TILE_SIDE) for length in plane.shape], constant_values=-1)
    squares = plane.reshape(-1, TILE_SIDE, plane.shape[1] // TILE_SIDE, TILE_SIDE).swapaxes(1, 2)
    members = [square[square >= 0] for square in squares.reshape(-1, TILE_SIZE) if square.max() >= 0]
    index = np.array([np.resize(tile, TILE_SIZE) for tile in members], np.intp).reshape(-1, TILE_SIZE)
    y, x = np.divmod(index, grid.shape[2])
    return Tiles(
        x_mm=grid.centres_mm(2)[x].astype(np.float32),
        y_mm=grid.centres_mm(1)[y].astype(np.float32),
        columns=index,
        sizes=np.array([tile.size for tile in members], np.intp),
    )


def make_footprints() -> Footprints:
    return Footprints(
        first=aligned_zeros(ROW).view(np.int32),
        depth_mm=aligned_zeros(ROW),
        shape=aligned_zeros(5, ROW),
    )


@inlined
def _angle(sideways: Vector, forwards: Vector, distance: Vector) -> Vector:
    """Arctangent by its series at the half angle: within 3e-6 rad up to 60°."""
    tangent = sideways / (forwards + distance)
    square = tangent * tangent
    series = square * (1 / 17) - 1 / 15
    for coefficient in (1 / 13, -1 / 11, 1 / 9, -1 / 7, 1 / 5, -1 / 3, 1.0):
        series = series * square + coefficient
    return 2.0 * tangent * series


@inlined
def _locate(fan: Fan, cosine: Vector, sine: Vector, source_mm: Vector, x: Vector, y: Vector) -> tuple[Vector, ...]:
    """Return the position u from the central ray, du/dx, du/dy, |∇u| and the depth."""
    sideways = x * cosine + y * sine
    if fan.kind == PARALLEL:
        rate = simd.splat_wide(fan.columns_per_unit)
        return sideways * rate, rate * cosine, rate * sine, rate, simd.splat_wide(1.0)
    forwards = y * cosine + (source_mm - x * sine)
    distance = simd.sqrt(sideways * sideways + forwards * forwards)
    depth = distance if fan.kind == CURVED else forwards
    rate = fan.columns_per_unit / (depth * depth)
    if fan.kind == CURVED:
        position = _angle(sideways, forwards, distance) * fan.columns_per_unit
    else:
        position = sideways * forwards * rate
    along_x, along_y = (source_mm * cosine + y) * rate, (source_mm * sine - x) * rate
    return position, along_x, along_y, distance * rate, depth


@kernel
def place_trapezoids(tiles: Tiles, tile: int, fan: Fan, view: int, for_fbp: bool, out: Footprints) -> int:
    """Fill `out`; return the number of taps that the widest trapezoid can touch."""
    x_mm, y_mm = tiles.x_mm[tile], tiles.y_mm[tile]
    widest, central_column = simd.splat_wide(0.0), simd.splat_wide(fan.central_column[view])
    cosine, sine = simd.splat_wide(fan.cosine[view]), simd.splat_wide(fan.sine[view])
    source_mm = simd.splat_wide(fan.source_mm[view])
    for at in range(0, tiles.sizes[tile], WIDE):
        x, y = load_wide(x_mm, at), load_wide(y_mm, at)
        position, along_x, along_y, gradient, depth = _locate(fan, cosine, sine, source_mm, x, y)
        side_x, side_y = simd.absolute(along_x) * fan.voxel_x_mm, simd.absolute(along_y) * fan.voxel_y_mm
        start = position + central_column - 0.5 * (side_x + side_y)
        first = simd.floor(start)
        area = 1.0 / (depth * depth) if for_fbp else gradient * (fan.voxel_x_mm * fan.voxel_y_mm)
        store(out.first, at, simd.minimum(simd.maximum(first, 0.0), fan.end))
        store(out.depth_mm, at, depth)
        store(out.shape, _START + at, start - first)
        long, short = simd.maximum(side_x, side_y), simd.maximum(simd.minimum(side_x, side_y), 1e-6)
        store(out.shape, _LONG + at, long)
        store(out.shape, _SHORT + at, short)
        store(out.shape, _SCALE + at, area / (long * short))
        store(out.shape, _AREA + at, area)
        widest = simd.maximum(widest, side_x + side_y)
    return min(int(min(simd.largest_lane(widest), fan.most_taps)) + 2, fan.most_taps)


@inlined
def area_before(prints: Footprints, at: int, tap: int, taps: int) -> Vector:
    """The area of a vector of trapezoids that lies before `tap`. They have `taps` taps."""
    if tap >= taps:
        return load_wide(prints.shape, _AREA + at)
    edge = tap - load_wide(prints.shape, _START + at)
    long, short = load_wide(prints.shape, _LONG + at), load_wide(prints.shape, _SHORT + at)
    rising, level = simd.minimum(edge, short), simd.minimum(edge, long)
    falling = simd.minimum(edge - level, short)
    covered = level * short + (rising - falling) * ((rising + falling) * 0.5 - short)
    return covered * load_wide(prints.shape, _SCALE + at)


@kernel
def compute_weights(prints: Footprints, count: int, taps: int, weights: Floats) -> None:
    """Fill ``[tap, voxel]`` `weights` for `count` trapezoids of `taps` taps. Any further taps get zero."""
    for at in range(0, count, WIDE):
        before = simd.splat_wide(0.0)
        for tap in range(len(weights)):
            so_far = area_before(prints, at, tap + 1, taps)
            store(weights, tap * TILE_SIZE + at, so_far - before)
            before = so_far
