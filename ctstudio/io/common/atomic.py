"""Writing so that a reader sees the old file or the whole new one, and never a part."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ctstudio.common.errors import InputError

_PERMIT: ContextVar[Callable[[], None]] = ContextVar("permit", default=lambda: None)


@contextmanager
def replacing_only_after(permit: Callable[[], None]) -> Iterator[None]:
    """Meanwhile, this thread calls `permit` just before each file takes its place. If that raises, it does not."""
    token = _PERMIT.set(permit)
    try:
        yield
    finally:
        _PERMIT.reset(token)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write a file or a folder to; on success it becomes `path`."""
    with _staging_folder(path) as folder:
        temporary = folder / path.name
        yield temporary
        for file in filter(Path.is_file, [temporary, *temporary.rglob("*")]):
            with file.open("rb+") as written:
                os.fsync(written.fileno())
        _PERMIT.get()()
        if temporary.is_dir() and path.is_dir():
            path.rmdir()  # refuses unless it is empty
        temporary.replace(path)


def require_writable(path: Path, *, as_folder: bool = False) -> None:
    """Refuse now what `replacing` would refuse after the long work."""
    with _staging_folder(path):
        if as_folder and path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError("exists already; name a new or empty folder", file=path)
        if not as_folder and path.is_dir():
            raise InputError("is a folder", file=path)


@contextmanager
def _staging_folder(path: Path) -> Iterator[Path]:
    """Make a folder beside `path`, with the usual permissions.

    On Windows, what is made in a folder from `mkdtemp` stays closed to other users after it is moved, and `mkdtemp`
    tries almost without end where it may not write.
    """
    try:
        folder = path.parent / f".ctstudio-{os.urandom(6).hex()}"
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=path) from error


def file_name(text: str) -> str:
    """A name to offer for a file, safe on every system."""
    return re.sub(r"[^\w-]+", "-", text).strip("-")[:80] or "untitled"
