"""Whether a XIM or HND file holds the whole frame that its header states. No pixel is decoded to find that out."""

import os
import struct
from pathlib import Path
from typing import IO

import numpy as np

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import MOST_XIM_PROPERTIES
from ctstudio.io.common.unpacking import bytes_left
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_ZEROS, decoding
from ctstudio.io.scans.stack import require_frame_size
from ctstudio.io.scans.varian_frames import HND_HEADER_BYTES, FrameHeader, hnd_header, xim_header

SPARE_BYTES = 64  # after XIM's compressed pixels; the one real frame has none
LONGEST_HND_TRAILER_BYTES = 1 << 20
_WIDTHS = 1 << (np.arange(256)[:, None] >> [0, 2, 4, 6] & 3)  # of the four residuals that a byte of the table describes


def checked_xim_header(path: Path) -> FrameHeader:
    """Read a XIM frame's header, if its sizes agree with each other and with the file."""
    with error_context(file=path), decoding("a XIM image"), path.open("rb") as file:
        mark, _, columns, rows, _, pixel_bytes, is_compressed = struct.unpack("<8s6i", _take(file, 32))
        if b"VMS.XI" in mark and rows and columns:
            require_frame_size(rows, columns)
            _check_xim_blocks(file, rows, columns, pixel_bytes, is_compressed=bool(is_compressed))
        if "" in (header := xim_header(path)).properties:
            raise InputError(ENDS_IN_ZEROS)
        return header


def checked_hnd_header(path: Path) -> FrameHeader:
    """Read an HND frame's header, if the file holds all the pixels that it states."""
    rows, columns = (header := hnd_header(path)).shape
    with error_context(file=path), decoding("an HND image"), path.open("rb") as file:
        file.seek(HND_HEADER_BYTES)
        table = _take(file, -(-(rows - 1) * columns // 4))
        _skip(file, _stream_bytes(table, rows, columns))
        if (spare := bytes_left(file)) > LONGEST_HND_TRAILER_BYTES:
            raise InputError(f"has {spare:,} bytes more than its {columns} × {rows} pixels take")
        if _has_blank_end(file, table, rows, columns):
            raise InputError(ENDS_IN_ZEROS)
    return header


def _check_xim_blocks(file: IO[bytes], rows: int, columns: int, pixel_bytes: int, *, is_compressed: bool) -> None:
    if is_compressed:
        if (table_bytes := _whole_number(file)) > rows * columns + SPARE_BYTES:
            raise InputError(f"its table of {table_bytes:,} bytes does not fit {columns} × {rows} pixels")
        wanted = _stream_bytes(_take(file, table_bytes), rows, columns)
    elif pixel_bytes in (1, 2, 4):
        wanted = rows * columns * pixel_bytes
    else:
        raise InputError(f"states {pixel_bytes} bytes a pixel, and not 1, 2 or 4")
    if not 0 <= (stated := _whole_number(file)) - wanted <= SPARE_BYTES * is_compressed:
        raise InputError(f"its {columns} × {rows} pixels take {wanted:,} bytes, and it states {stated:,}")
    _skip(file, stated)
    if is_compressed:
        _skip(file, 4)  # the size once they are expanded
    _skip(file, 4 * _whole_number(file))  # the histogram
    if not 0 <= (count := _whole_number(file)) <= MOST_XIM_PROPERTIES:
        raise InputError(f"states {count:,} properties, and the limit is {MOST_XIM_PROPERTIES:,}")
    if not count and not any(_last_bytes(file, 16)):
        raise InputError(ENDS_IN_ZEROS)


def _stream_bytes(table: bytes, rows: int, columns: int) -> int:
    """Return the length of the compressed pixels, by the table of their widths."""
    whole_bytes, rest = divmod((rows - 1) * columns - 1, 4)
    if not 0 <= whole_bytes <= len(table) - bool(rest):
        raise InputError(f"its table of {len(table):,} bytes does not fit {columns} × {rows} pixels")
    codes = np.frombuffer(table, np.uint8)
    widths = _WIDTHS.sum(axis=1).astype(np.uint8)[codes[:whole_bytes]].sum(dtype=np.int64)
    return 4 * (columns + 1) + int(widths) + int(_WIDTHS[codes[whole_bytes : whole_bytes + 1], :rest].sum())


def _has_blank_end(file: IO[bytes], table: bytes, rows: int, columns: int) -> bool:
    """Whether the last row's residuals, which end here, are zeros that no writer would have stored so widely."""
    first, residuals = max((rows - 2) * columns - 1, 0), (rows - 1) * columns - 1
    codes = np.frombuffer(table, np.uint8)
    widths = _WIDTHS[codes[first // 4 :]].ravel()[first % 4 :][: residuals - first]
    if any(_last_bytes(file, int(widths.sum()))) or not (widths > 1).any():
        return False
    return len(np.unique(_WIDTHS[np.unique(codes[: residuals // 4])])) > 1  # or the writer has one width for all


def _whole_number(file: IO[bytes]) -> int:
    return int.from_bytes(_take(file, 4), "little", signed=True)


def _take(file: IO[bytes], count: int) -> bytes:
    _skip(file, count)
    return _last_bytes(file, count)


def _skip(file: IO[bytes], count: int) -> None:
    if not 0 <= count <= bytes_left(file):
        raise InputError(f"{CUT_SHORT}, or its sizes are wrong")
    file.seek(count, os.SEEK_CUR)


def _last_bytes(file: IO[bytes], count: int) -> bytes:
    """Return the bytes just before the present place, which stays as it is."""
    file.seek(-count, os.SEEK_CUR)
    return file.read(count)
