"""Sorting a tile's voxel columns by depth bin, and within a bin by the detector column on which their shadows start.

In that order three detector columns can stay in registers, which leaves the multiply-adds as the limit on speed.
"""

from typing import NamedTuple

import numpy as np

from ctstudio.backends.cpu.buffers import FLOATS_A_LINE, aligned_zeros
from ctstudio.backends.cpu.footprints import TILE_SIZE, Footprints, compute_weights
from ctstudio.backends.cpu.simd import prefetch
from ctstudio.backends.fan import Fan
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined, kernel

TAPS_A_PASS = 3
_COLUMN_SHIFT = 32  # a place holds a detector column above these bits, and the offset of its first weight in them


class Order(NamedTuple):
    """One tile in some views, one in each slot. A shadow of over three taps takes several entries."""

    places: Indices  # [slot, entry], for `column_of`, `voxel_of` and `weight_of`
    weights: Floats  # [slot, tap, voxel], not sorted
    bin_starts: Indices  # [slot, bin], the first entry
    nearest: Indices  # [slot], the first bin's number from the source
    shadows: Indices  # [slot, 2], the tile's first column and the one after its last
    cells: Indices  # [voxel], scratch: a cell is one column of one bin
    ranks: Indices  # [pass, voxel], scratch: the place within the cell
    counts: Indices  # [cell], scratch


def make_order(fan: Fan, slots: int, bins: int) -> Order:
    passes = -(-fan.most_taps // TAPS_A_PASS)
    return Order(
        places=np.empty((slots, passes * TILE_SIZE), np.intp),
        weights=aligned_zeros(slots, passes * TAPS_A_PASS, TILE_SIZE),
        bin_starts=np.empty((slots, bins + 1), np.intp),
        nearest=np.empty(slots, np.intp),
        shadows=np.empty((slots, 2), np.intp),
        ranks=np.empty((passes, TILE_SIZE), np.uint32),
        cells=np.empty(TILE_SIZE, np.uint32),
        counts=np.empty((bins + 1) * fan.stride, np.uint32),
    )


@inlined
def column_of(place: int) -> int:
    return place >> _COLUMN_SHIFT


@inlined
def voxel_of(place: int) -> int:
    return place % TILE_SIZE


@inlined
def weight_of(place: int) -> int:
    return place % (1 << _COLUMN_SHIFT)


@inlined
def prefetch_slot(order: Order, slot: int) -> None:
    """Bring in the weights of the first pass, which will be read out of order."""
    for at in range(0, TAPS_A_PASS * TILE_SIZE, FLOATS_A_LINE):
        prefetch(order.weights[slot], at)


@inlined
def _find_cells(count: int, taps: int, end: int, bin_mm: float, prints: Footprints, out: Order) -> tuple[np.intp, ...]:
    """Return the first bin and column, and how many of each there are. Voxels that miss go in one bin more."""
    first, depth_mm, bins_per_mm = prints.first, prints.depth_mm, np.float32(1 / bin_mm)
    left = right = first[0]
    nearest = farthest = np.int32(depth_mm[0] * bins_per_mm)
    for voxel in range(count):
        depth_bin = np.int32(depth_mm[voxel] * bins_per_mm)
        nearest, farthest = min(nearest, depth_bin), max(farthest, depth_bin)
        left, right = min(left, first[voxel]), max(right, first[voxel])
    bins, width = farthest - nearest + 1, right - left + taps - TAPS_A_PASS + 1
    for voxel in range(count):
        depth_bin = np.int32(depth_mm[voxel] * bins_per_mm) - nearest
        is_seen = (first[voxel] > 0) & (first[voxel] < np.int32(end))
        out.cells[voxel] = (depth_bin if is_seen else bins) * width + first[voxel] - left
    return np.intp(nearest), np.intp(left), np.intp(bins), np.intp(width)


@kernel
def put_in_order(count: int, taps: int, end: int, bin_mm: float, prints: Footprints, slot: int, out: Order) -> None:
    """Fill one slot of `out` from the footprints of `count` voxels, by a counting sort."""
    cells, counts, passes = out.cells, out.counts, -(-taps // TAPS_A_PASS)
    out.nearest[slot], left, bins, width = _find_cells(count, passes * TAPS_A_PASS, end, bin_mm, prints, out)
    out.shadows[slot, 0], out.shadows[slot, 1] = left, left + width + TAPS_A_PASS - 1
    places = out.places[slot]
    for at in range(0, count * passes, FLOATS_A_LINE // 2):  # they will be written out of order
        prefetch(places, at)
    compute_weights(prints, count, taps, out.weights[slot, : passes * TAPS_A_PASS])
    for cell in range((bins + 1) * width):
        counts[cell] = 0
    for one in range(passes):
        ranks = out.ranks[one]
        for voxel in range(count):
            own = np.uintp(cells[voxel] + one * TAPS_A_PASS)
            rank = counts[own]
            ranks[voxel], counts[own] = rank, rank + 1
    total = 0
    for cell in range((bins + 1) * width):
        counts[cell], total = total, total + counts[cell]
    for depth_bin in range(out.bin_starts.shape[1]):
        out.bin_starts[slot, depth_bin] = counts[min(depth_bin, bins) * width]
    for one in range(passes):
        ranks, tap = out.ranks[one], one * TAPS_A_PASS
        for voxel in range(count):
            entry = counts[np.uintp(cells[voxel] + tap)] + ranks[voxel]
            places[entry] = ((prints.first[voxel] + tap) << _COLUMN_SHIFT) + tap * TILE_SIZE + voxel
