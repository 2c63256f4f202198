"""A slab is the shadow of one depth bin, ``[column, slice]``, before it is magnified onto the rows.

It stands between the voxels and the detector, and fits the first-level cache. Forward and back
take their weights from the same arithmetic, so the adjoint is exact.
"""

from typing import NamedTuple

import numpy as np

from ctstudio.backends.cpu import simd
from ctstudio.backends.cpu.bands import SPARE_ROWS
from ctstudio.backends.cpu.simd import load1, load8, store, transpose_8x8
from ctstudio.backends.vector_width import LANES
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined


class Slab(NamedTuple):
    """A block of detector columns and slices that is exchanged with the rows at once."""

    first_column: int
    columns: int  # like the slices, in whole vectors
    first_slice: int  # within the voxels that are in hand
    slices: int
    bottom_row: float  # of the first slice
    rows_per_slice: float


class Strip(NamedTuple):
    """Eight slices of a slab, transposed, on their way to or from the rows."""

    square: Floats  # [slice, column], eight of each
    weights: Floats  # [tap, slice]
    first_rows: Indices  # [slice], as offsets in a band


@inlined
def exchange_voxels(
    forward: bool, voxels: Floats, stride: int, places: Indices, weights: Floats, slab: Slab, values: Floats
) -> None:
    """Add pairs of voxel columns into the slab's `values`, or those into the voxels."""
    slices = slab.slices
    for entry in range(len(places)):
        left = (np.intp(places[entry, 0]) - slab.first_column) * slices
        middle, right = left + slices, left + 2 * slices
        one = np.intp(places[entry, 1]) * stride + slab.first_slice
        other = np.intp(places[entry, 2]) * stride + slab.first_slice
        at = 6 * entry
        a0, a1, a2 = load1(weights, at), load1(weights, at + 1), load1(weights, at + 2)
        b0, b1, b2 = load1(weights, at + 3), load1(weights, at + 4), load1(weights, at + 5)
        z = 0
        while z < slices:
            a, b = load8(voxels, one + z), load8(voxels, other + z)
            first, second, third = load8(values, left + z), load8(values, middle + z), load8(values, right + z)
            if forward:
                store(values, left + z, first + a * a0 + b * b0)
                store(values, middle + z, second + a * a1 + b * b1)
                store(values, right + z, third + a * a2 + b * b2)
            else:
                store(voxels, one + z, a + first * a0 + second * a1 + third * a2)
                store(voxels, other + z, b + first * b0 + second * b1 + third * b2)
            z += LANES


@inlined
def _exchange_block(
    forward: bool, taps: int, adds: bool, values: Floats, block: int, slab: Slab, detector: Floats, strip: Strip
) -> None:
    """Eight slices and up to four rows of each. Callers fix the first three arguments, which unrolls the loops."""
    square, weights, first_rows, band = strip.square, strip.weights, strip.first_rows, detector.shape[1] * LANES
    for column in range(0, slab.columns, LANES):
        slab_at, band_at = column * slab.slices + block, (slab.first_column + column) // LANES * band
        if forward or adds:
            transpose_8x8(values, slab_at, slab.slices, square, 0, LANES)
        for lane in range(LANES):
            total, at = load8(square, lane * LANES) if forward or adds else simd.splat8(0.0), band_at + first_rows[lane]
            for tap in range(taps):
                weight, row = load1(weights, tap * LANES + lane), load8(detector, at + tap * LANES)
                if forward:
                    store(detector, at + tap * LANES, row + total * weight)
                else:
                    total = total + row * weight
            if not forward:
                store(square, lane * LANES, total)
        if not forward:
            transpose_8x8(square, 0, LANES, values, slab_at, slab.slices)


@inlined
def exchange_rows(forward: bool, values: Floats, slab: Slab, detector: Floats, scale: float, strip: Strip) -> None:
    """Add a slab's `values` to the rows that its slices overlap, or fill them from those rows."""
    rows, taps = detector.shape[1] - SPARE_ROWS, int(slab.rows_per_slice) + 2
    for block in range(0, slab.slices, LANES):
        bottom = (simd.lane_numbers() + block) * slab.rows_per_slice + slab.bottom_row
        top, lowest = bottom + slab.rows_per_slice, simd.maximum(simd.floor(bottom), 0.0)
        for tap in range(0, taps, SPARE_ROWS):
            first = simd.minimum(lowest + tap, rows)
            store(strip.first_rows, 0, first * LANES)
            for step in range(SPARE_ROWS):
                overlap = simd.minimum(top, first + (step + 1)) - simd.maximum(bottom, first + step)
                store(strip.weights, step * LANES, simd.maximum(overlap, 0.0) * scale)
            if tap:
                _exchange_block(forward, 4, True, values, block, slab, detector, strip)
            elif taps > 3:
                _exchange_block(forward, 4, False, values, block, slab, detector, strip)
            elif taps > 2:
                _exchange_block(forward, 3, False, values, block, slab, detector, strip)
            else:
                _exchange_block(forward, 2, False, values, block, slab, detector, strip)
