"""Whether a MATLAB file before version 7.3 holds what its elements state. SciPy takes memory for them on trust."""

import io
import math
import struct
from pathlib import Path
from typing import IO

from ctstudio.common.errors import InputError
from ctstudio.common.limits import DEEPEST_HDF5, MOST_MATLAB_ARRAYS
from ctstudio.io.common.unpacking import Unpacking, bytes_left, require_held, require_packable
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_ZEROS

HEADER_BYTES, TAG_BYTES = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CONTAINERS, _SPARSE, _OPAQUE = (1, 2, 3, 16, 17), 5, 17  # classes of arrays
_MOST_AXES, _MOST_EMPTY_ITEMS = 32, 1000
_MISFIT = "is damaged: the sizes of an array and of its parts do not agree"


def expanded_bytes(path: Path) -> int:
    """Check each variable, and return the size of all once they are read."""
    with path.open("rb") as file:
        size_bytes, start = bytes_left(file), file.read(HEADER_BYTES)
        if 0 in start[:4]:
            return _version_4_bytes(file, size_bytes)
        if len(start) < HEADER_BYTES:
            raise InputError(CUT_SHORT)
        if not (order := {b"IM": "<", b"MI": ">"}.get(start[-2:])):
            raise InputError("is damaged, or is not a MATLAB file")
        total, arrays = 0, _Arrays(order)
        while tag := file.read(TAG_BYTES):
            if len(tag) < TAG_BYTES or not any(tag):
                raise InputError(CUT_SHORT if any(tag) else ENDS_IN_ZEROS)
            kind, size = struct.unpack(f"{order}2I", tag)
            require_held(end := file.tell() + size, size_bytes)
            if kind == _COMPRESSED:
                stated = arrays.check_variable(Unpacking(file, "zlib"))
                require_packable(stated, size)
            else:
                file.seek(-TAG_BYTES, io.SEEK_CUR)
                stated = arrays.check_variable(file)
            total += stated
            file.seek(end)
    return total


def _version_4_bytes(file: IO[bytes], size_bytes: int) -> int:
    """Each variable has five numbers, its name and its values. The first number has a digit for their type."""
    file.seek(0)
    for _ in range(MOST_MATLAB_ARRAYS):
        if len(start := file.read(20)) < 20 or not any(start):
            if file.tell() == size_bytes and not start:
                return size_bytes
            raise InputError(CUT_SHORT if any(start) else ENDS_IN_ZEROS)
        order = "<" if int.from_bytes(start[:4], "little") < 5000 else ">"
        kind, rows, columns, is_complex, name_bytes = struct.unpack(f"{order}5I", start)
        value_bytes = dict(enumerate((8, 4, 4, 2, 2, 1))).get(kind // 10 % 10, 8) * (1 + (is_complex == 1))
        require_held(end := file.tell() + name_bytes + rows * columns * value_bytes, size_bytes)
        file.seek(end)
    raise InputError(f"holds over {MOST_MATLAB_ARRAYS:,} arrays")


class _Arrays:
    """A walk through nested arrays. Values are unpacked only where something follows them."""

    def __init__(self, order: str) -> None:
        self._order, self._count, self._unread_bytes = order, 0, 0

    def check_variable(self, stream: IO[bytes] | Unpacking) -> int:
        """Return the size that the variable states."""
        self._stream, self._unread_bytes = stream, 0
        kind, size = self._numbers("2I")
        if kind != _MATRIX:
            raise InputError("is damaged: a variable is no array")
        self._check(size, 0)
        return size

    def _check(self, size: int, depth: int) -> None:
        self._count += 1
        if depth > DEEPEST_HDF5 or self._count > MOST_MATLAB_ARRAYS:
            raise InputError(f"holds over {MOST_MATLAB_ARRAYS:,} arrays, or nests them over {DEEPEST_HDF5} deep")
        if not size:
            return
        *_, flags, _ = self._numbers("4I")
        left, items, array_class, inner = size - 16, 0, flags & 0xFF, 0
        if array_class != _OPAQUE:
            if (axis_bytes := self._numbers("2I")[1]) % 4 or not 8 <= axis_bytes <= 4 * _MOST_AXES:
                raise InputError(_MISFIT)
            items = math.prod(self._numbers(f"{axis_bytes // 4}I{axis_bytes % 8}x"))
            left -= TAG_BYTES + axis_bytes + axis_bytes % 8
        if array_class != _SPARSE and items > max(size, _MOST_EMPTY_ITEMS):
            raise InputError(_MISFIT)
        plain = 0
        while left >= TAG_BYTES:
            kind, own = self._numbers("2I")
            kind, own = (kind & 0xFFFF, 0) if kind >> 16 else (kind, own)  # a small one lies within its tag
            if own > left - TAG_BYTES or plain > _MOST_AXES:
                raise InputError(_MISFIT)
            if kind == _MATRIX and array_class in _CONTAINERS:
                self._check(own, depth + 1)
                inner += 1
            elif kind in _PLAIN_TYPES:
                self._unread_bytes += (own := own + -own % 8)
                plain += 1
            else:
                raise InputError(f"is damaged: an array has a part of the unknown type {kind}")
            left -= TAG_BYTES + own
        if array_class in _CONTAINERS and items > max(inner, _MOST_EMPTY_ITEMS):
            raise InputError(_MISFIT)
        if array_class not in _CONTAINERS and plain < (4 if array_class == _SPARSE else 2) + bool(flags & 0x800):
            raise InputError(_MISFIT)  # a name and values, with an imaginary part if the flag says so

    def _numbers(self, form: str) -> tuple[int, ...]:
        if isinstance(self._stream, Unpacking):
            self._stream.skip(self._unread_bytes)
        else:
            self._stream.seek(self._unread_bytes, io.SEEK_CUR)
        self._unread_bytes, data, wanted = 0, b"", struct.calcsize(self._order + form)
        while piece := self._stream.read(wanted - len(data)):
            data += piece
        if len(data) < wanted:
            raise InputError(CUT_SHORT)
        return struct.unpack(self._order + form, data)
