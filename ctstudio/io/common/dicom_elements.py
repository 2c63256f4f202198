"""Finding where a DICOM file's elements end, and that each is whole, before pydicom is given them.

pydicom takes a file that stops early for a shorter one, reads zeros as endless elements, and inflates without bound.
"""

import io
import struct
from typing import IO

from pydicom import uid
from pydicom.datadict import DicomDictionary  # type: ignore[attr-defined]
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.common.limits import DEEPEST_DICOM_NESTING, MOST_DICOM_ELEMENTS
from ctstudio.io.common.dicom_mark import PREAMBLE_BYTES, has_mark, starts_as_dicom
from ctstudio.io.common.unpacking import BEST_DEFLATE_RATIO, PIECE_BYTES, Unpacking
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_ZEROS

FIRST_PIXEL_TAG, LAST_PIXEL_TAG = 0x7FE0_0008, 0x7FE0_0010
_SYNTAX, AFTER_META = 0x0002_0010, 0x0003_0000
_ITEM, _ITEM_END, _SEQUENCE_END, _UNDEFINED = 0xFFFE_E000, 0xFFFE_E00D, 0xFFFE_E0DD, 0xFFFF_FFFF
_LONG_TYPES = {kind.encode() for kind in EXPLICIT_VR_LENGTH_32}
# The sequences of contours and of frames. Others with a stated length are passed over, as nothing depends on them.
_ENTERED = {tag for tag, entry in DicomDictionary.items() if entry[0] == "SQ" and tag >> 16 in (0x3006, 0x5200)}
_LEAST_READ_BYTES, _SMALL_BYTES = 1 << 14, 1 << 24


