"""A running copy of unsaved work, which outlives a crash.

It is a session's members in a plain folder, so that each volume is written once and an edit costs only the index.
That folder also holds the volumes that only undo can bring back, which so take no memory.
"""

import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

import msgspec
import psutil

from ctstudio.app.document import Document, new_key
from ctstudio.app.storage.file_stamp import FileStamp
from ctstudio.app.storage.session_archive import INDEX
from ctstudio.app.storage.session_file import OpenedSession, checked_index, read_members
from ctstudio.app.storage.session_members import folder_member
from ctstudio.app.storage.stored.index import SESSION_FORMAT
from ctstudio.app.storage.volume_arrays import held_arrays
from ctstudio.app.storage.volume_store import VolumeStore
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.atomic import together, write_file
from ctstudio.io.common.json_file import decode_json, encode_json

LABEL = "label.json"


class Label(msgspec.Struct, kw_only=True):
    """What the first screen says of a copy, and which file its work came from."""

    format: int = SESSION_FORMAT
    title: str
    path: str = ""  # the session's file, if it had one
    stamp: FileStamp | None = None  # of that file, when it was last read or saved; format 1 has none
    unfinished_runs: int = 0


class Recovery:
    """The copy that this process keeps. Its folder is named after the process, to tell when that has died."""

    def __init__(self, home: Path) -> None:
        self._move_to(home)

    def start_afresh(self) -> None:
        """For other work, whose keys need not stand for the same numbers."""
        self.discard()
        self._move_to(self.folder.parent)

    def keep(self, document: Document, label: Label | None, history: Sequence[Document] = ()) -> None:
        """Bring the folder up to date. Without a `label`, the work is saved, and nothing is left to recover.

        The volumes that only the states in `history` hold are set aside here. Raises `InputError`.
        """
        present, wanted = held_arrays(document), held_arrays(*history, document)
        removed = {name: held for name, held in wanted.items() if name not in present}
        try:
            if label is None:
                (self.folder / INDEX).unlink(missing_ok=True)
                (self.folder / LABEL).unlink(missing_ok=True)
            if label or wanted:
                self.folder.mkdir(parents=True, exist_ok=True)
                if label:
                    self._write(document, label)
                self._store.keep_only(set(wanted))
                self._store.set_aside(removed)
            else:
                self.discard()
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", file=self.folder) from error

    def discard(self) -> None:
        _remove(self.folder)

    def _move_to(self, home: Path) -> None:
        self.folder = home / f"{os.getpid()}-{_started(os.getpid())}-{new_key()[:8]}"
        self._store = VolumeStore(self.folder)

    def _write(self, document: Document, label: Label) -> None:
        """The index is replaced last, so it never names a volume that is not whole."""
        new = {name: held for name, held in held_arrays(document).items() if not self._store.holds(name)}
        with error_context(file=self.folder):
            index = checked_index(document, self.folder, new)
        self._store.add(new)
        with together():
            write_file(self.folder / LABEL, encode_json(label))
            write_file(self.folder / INDEX, index)


@dataclass(frozen=True)
class Orphan:
    """The copy of a process that ended without closing its work."""

    folder: Path
    label: Label
    written: datetime

    def load(self) -> OpenedSession:
        with error_context(file=self.folder):
            try:
                opened = read_members(partial(folder_member, self.folder), self.folder)
                return replace(opened, stamp=self.label.stamp)
            except InputError:
                raise
            except (OSError, ValueError, EOFError) as error:
                raise InputError(f"cannot be recovered ({error})") from error

    def discard(self) -> None:
        _remove(self.folder)


def orphans(home: Path) -> list[Orphan]:
    """Newest first."""
    found = []
    for index in home.glob(f"*-*-*/{INDEX}"):
        try:
            if _has_died(index.parent):
                label = decode_json((index.parent / LABEL).read_bytes(), Label, SESSION_FORMAT)
                found.append(Orphan(index.parent, label, datetime.fromtimestamp(index.stat().st_mtime)))
        except (OSError, InputError):  # another window has just taken it, or a newer release wrote it
            continue
    return sorted(found, key=lambda orphan: orphan.written, reverse=True)


def clear_leftovers(home: Path) -> None:
    """Remove the volumes that dead processes held for undo alone, when all their work was saved."""
    for folder in home.glob("*-*-*"):
        if _has_died(folder) and not os.path.lexists(folder / INDEX):
            _remove(folder)


def _remove(folder: Path) -> None:
    """The index goes first, so that what is left is never offered as work."""
    with suppress(OSError):
        (folder / INDEX).unlink()
    shutil.rmtree(folder, ignore_errors=True)


def _has_died(folder: Path) -> bool:
    process, started, _ = folder.name.split("-", 2)
    return not (process.isdigit() and _started(int(process)) == started)


def _started(process_id: int) -> str:
    """Tells a process from a later one with the same number."""
    try:
        process = psutil.Process(process_id)
        return (
            "" if process.status() == psutil.STATUS_ZOMBIE else str(round(process.create_time() - psutil.boot_time()))
        )
    except psutil.Error:
        return ""
