"""The hidden folders in which files are written before they take their place, and clearing those that a kill left.

A folder is named after its computer and its process, which tells whether its writer is still alive.
"""

import hashlib
import os
import platform
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from ctstudio.common.held_signals import signals_held

PREFIX = ".ctstudio-"
ABANDONED_AFTER_S = 24 * 3600  # for a writer on another computer, of which nothing else can be known
CROWDED_ENTRIES = 1000
_NAME = re.compile(rf"{re.escape(PREFIX)}(?P<computer>[0-9a-f]{{6}})-(?P<process>[0-9]{{1,9}})-[0-9a-f]{{8}}")
_own: set[Path] = set()
_crowded: set[Path] = set()  # searched once only, or a batch's time would grow with the square of its runs


@contextmanager
def staging_folder(parent: Path) -> Iterator[Path]:
    """Make a folder in `parent`, with the usual permissions, and remove it at the end.

    On Windows, what is made in a folder from `mkdtemp` stays closed to other users after it is moved, and `mkdtemp`
    tries almost without end where it may not write.
    """
    if parent not in _crowded:
        clear_litter(parent)
    folder = parent / f"{PREFIX}{_computer()}-{os.getpid()}-{os.urandom(4).hex()}"
    try:
        with signals_held():
            _own.add(folder)
            folder.mkdir()
        yield folder
    finally:
        with signals_held():
            shutil.rmtree(folder, ignore_errors=True)
            _own.discard(folder)


def is_staging(path: Path) -> bool:
    return bool(_NAME.fullmatch(path.name))


def is_being_staged(path: Path) -> bool:
    """Whether the path lies within a staging folder of this process."""
    return any(parent in _own for parent in path.parents)


def discard_own_staging() -> None:
    """For a process that is about to end without unwinding."""
    for folder in list(_own):
        for _ in range(3):  # its thread may still be adding files
            shutil.rmtree(folder, ignore_errors=True)


def clear_litter(parent: Path, *, is_locked: bool = False) -> None:
    """Remove the staging folders of dead writers. In a folder that `is_locked` for us, no other computer writes."""
    with suppress(OSError):
        names = os.listdir(parent)
        if len(names) > CROWDED_ENTRIES:
            _crowded.add(parent)
        for name in names:
            with suppress(OSError):
                if name.startswith(PREFIX) and _is_litter(parent / name, is_locked):
                    shutil.rmtree(parent / name, ignore_errors=True)


def _is_litter(folder: Path, is_locked: bool) -> bool:
    writer = _NAME.fullmatch(folder.name)
    if writer and writer["computer"] == _computer():
        return not _is_alive(int(writer["process"]))
    if is_locked or not writer:
        return is_locked
    return time.time() - max(one.lstat().st_mtime for one in (folder, *folder.rglob("*"))) > ABANDONED_AFTER_S


def _is_alive(process_id: int) -> bool:
    try:
        return bool(psutil.Process(process_id).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:  # another user's process may be hidden
        return bool(psutil.pid_exists(process_id))


@cache
def _computer() -> str:
    """Tells apart all places that number their processes by themselves, as containers on one host do."""
    namespace = ""
    with suppress(OSError):
        namespace = os.readlink("/proc/self/ns/pid")
    return hashlib.sha256(ascii((platform.node(), namespace)).encode()).hexdigest()[:6]
