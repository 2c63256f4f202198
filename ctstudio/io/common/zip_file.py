"""A zip's members as streams, which are unpacked only as far as they are read."""

import bz2
import copy
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

from ctstudio.common.errors import InputError
from ctstudio.io.common.unpacking import bytes_left, ends_in_zeros, require_held, require_packable
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_ZEROS

_ENCRYPTED = 0x1
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


@contextmanager
def open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip whose list of members is whole, and fits the file."""
    with path.open("rb") as file:
        size_bytes, start = bytes_left(file), file.read(4)
        try:
            archive = zipfile.ZipFile(file)
        except zipfile.BadZipFile as error:
            if not b"PK\x03\x04".startswith(start):
                raise InputError("is damaged, or is not a zip") from error
            cut = f"{CUT_SHORT}, or damaged: the zip's list of members is not at its end"
            raise InputError(ENDS_IN_ZEROS if ends_in_zeros(file) else cut) from error
        with archive:
            if any(one.header_offset < 0 for one in archive.infolist()):
                raise InputError("is damaged: a part of the zip is missing")
            # Members that overlap would unpack without bound.
            require_held(sum(one.compress_size for one in archive.infolist()), size_bytes)
            yield archive


@contextmanager
def open_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    """Open a member, to be read forwards. Its checksum is tested when its last byte is read."""
    if entry.flag_bits & _ENCRYPTED:
        raise InputError("is locked with a password; unpack the zip first")
    if entry.compress_type not in _METHODS:
        raise InputError("is packed by a method that is not read, such as Deflate64; unpack the zip first")
    if entry.compress_type == zipfile.ZIP_STORED:
        require_held(entry.file_size, entry.compress_size)
    elif entry.compress_type == zipfile.ZIP_DEFLATED:
        require_packable(entry.file_size, entry.compress_size)
    try:
        with ExitStack() as stack:
            if entry.compress_type == zipfile.ZIP_BZIP2:  # zipfile unpacks all it has read, which may be gigabytes
                packed = stack.enter_context(archive.open(_as_stored(entry)))
                yield cast(IO[bytes], stack.enter_context(bz2.BZ2File(packed)))
            elif entry.compress_type == zipfile.ZIP_LZMA:
                yield io.BufferedReader(_SmallReads(stack.enter_context(archive.open(entry))))
            else:
                yield stack.enter_context(archive.open(entry))
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        raise InputError("is damaged: it does not unpack to what was packed") from error


def _as_stored(entry: zipfile.ZipInfo) -> zipfile.ZipInfo:
    stored = copy.copy(entry)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    del stored.CRC  # bzip2 has a checksum of its own
    return stored


class _SmallReads(io.RawIOBase):
    """zipfile unpacks as many bytes of LZMA as it is asked to return, and each may become thousands."""

    def __init__(self, member: IO[bytes]) -> None:
        self._member = member

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        piece = self._member.read(min(len(buffer), 4096))
        buffer[: len(piece)] = piece
        return len(piece)