class Elements:
    """One pass forwards over a stream of `size_bytes`, which keeps what it has read."""

    def __init__(self, file: IO[bytes], size_bytes: int) -> None:
        self._file: IO[bytes] | Unpacking = file
        self._size_bytes, self._data, self._at, self._count = size_bytes, bytearray(), 0, 0
        self._order, self._syntax = "<", slice(0)
        self.is_deflated = False
        self.has_more = False  # whether an element follows those that were taken

    def is_dicom(self) -> bool:
        self._has(PREAMBLE_BYTES)
        return starts_as_dicom(self._data)

    def take(self, before_tag: int) -> bytes:
        """Return the file up to that tag, its pixels' end or the zeros that follow it. It is no longer deflated."""
        self._at = PREAMBLE_BYTES if has_mark(self._data) else 0
        self._top_level(AFTER_META)
        if not self.has_more:
            raise self._cut("its header")
        syntax = self._data[self._syntax].strip(b"\0 ").decode("latin-1")
        if syntax == uid.DeflatedExplicitVRLittleEndian:
            self._inflate()
        self._order = ">" if syntax == uid.ExplicitVRBigEndian else "<"
        self._top_level(before_tag)
        return bytes(memoryview(self._data)[: self._at])

    def read_to_checksum(self) -> None:
        """A zip tests a member at its last byte. One with a long tail is not worth the wait."""
        for _ in range(_SMALL_BYTES // PIECE_BYTES):
            if not self._file.read(PIECE_BYTES):
                return

    def _inflate(self) -> None:
        self.is_deflated, plain = True, uid.ExplicitVRLittleEndian.encode()
        self._data[self._syntax] = plain.ljust(self._syntax.stop - self._syntax.start, b"\0")
        packed = _Joined(bytes(self._data[self._at :]), self._file)
        del self._data[self._at :]
        self._file, self._size_bytes = (
            Unpacking(io.BufferedReader(packed), "deflate"),
            self._size_bytes * BEST_DEFLATE_RATIO,
        )

    def _top_level(self, before_tag: int) -> None:
        is_implicit, self.has_more = self._looks_implicit(), False
        while self._has(8) and any(self._data[self._at : self._at + 8]):
            if (tag := self._tag()) >= before_tag and tag < _ITEM:
                self.has_more = True
                return
            self._element(is_implicit, 0)
            if FIRST_PIXEL_TAG <= tag <= LAST_PIXEL_TAG:
                return
        if self._data[self._at : self._at + 8].strip(b"\0\r\n "):
            raise self._cut("an element")

    def _element(self, is_implicit: bool, depth: int) -> None:
        start, tag = self._at, self._next_tag()
        kind = bytes(self._data[start + 4 : start + 6])
        if is_implicit or not b"AA" <= kind <= b"ZZ":  # some programs change over in the middle
            kind, (length,) = b"", struct.unpack_from(self._order + "I", self._data, start + 4)
        elif kind in _LONG_TYPES:
            self._pass(4, tag)
            (length,) = struct.unpack_from(self._order + "I", self._data, start + 8)
        else:
            (length,) = struct.unpack_from(self._order + "H", self._data, start + 6)
        if tag >= _ITEM:
            raise InputError("is damaged: an item lies outside its sequence")
        if tag == _SYNTAX:
            self._syntax = slice(self._at, self._at + length)
        if length == _UNDEFINED or (tag in _ENTERED and kind in (b"", b"SQ", b"UN")):
            self._items(tag, length, is_implicit, depth + 1)
        else:
            self._pass(length, tag)

    def _items(self, owner: int, length: int, is_implicit: bool, depth: int) -> None:
        if depth > DEEPEST_DICOM_NESTING:
            raise InputError(f"has sequences that are nested over {DEEPEST_DICOM_NESTING} deep")
        end = None if length == _UNDEFINED else self._at + length
        while end is None or self._at < end:
            tag = self._next_tag()
            (item_bytes,) = struct.unpack_from(self._order + "I", self._data, self._at - 4)
            if tag == _SEQUENCE_END and end in (None, self._at):
                return
            if tag != _ITEM:
                raise InputError(f"is damaged: {_name(owner)} holds something that is no item")
            if item_bytes == _UNDEFINED or owner in _ENTERED:
                self._item(owner, item_bytes, is_implicit or self._looks_implicit(), depth)
            else:
                self._pass(item_bytes, owner)
        self._require_at(end, owner)

    def _item(self, owner: int, length: int, is_implicit: bool, depth: int) -> None:
        end = None if length == _UNDEFINED else self._at + length
        while end is None or self._at < end:
            if self._has(8) and self._tag() == _ITEM_END and end in (None, self._at + 8):
                self._at += 8
                return
            self._element(is_implicit, depth)
        self._require_at(end, owner)

    def _require_at(self, end: int, owner: int) -> None:
        if self._at != end:
            raise InputError(f"is damaged: the parts of {_name(owner)} do not add up to its length")

    def _looks_implicit(self) -> bool:
        kind = self._data[self._at + 4 : self._at + 6] if self._has(6) else b""
        return not (kind.isalpha() and kind.isupper())

    def _tag(self) -> int:
        group, element = struct.unpack_from(self._order + "HH", self._data, self._at)
        return int(group << 16 | element)

    def _next_tag(self) -> int:
        """Pass the eight bytes that each element and item starts with."""
        if not self._has(8) or not any(self._data[self._at : self._at + 8]):
            raise self._cut("a sequence")
        self._count += 1
        if self._count > MOST_DICOM_ELEMENTS:
            raise InputError(f"has over {MOST_DICOM_ELEMENTS:,} elements")
        tag = self._tag()
        self._at += 8
        return tag

    def _pass(self, count: int, tag: int) -> None:
        if not self._has(count):
            raise InputError(f"{CUT_SHORT}: it ends within {_name(tag)}")
        self._at += count

    def _has(self, count: int) -> bool:
        """Read on until `count` bytes follow the position, if the file can hold them."""
        if (end := self._at + count) <= len(self._data):
            return True
        if count > _SMALL_BYTES:
            if end > self._size_bytes:
                return False
            require_memory(3 * end, what="reading it")
        while len(self._data) < end:
            if not (piece := self._file.read(min(max(end - len(self._data), _LEAST_READ_BYTES), PIECE_BYTES))):
                return False
            self._data += piece
        return True

    def _cut(self, place: str) -> InputError:
        is_zeros = self._data[self._at : self._at + 8] == bytes(8)
        return InputError(ENDS_IN_ZEROS if is_zeros else f"{CUT_SHORT}: it ends within {place}")


class _Joined(io.RawIOBase):
    """Some bytes that were read too early, and then the rest of their stream."""

    def __init__(self, first: bytes, rest: IO[bytes] | Unpacking) -> None:
        self._first, self._rest = io.BytesIO(first), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        piece = self._first.read(len(buffer)) or self._rest.read(len(buffer)) or b""
        buffer[: len(piece)] = piece
        return len(piece)


def _name(tag: int) -> str:
    return DicomDictionary[tag][4] if tag in DicomDictionary else f"element ({tag >> 16:04X},{tag & 0xFFFF:04X})"
