"""The detector as the cone projector holds it: ``[column, row]``, with a margin of columns on both sides.

Rows then run the same way as a voxel column's slices, and a tile's shadow is one contiguous run.
"""

import numpy as np

from ctstudio.backends.cpu.buffers import aligned_zeros
from ctstudio.backends.cpu.simd import WIDE, load8, local_floats, splat8, store, transpose_8x8
from ctstudio.backends.fan import Fan
from ctstudio.backends.vector_width import LANES
from ctstudio.common.arrays import Floats
from ctstudio.common.threads import kernel

_SQUARE = LANES * LANES


def make_padded(fan: Fan, rows: int, *leading: int) -> Floats:
    vectors = -(-rows // WIDE) | 1  # odd, or the columns would compete for a few cache sets
    return aligned_zeros(*leading, fan.stride, vectors * WIDE)


@kernel
def pad_frame(frame: Floats, scales: Floats, margin: int, padded: Floats) -> None:
    """Fill `padded` from a ``[row, column]`` frame, each pixel times its scale."""
    (rows, columns), height = frame.shape, padded.shape[1]
    whole_rows, whole_columns = rows // LANES * LANES, columns // LANES * LANES
    square = local_floats(_SQUARE)
    for row in range(0, whole_rows, LANES):
        for column in range(0, whole_columns, LANES):
            for step in range(LANES):
                at = (row + step) * columns + column
                store(square, step * LANES, load8(frame, at) * load8(scales, at))
            transpose_8x8(square, 0, LANES, padded, (margin + column) * height + row, height)
    for row in range(rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            padded[margin + column, row] = frame[row, column] * scales[row, column]


@kernel
def collect_frame(frame: Floats, scales: Floats, margin: int, padded: Floats, adds: bool) -> None:
    """Copy or add `padded` to a ``[row, column]`` frame, each pixel times its scale."""
    (rows, columns), height = frame.shape, padded.shape[1]
    whole_rows, whole_columns = rows // LANES * LANES, columns // LANES * LANES
    square = local_floats(_SQUARE)
    for row in range(0, whole_rows, LANES):
        for column in range(0, whole_columns, LANES):
            transpose_8x8(padded, (margin + column) * height + row, height, square, 0, LANES)
            for step in range(LANES):
                at = (row + step) * columns + column
                before = load8(frame, at) if adds else splat8(0.0)
                store(frame, at, before + load8(square, step * LANES) * load8(scales, at))
    for row in range(rows):
        for column in range(whole_columns if row < whole_rows else 0, columns):
            so_far = frame[row, column] if adds else np.float32(0)
            frame[row, column] = so_far + padded[margin + column, row] * scales[row, column]
