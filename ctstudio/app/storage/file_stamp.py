"""Telling whether a file has been written since it was last read or saved."""

import os
from pathlib import Path

import msgspec


class FileStamp(msgspec.Struct, frozen=True):
    """A file's time of last change and its size. Recovery copies store it under these names."""

    modified_ns: int
    size_bytes: int

    @classmethod
    def of(cls, status: os.stat_result) -> "FileStamp":
        return cls(status.st_mtime_ns, status.st_size)


def present_stamp(path: Path) -> FileStamp | None:
    """The stamp of the file as it is now, or None if there is no such file."""
    try:
        return FileStamp.of(path.stat())
    except OSError:  # if it cannot be written either, saving will say why
        return None
