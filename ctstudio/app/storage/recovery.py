"""A running copy of unsaved work, which outlives a crash.

It is a session's members in a plain folder, so that each volume is written once and an edit costs only the index.
"""

import os
import shutil
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import msgspec
import psutil

from ctstudio.app.document import Document, new_key
from ctstudio.app.storage.file_stamp import FileStamp
from ctstudio.app.storage.session_file import (
    INDEX,
    OpenedSession,
    index_bytes,
    read_members,
    stored_arrays,
    write_values,
)
from ctstudio.app.storage.stored.index import SESSION_FORMAT
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.common.atomic import replacing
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
        self.folder = home / f"{os.getpid()}-{_started(os.getpid())}-{new_key()[:8]}"

    def keep(self, document: Document, label: Label) -> None:
        """The index is replaced last, so it never names a volume that is not whole."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", file=self.folder) from error
        names = stored_arrays(document)
        for name, values in names.items():
            if not (self.folder / name).exists():
                with replacing(self.folder / name) as temporary, temporary.open("wb") as file:
                    write_values(values, file)
        for name, content in ((LABEL, encode_json(label)), (INDEX, index_bytes(document, self.folder))):
            with replacing(self.folder / name) as temporary:
                temporary.write_bytes(content)
        for path in self.folder.glob("*.npy"):
            if path.name not in names:
                path.unlink()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


@dataclass(frozen=True)
class Orphan:
    """The copy of a process that ended without closing its work."""

    folder: Path
    label: Label
    written: datetime

    def load(self) -> OpenedSession:
        with error_context(file=self.folder):
            try:
                opened = read_members(lambda name: (self.folder / name).open("rb"), self.folder)
                return replace(opened, stamp=self.label.stamp)
            except InputError:
                raise
            except (OSError, ValueError, EOFError) as error:
                raise InputError(f"cannot be recovered ({error})") from error

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def orphans(home: Path) -> list[Orphan]:
    """Newest first."""
    found = []
    for index in home.glob(f"*-*-*/{INDEX}"):
        process, started, _ = index.parent.name.split("-", 2)
        try:
            if not (process.isdigit() and _started(int(process)) == started):
                label = decode_json((index.parent / LABEL).read_bytes(), Label, SESSION_FORMAT)
                found.append(Orphan(index.parent, label, datetime.fromtimestamp(index.stat().st_mtime)))
        except (OSError, InputError):  # another window has just taken it, or a newer release wrote it
            continue
    return sorted(found, key=lambda orphan: orphan.written, reverse=True)


def _started(process_id: int) -> str:
    """Tells a process from a later one with the same number."""
    try:
        process = psutil.Process(process_id)
        return (
            "" if process.status() == psutil.STATUS_ZOMBIE else str(round(process.create_time() - psutil.boot_time()))
        )
    except psutil.Error:
        return ""
