"""Varian's XIM and HND frames, which share one compression. The layouts are as RTK and TIGRE read them."""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from ctstudio.common.arrays import Indices
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.threads import kernel
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.stack import require_frame_size

UNDEFINED = 3e38  # and above
HND_HEADER_BYTES = 1024
_HND_FIELDS = {"kV": 400, "mA": 408, "angle_deg": 432, "column_pitch_mm": 352, "row_pitch_mm": 360, "norm": 440}
_CUT_SHORT = "is cut short, or its sizes are wrong"


@dataclass(frozen=True)
class FrameHeader:
    """The shape and the named properties of one XIM or HND frame."""

    shape: tuple[int, int]
    properties: dict[str, Any]

    def number(self, name: str) -> float | None:
        value = self.properties.get(name)
        return float(value) if isinstance(value, int | float) and abs(value) < UNDEFINED else None


class _Reader:
    """A binary reader that checks every length against the file's before it reads."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._size = file, file.seek(0, 2)
        file.seek(0)

    def take(self, count: int, *, skips: bool = False) -> bytes:
        if not 0 <= count <= self._size - self._file.tell():
            raise InputError(_CUT_SHORT)
        if skips:
            self._file.seek(count, 1)
        return b"" if skips else self._file.read(count)

    def whole_number(self) -> int:
        return int.from_bytes(self.take(4), "little", signed=True)

    def block(self, *, skips: bool = False) -> bytes:
        return self.take(self.whole_number(), skips=skips)


def xim_header(path: Path) -> FrameHeader:
    """Read a XIM frame's header. An empty frame has the shape (0, 0)."""
    with error_context(file=path), decoding("a XIM image"), path.open("rb") as file:
        reader = _Reader(file)
        shape, _, is_compressed = _xim_start(reader)
        if not all(shape):
            return FrameHeader((0, 0), {})
        for _ in range(1 + is_compressed):
            reader.block(skips=True)
        reader.take(4 * is_compressed)
        reader.take(4 * reader.whole_number(), skips=True)
        return FrameHeader(shape, dict(_xim_property(reader) for _ in range(reader.whole_number())))


def xim_pixels(path: Path) -> Indices:
    with error_context(file=path), decoding("a XIM image"), path.open("rb") as file:
        reader = _Reader(file)
        shape, pixel_bytes, is_compressed = _xim_start(reader)
        if is_compressed:
            return _expanded(reader.block(), reader.block(), shape)
        return np.frombuffer(reader.block(), f"<i{pixel_bytes}").reshape(shape)


def hnd_header(path: Path) -> FrameHeader:
    """Read an HND frame's header, but not the patient's ID in it."""
    with error_context(file=path), decoding("an HND image"), path.open("rb") as file:
        header = _Reader(file).take(HND_HEADER_BYTES)
        columns, rows = struct.unpack_from("<2I", header, 120)
        require_frame_size(rows, columns)
        fields = {name: struct.unpack_from("<d", header, at)[0] for name, at in _HND_FIELDS.items()}
        return FrameHeader((rows, columns), fields)


def hnd_pixels(path: Path) -> Indices:
    rows, columns = hnd_header(path).shape
    with error_context(file=path), decoding("an HND image"):
        rest, table_bytes = path.read_bytes()[HND_HEADER_BYTES:], -(-(rows - 1) * columns // 4)
        return _expanded(rest[:table_bytes], rest[table_bytes:], (rows, columns))


def _xim_start(reader: _Reader) -> tuple[tuple[int, int], int, bool]:
    mark, _, columns, rows, _, pixel_bytes, compression = struct.unpack("<8s6i", reader.take(32))
    if b"VMS.XI" not in mark:
        raise InputError("is not a XIM image")
    if rows and columns:
        require_frame_size(rows, columns)
    return (rows, columns), pixel_bytes, bool(compression)


def _xim_property(reader: _Reader) -> tuple[str, Any]:
    name, kind = reader.block().decode("latin-1"), reader.whole_number()
    if kind == 0:
        return name, reader.whole_number()
    if kind == 1:
        return name, struct.unpack("<d", reader.take(8))[0]
    if kind == 2:
        return name, reader.block().decode("latin-1")
    if kind in (4, 5):
        return name, np.frombuffer(reader.block(), "<f8" if kind == 4 else "<i4")
    raise InputError(f"has a property of the unknown type {kind}")


def _expanded(table: bytes, stream: bytes, shape: tuple[int, int]) -> Indices:
    rows, columns = shape
    residuals, seed_bytes = (rows - 1) * columns - 1, 4 * (columns + 1)
    if residuals < 0 or 4 * len(table) < residuals or len(stream) < seed_bytes + residuals:
        raise InputError(_CUT_SHORT)
    pixels = np.empty(rows * columns, np.int32)
    pixels[: columns + 1] = np.frombuffer(stream, "<i4", columns + 1)
    if not _expand(np.frombuffer(table, np.uint8), np.frombuffer(stream + bytes(4), np.uint8), columns, pixels):
        raise InputError("its compressed pixels are damaged, or cut short")
    return pixels.reshape(shape)


@kernel
def _expand(table: Indices, stream: Indices, columns: int, pixels: Indices) -> bool:
    """Decompress the pixels, and return whether the stream held them all.

    Each pixel is a residual plus its left and upper neighbours, less the one between them.

    `stream` has four spare bytes, so that a residual of any width can be cut from four.
    """
    at, end = 4 * (columns + 1), stream.size - 4
    for pixel in range(columns + 1, pixels.size):
        place = pixel - columns - 1
        code = (np.int64(table[place >> 2]) >> 2 * (place & 3)) & 3
        if code == 3 or at + (1 << code) > end:
            return False
        low, high = np.int64(stream[at]) | np.int64(stream[at + 1]) << 8, np.int64(stream[at + 2])
        word, spare_bits = low | high << 16 | np.int64(stream[at + 3]) << 24, 64 - (8 << code)
        residual = word << spare_bits >> spare_bits
        pixels[pixel] = residual + pixels[pixel - 1] + pixels[pixel - columns] - pixels[place]
        at += int(1 << code)
    return True
