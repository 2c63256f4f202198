"""Elekta's HIS frames. The layout is as RTK reads it."""

import math
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.refusals import ENDS_IN_ZEROS, decoding
from ctstudio.io.scans.stack import require_frame_size

HEADER_BYTES, MARK, WHOLE_PIXELS = 68, 0x7000, 4
WHITE = 65536.0
NO_READING = 1.0  # a stored 65535
NEIGHBOURS = 5  # frames to each side
SUDDEN_SHARE = 0.05  # of the rows


def his_shape(path: Path) -> tuple[int, int]:
    """Read a frame's rows and columns, and check that the file holds them all."""
    with error_context(file=path), decoding("a HIS image"), path.open("rb") as file:
        return _shape(file)


def his_pixels(path: Path) -> Floats:
    """Read a frame's intensities, which the file holds inverted."""
    with error_context(file=path), decoding("a HIS image"), path.open("rb") as file:
        rows, columns = _shape(file)
        return np.float32(WHITE) - np.frombuffer(file.read(2 * rows * columns), "<u2").reshape(rows, columns)


def blank_ends(paths: Sequence[Path]) -> dict[Path, str]:
    """Return the fault of each frame that ends in far more rows of zeros than its neighbours.

    A stored zero is the brightest value, so such rows would pass for air. Rows that saturate do so in neighbours too.
    """
    shares = np.array([_blank_share(path) for path in paths])
    usual = scipy.ndimage.median_filter(shares, 2 * NEIGHBOURS + 1, mode="mirror") if shares.any() else shares
    return {paths[at]: ENDS_IN_ZEROS for at in np.flatnonzero(shares > usual + SUDDEN_SHARE).tolist()}


def without_missing_readings(frame: Floats) -> Floats:
    """Give each pixel that is stored as 65535 the value of the nearest other one.

    By the inversion it would be one count, and RTK takes it for air. Its neighbours are right in either case.
    """
    if not (is_missing := frame == NO_READING).any() or is_missing.all():
        return frame
    nearest = scipy.ndimage.distance_transform_edt(is_missing, return_distances=False, return_indices=True)
    return frame[nearest[0], nearest[1]]


def _blank_share(path: Path) -> float:
    """Return the share of a frame's rows that hold only zeros, counted from its end."""
    with error_context(file=path), decoding("a HIS image"), path.open("rb") as file:
        (rows, columns), start = _shape(file), file.tell()
        file.seek(start + 2 * (rows - 1) * columns)
        if any(file.read(2 * columns)):
            return 0.0
        file.seek(start)
        return 1 - math.ceil(len(file.read(2 * rows * columns).rstrip(b"\0")) / (2 * columns)) / rows


def _shape(file: IO[bytes]) -> tuple[int, int]:
    """Read the header, and leave the file at its first pixel."""
    if len(start := file.read(HEADER_BYTES)) < HEADER_BYTES:
        raise InputError("is cut short")
    words = struct.unpack("<34H", start)
    if words[:2] != (MARK, HEADER_BYTES):
        raise InputError("is not a HIS image")
    (extra_bytes, left, top, right, bottom, frames), kind = words[5:11], words[16]
    shape = right - left + 1, bottom - top + 1
    require_frame_size(*shape)
    if frames > 1 or kind not in (0, WHOLE_PIXELS):
        raise InputError(f"holds {frames} frame(s) of pixel type {kind}; only one frame of 16 bits is read")
    if (wanted := HEADER_BYTES + extra_bytes + 2 * shape[0] * shape[1]) > (size := file.seek(0, 2)):
        raise InputError(f"is cut short: its header needs {wanted:,} bytes, and there are {size:,}")
    file.seek(HEADER_BYTES + extra_bytes)
    return shape
