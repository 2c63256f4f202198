"""Reading a session's members from its zip, or from a recovery copy's folder. Each size is checked first."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from ctstudio.app.storage.session_archive import INDEX
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.limits import LARGEST_TEXT_BYTES
from ctstudio.io.common.array_file import read_npy
from ctstudio.io.common.zip_file import open_member

OpenMember = Callable[[str], AbstractContextManager[tuple[IO[bytes], int]]]  # gives the member, and its size in bytes
_LONGEST_HEADER_BYTES, _WIDEST_VALUE_BYTES = 1 << 16, 8


@contextmanager
def zip_member(archive: zipfile.ZipFile, name: str) -> Iterator[tuple[IO[bytes], int]]:
    if name not in archive.NameToInfo:
        raise InputError(f"is damaged, or is not a session: it holds no {name}")
    with open_member(archive, entry := archive.getinfo(name)) as member:
        yield member, entry.file_size


@contextmanager
def folder_member(folder: Path, name: str) -> Iterator[tuple[IO[bytes], int]]:
    with (folder / name).open("rb") as member:
        yield member, (folder / name).stat().st_size


def read_index(open_one: OpenMember) -> bytes:
    with open_one(INDEX) as (member, size_bytes):
        if size_bytes > LARGEST_TEXT_BYTES:
            raise InputError(f"its {INDEX} is over the limit of {LARGEST_TEXT_BYTES >> 20} MB")
        return member.read(size_bytes + 1)


def read_values(open_one: OpenMember, name: str, most_values: int) -> Floats:
    """Read an array as float32. One that is larger than the index allows for is refused unread."""
    with open_one(name) as (member, size_bytes):
        if size_bytes > _LONGEST_HEADER_BYTES + _WIDEST_VALUE_BYTES * most_values:
            raise InputError(f"is damaged: {name} has {size_bytes:,} bytes, for at most {most_values:,} values")
        with np.errstate(over="ignore", invalid="ignore"):  # what is not finite is refused later
            return np.ascontiguousarray(read_npy(member, size_bytes), np.float32)
