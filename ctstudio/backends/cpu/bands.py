"""The detector as the cone projector holds it: ``[band, row, 8]``, in upright bands of eight columns.

A tile's shadow is then a few contiguous runs. Row by row it would be hundreds of short ones,
and waiting for them would take longer than the arithmetic.
"""

from ctstudio.backends.cpu.buffers import aligned_zeros
from ctstudio.backends.cpu.simd import load8, store
from ctstudio.backends.fan import Fan
from ctstudio.backends.vector_width import LANES
from ctstudio.common.arrays import Floats
from ctstudio.common.threads import kernel

SPARE_ROWS = 4  # above the top, so that a kernel can take that many at a time


def make_bands(fan: Fan, rows: int, *leading: int) -> Floats:
    return aligned_zeros(*leading, fan.stride // LANES + 1, rows + SPARE_ROWS, LANES)


@kernel
def exchange_frame(forward: bool, frame: Floats, scales: Floats, margin: int, bands: Floats) -> None:
    """Add the bands to a ``[row, column]`` frame, or fill them from it; each pixel times its scale."""
    rows, columns = frame.shape
    whole = columns // LANES * LANES
    for block in range(0, rows, LANES):
        for column in range(0, whole, LANES):
            for row in range(block, min(block + LANES, rows)):
                at, band_at = row * columns + column, (margin + column) * bands.shape[1] + row * LANES
                if forward:
                    store(frame, at, load8(frame, at) + load8(bands, band_at) * load8(scales, at))
                else:
                    store(bands, band_at, load8(frame, at) * load8(scales, at))
    for row in range(rows):
        last = bands[(margin + whole) // LANES, row]
        for column in range(whole, columns):
            if forward:
                frame[row, column] += last[column - whole] * scales[row, column]
            else:
                last[column - whole] = frame[row, column] * scales[row, column]
