"""The exchange between the voxel columns of a depth bin and its slab.

A sweep crosses the slab with three of its columns in registers. So a vector of voxels costs one load and three
multiply-adds, and in a back projection one store.
"""

from typing import NamedTuple

import numpy as np

from ctstudio.backends.cpu import simd
from ctstudio.backends.cpu.footprints import TILE_SIZE
from ctstudio.backends.cpu.ordering import TAPS_A_PASS, column_of, voxel_of, weight_of
from ctstudio.backends.cpu.simd import WIDE, load1_wide, load_wide, store
from ctstudio.backends.cpu.slabs import Slab
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined, kernel

MOST_VECTORS = 9 if WIDE == 16 else 4  # along z. Three times so many, and four more, must fit the registers.
_HELD = TAPS_A_PASS * MOST_VECTORS * WIDE


class Entries(NamedTuple):
    """The voxel columns of one depth bin, in order."""

    places: Indices
    weights: Floats  # [tap, voxel], of the whole tile
    ahead: Floats  # part of the next view, which is brought into the cache meanwhile


@inlined
def _move_on(forward: bool, vectors: int, held: Floats, values: Floats, at: int) -> None:
    """The first of the three columns that are held leaves, and the next one comes in."""
    for vector in range(MOST_VECTORS):  # LLVM unrolls a loop only if it knows the count before inlining
        if vector < vectors:
            z, own = vector * WIDE, TAPS_A_PASS * vector * WIDE
            if forward:
                store(values, at + z, load_wide(held, own))
            store(held, own, load_wide(held, own + WIDE))
            store(held, own + WIDE, load_wide(held, own + 2 * WIDE))
            store(held, own + 2 * WIDE, simd.splat_wide(0.0) if forward else load_wide(values, at + z))


@inlined
def _exchange_column(
    forward: bool, vectors: int, held: Floats, layer: Floats, at: int, weights: Floats, tap: int
) -> None:
    left, middle = load1_wide(weights, tap), load1_wide(weights, tap + TILE_SIZE)
    right = load1_wide(weights, tap + 2 * TILE_SIZE)
    for vector in range(MOST_VECTORS):
        if vector < vectors:
            own, value = TAPS_A_PASS * vector * WIDE, load_wide(layer, at + vector * WIDE)
            first, second, third = load_wide(held, own), load_wide(held, own + WIDE), load_wide(held, own + 2 * WIDE)
            if forward:
                store(held, own, first + value * left)
                store(held, own + WIDE, second + value * middle)
                store(held, own + 2 * WIDE, third + value * right)
            else:
                store(layer, at + vector * WIDE, value + first * left + second * middle + third * right)


@inlined
def _sweep(
    forward: bool, vectors: int, bottom: int, layer: Floats, entries: Entries, slab: Slab, values: Floats
) -> None:
    """Cross the slab with some vectors of slices. Callers fix the first two arguments, which unrolls the loops."""
    held = simd.local_floats(_HELD)
    for own in range(TAPS_A_PASS * MOST_VECTORS):
        store(held, own * WIDE, simd.splat_wide(0.0))
    places, stride, entry = entries.places, values.shape[1], 0
    ahead_step, first_slice = entries.ahead.size // places.size + 1, slab.first_slice + bottom
    # A voxel needs all three of its columns: the loop's column is the first of them, or going back the last.
    lag = 0 if forward else TAPS_A_PASS - 1
    for column in range(slab.columns):
        if not forward:
            _move_on(forward, vectors, held, values, column * stride + bottom)
        while entry < places.size and column_of(places[np.uintp(entry)]) + lag == slab.first_column + column:
            simd.prefetch(entries.ahead, entry * ahead_step)
            place = places[np.uintp(entry)]
            voxel = voxel_of(place) * layer.shape[1] + first_slice
            _exchange_column(forward, vectors, held, layer, voxel, entries.weights, weight_of(place))
            entry += 1
        if forward:
            _move_on(forward, vectors, held, values, column * stride + bottom)


@inlined
def _sweep_all(forward: bool, layer: Floats, entries: Entries, slab: Slab, values: Floats) -> None:
    """The count of vectors must be a constant. As a plain literal, it would make Numba compile `_sweep` anew."""
    bottom = 0
    for sweeps_left in range(-(-slab.slices // (MOST_VECTORS * WIDE)), 0, -1):
        vectors = min(-((bottom - slab.slices) // WIDE) // sweeps_left, MOST_VECTORS)
        if vectors == 1:
            _sweep(forward, np.intp(1), bottom, layer, entries, slab, values)
        elif vectors == 2:
            _sweep(forward, np.intp(2), bottom, layer, entries, slab, values)
        elif vectors == 3:
            _sweep(forward, np.intp(3), bottom, layer, entries, slab, values)
        elif vectors == 4:
            _sweep(forward, np.intp(4), bottom, layer, entries, slab, values)
        elif vectors == 5:
            _sweep(forward, np.intp(5), bottom, layer, entries, slab, values)
        elif vectors == 6:
            _sweep(forward, np.intp(6), bottom, layer, entries, slab, values)
        elif vectors == 7:
            _sweep(forward, np.intp(7), bottom, layer, entries, slab, values)
        elif vectors == 8:
            _sweep(forward, np.intp(8), bottom, layer, entries, slab, values)
        elif vectors == 9:
            _sweep(forward, np.intp(9), bottom, layer, entries, slab, values)
        bottom += vectors * WIDE


@kernel
def exchange_voxels(forward: bool, layer: Floats, entries: Entries, slab: Slab, values: Floats) -> None:
    """Fill the slab's `values` from the voxel columns of one bin, or add those values to the voxels."""
    if forward:
        _sweep_all(np.bool_(True), layer, entries, slab, values)
    else:
        _sweep_all(np.bool_(False), layer, entries, slab, values)
