"""A slab is the shadow of one depth bin, ``[column, slice]``, before it is magnified onto the rows.

It stands between the voxels and the detector. Forward and back take their weights from the same
arithmetic, so the adjoint is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from ctstudio.backends.cpu import simd
from ctstudio.backends.cpu.simd import LAST_PLACE, LOOK_UP_TAPS, WIDE, Vector, load_wide, store
from ctstudio.common.arrays import Floats
from ctstudio.common.threads import inlined, kernel

ROUNDING = 0.01  # more than a place in float32 can be off by
_ROW_WEIGHTS = LOOK_UP_TAPS * WIDE


class Slab(NamedTuple):
    """A block of detector columns and slices that is exchanged with the rows at once."""

    first_column: int
    columns: int
    first_slice: int  # within the voxels that are in hand
    slices: int  # in whole vectors, unless the voxels end first
    bottom_row: float  # of the first slice
    rows_per_slice: float


@inlined
def _overlap(slab: Slab, slices: Vector, end_slice: int, rows: Vector, end_row: int) -> Vector:
    """The rows that each slice has in common with a row; none from either end on."""
    bottom = slices * slab.rows_per_slice + slab.bottom_row
    top = simd.minimum(slices + 1.0, end_slice) * slab.rows_per_slice + slab.bottom_row
    return simd.maximum(simd.minimum(top, simd.minimum(rows + 1.0, end_row)) - simd.maximum(bottom, rows), 0.0)


@inlined
def _gather(
    taps: int,
    adds: bool,
    columns: int,
    source: Floats,
    source_at: int,
    target: Floats,
    target_at: int,
    places: Vector,
    weights: Floats,
) -> None:
    """One vector of each column. Callers fix `taps`, which unrolls the loop."""
    for _ in range(columns):
        total = load_wide(target, target_at) if adds else simd.splat_wide(0.0)
        for tap in range(LOOK_UP_TAPS):
            if tap < taps:
                total += simd.look_up_wide(source, source_at, places, tap) * load_wide(weights, tap * WIDE)
        store(target, target_at, total)
        source_at, target_at = source_at + source.shape[1], target_at + target.shape[1]


@kernel
def exchange_rows(forward: bool, values: Floats, slab: Slab, detector: Floats, rows: int, scale: float) -> None:
    """Add a slab's `values` to the rows that its slices overlap, or fill them from those rows times `scale`.

    Either way, a vector of the target looks its values up in a short run of the source. Where that does not hold
    enough, its last lanes get no weight, and the next vector starts with them.
    """
    weights, shadow = simd.local_floats(_ROW_WEIGHTS), detector[slab.first_column :]
    if forward:
        source, target, source_end = values, shadow, slab.slices
        step, origin = 1 / slab.rows_per_slice, -slab.bottom_row / slab.rows_per_slice
        begin = max(math.floor(slab.bottom_row / WIDE), 0) * WIDE
        end = min(math.ceil(slab.bottom_row + slab.slices * slab.rows_per_slice), rows)
    else:
        source, target, source_end = shadow, values, rows
        step, origin, begin, end = slab.rows_per_slice, slab.bottom_row, 0, slab.slices
    taps = int(step) + 2
    lanes = min(int((LAST_PLACE - ROUNDING) / step) + 1, WIDE)
    # Loads that start on a half vector are quicker, but leave fewer places.
    alignment = WIDE // 2 if (WIDE - 1) * step + WIDE // 2 < LAST_PLACE else 1
    for at in range(begin, end, lanes):
        own, own_end = simd.lane_numbers_wide() + at, min(at + lanes, end)
        lowest = simd.maximum(simd.floor(own * step + origin), 0.0)
        for tap in range(0, taps, LOOK_UP_TAPS):
            first = simd.minimum(lowest + tap, source_end)
            for one in range(LOOK_UP_TAPS):
                if forward:
                    store(weights, one * WIDE, _overlap(slab, first + one, source_end, own, own_end))
                else:
                    store(weights, one * WIDE, _overlap(slab, own, own_end, first + one, source_end) * scale)
            start, adds = int(simd.first_lane(first)) & -alignment, forward or tap > 0
            places = simd.minimum(first - start, LAST_PLACE)
            if taps - tap > 3:
                _gather(np.intp(4), adds, slab.columns, source, start, target, at, places, weights)
            elif taps - tap > 2:
                _gather(np.intp(3), adds, slab.columns, source, start, target, at, places, weights)
            else:
                _gather(np.intp(2), adds, slab.columns, source, start, target, at, places, weights)
