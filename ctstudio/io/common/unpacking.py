"""Reading as many bytes as a header states, plain or packed. Memory is taken only for what the file really holds."""

import bz2
import io
import zlib
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_ZEROS

Packing = Literal["zlib", "deflate", "bzip2"]  # "zlib" takes gzip too; "deflate" has no header and no checksum
BEST_DEFLATE_RATIO = 1032
BEST_RATIOS: dict[Packing, int] = {"zlib": BEST_DEFLATE_RATIO, "deflate": BEST_DEFLATE_RATIO, "bzip2": 2_000_000}
PIECE_BYTES = 1 << 20
_PACKED_PIECE_BYTES = 1 << 16
_TELLING_ZEROS = 16  # no packed stream ends in so many
_TRUSTED_BYTES, _TRUSTED_RATIO = 200 << 20, 10  # beyond both, a stream is counted before it is kept


def bytes_left(file: IO[bytes]) -> int:
    """Return how many bytes follow the position in a plain file."""
    here = file.tell()
    end = file.seek(0, io.SEEK_END)
    file.seek(here)
    return max(end - here, 0)


def require_held(stated_bytes: int, held_bytes: int) -> None:
    if stated_bytes > held_bytes:
        raise InputError(f"{CUT_SHORT}: its header states {_count(stated_bytes)} bytes, and it holds {held_bytes:,}")


def ends_in_zeros(file: IO[bytes], end: int | None = None) -> bool:
    """Whether a plain file, or its part before `end`, ends as no packed data do. The position is not kept."""
    file.seek(max((file.seek(0, io.SEEK_END) if end is None else end) - _TELLING_ZEROS, 0))
    return file.read(_TELLING_ZEROS) == bytes(_TELLING_ZEROS)


class Unpacking(io.RawIOBase):
    """What a file's packed data unpack to, from its position on. It unpacks no more than is read.

    A stream that is cut or damaged raises `InputError`. Its checksum is tested when a read meets its end.
    """

    def __init__(self, file: IO[bytes], packing: Packing) -> None:
        self._file, self._packing = file, packing
        self._unpacker, self._waiting = self._new_unpacker(), b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while len(buffer) and (not self._unpacker.eof or self._starts_again()):
            is_hungry = not self._waiting and getattr(self._unpacker, "needs_input", True)
            packed = self._file.read(_PACKED_PIECE_BYTES) if is_hungry else self._waiting
            try:
                piece = self._unpacker.decompress(packed, min(len(buffer), PIECE_BYTES))
            except (zlib.error, OSError) as error:
                raise self.refusal("is damaged: its packed data cannot be unpacked") from error
            self._waiting = getattr(self._unpacker, "unconsumed_tail", b"")
            if piece:
                buffer[: len(piece)] = piece
                return len(piece)
            if is_hungry and not packed and not self._unpacker.eof:
                raise self.refusal(f"{CUT_SHORT}: its packed data stop before their end")
        return 0

    def skip(self, count: int) -> int:
        """Pass over up to `count` bytes, and return how many there were."""
        done = 0
        while piece := self.read(min(count - done, PIECE_BYTES)):
            done += len(piece)
        return done

    def refusal(self, cause: str) -> InputError:
        return InputError(ENDS_IN_ZEROS if self._file.seekable() and ends_in_zeros(self._file) else cause)

    def _new_unpacker(self) -> Any:
        if self._packing == "bzip2":
            return bz2.BZ2Decompressor()
        return zlib.decompressobj(zlib.MAX_WBITS | 32 if self._packing == "zlib" else -zlib.MAX_WBITS)

    def _starts_again(self) -> bool:
        """Programs that pack on several threads write one stream after another."""
        following = self._unpacker.unused_data + self._file.read(3)
        if self._packing == "deflate" or not following.startswith((b"\x1f\x8b\x08", b"BZh")):
            return False
        self._unpacker, self._waiting = self._new_unpacker(), following
        return True


def read_exactly(file: IO[bytes] | io.RawIOBase, stated_bytes: int) -> NDArray[np.uint8]:
    """Read from any stream. The system gives the array its memory only as it is filled."""
    require_memory(stated_bytes, what="reading it")
    data, done = np.empty(stated_bytes, np.uint8), 0
    while piece := file.read(min(stated_bytes - done, PIECE_BYTES)):
        data[done : done + len(piece)] = np.frombuffer(piece, np.uint8)
        done += len(piece)
    require_held(stated_bytes, done)
    return data


def require_packable(stated_bytes: int, packed_bytes: int, best_ratio: int = BEST_DEFLATE_RATIO) -> None:
    if stated_bytes > best_ratio * packed_bytes:
        stated = f"its header states {_count(stated_bytes)} bytes"
        raise InputError(f"{CUT_SHORT}: {stated}, which {packed_bytes:,} packed bytes cannot hold")


def read_packed(
    file: IO[bytes], packing: Packing, stated_bytes: int, *, skipped_bytes: int = 0, spare_bytes: int = 0
) -> NDArray[np.uint8]:
    """Unpack `stated_bytes` after the first `skipped_bytes`. The stream must end within `spare_bytes` of them."""
    start, packed_bytes, total = file.tell(), bytes_left(file), skipped_bytes + stated_bytes
    require_packable(total, packed_bytes, BEST_RATIOS[packing])
    require_memory(total, what="unpacking it")
    if stated_bytes > max(_TRUSTED_BYTES, _TRUSTED_RATIO * packed_bytes):
        require_held(total, (stream := Unpacking(file, packing)).skip(total))
        _require_end(stream, total, spare_bytes)
        file.seek(start)
    require_held(skipped_bytes, (stream := Unpacking(file, packing)).skip(skipped_bytes))
    data = read_exactly(stream, stated_bytes)
    _require_end(stream, total, spare_bytes)
    return data


def _require_end(stream: Unpacking, stated_bytes: int, spare_bytes: int) -> None:
    if stream.skip(spare_bytes + 1) > spare_bytes:
        raise stream.refusal(f"unpacks to more than the {stated_bytes:,} bytes that its header states")


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**18 else "over 10¹⁸"
