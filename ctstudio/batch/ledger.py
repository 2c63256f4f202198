"""A batch's folder, as docs/batches.md describes it: what each run came to, kept so that the batch can go on."""

import hashlib
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Literal

import msgspec
from filelock import FileLock, Timeout

from ctstudio.app.phantoms import own_phantom_paths, own_phantoms_folder
from ctstudio.batch.changes import Changes, spelt
from ctstudio.batch.finished_files import first_damaged
from ctstudio.batch.protocol import Protocol
from ctstudio.batch.stored import BATCH_FORMAT, BatchIndex, StoredProtocol, decode_batch_index
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.staging import clear_litter
from ctstudio.io.common.atomic import file_name, write_file
from ctstudio.io.common.json_file import decode_json, encode_json
from ctstudio.io.common.paths import relative_name
from ctstudio.io.common.text import read_bytes
from ctstudio.io.refusals import decoding
from ctstudio.physics.bundled import RESOURCES

INDEX, RECORDS, VOLUMES, REPORTS = "batch.json", "records", "volumes", "reports"
BOUNDS, BOUND_PARTS = "uncertainty", "uncertainty-parts"
LOCK = ".lock"
CHANGED_FILE = "has changed since this batch began; put it back as it was, or name another folder"
_WORDS = {
    "recipe": "session's settings",
    "checks": "QA",
    "volume_ending": "format",
    "report_endings": "reports",
    "scans_per_run": "--scans-per-run",
    "writes_uncertainty_parts": "--uncertainty-parts",
}

Status = Literal["waiting", "unfinished", "failed", "not measured", "done"]


class Entry(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The stored record of one run; its field names are the file format.

    With no `scans`, it is of the session's own.
    """

    format: int = BATCH_FORMAT
    number: int
    name: str
    scans: tuple[str, ...]
    swept: dict[str, str]
    status: Status = "waiting"
    problem: str = ""
    inputs: tuple[str, ...] = ()  # the scans' files
    inputs_stamp: str = ""
    outputs: tuple[str, ...] = ()  # within the folder
    digests: dict[str, str] = {}  # of the outputs that are volumes
    method: str = ""
    label: str = ""
    assumed_materials: str = ""
    goodness_of_fit: str = ""  # its verdict
    epochs: int = 0
    seconds: float = 0.0
    rmse: float | None = None
    verdict: str = ""
    figures: dict[str, float | None] = {}
    warnings: tuple[str, ...] = ()
    made: str = ""
    made_by: str = ""

    def afresh(self, status: Status) -> "Entry":
        return Entry(number=self.number, name=self.name, scans=self.scans, swept=self.swept, status=status)


class Ledger:
    """A batch's folder, with the records of its runs. It writes nothing until it is given entries to keep.

    Its `protocol` is the given one, with the implied flags of the batch that the folder holds.
    """

    def __init__(self, folder: Path, protocol: Protocol, sweeps: Iterable[Changes] = ()) -> None:
        self._files = {name: path for swept in sweeps for name, path in protocol.files(swept).items()}
        digests = {name: _digest(path) for name, path in self._files.items()}
        self.folder, self.protocol, self._moved = folder, protocol, list[Entry]()
        self._index = BatchIndex(protocol=StoredProtocol.of(protocol), digests=digests, folder=str(folder.resolve()))
        self.entries: dict[str, Entry] = {}
        self.damaged: list[Path] = []  # what `is_done` has found missing or changed
        with error_context(file=folder), decoding("a batch's folder"):
            if (folder / INDEX).exists():
                former = self._matching_index().folder
                stored = sorted(map(_read_entry, (folder / RECORDS).glob("*.json")), key=lambda one: one.number)
                if former != self._index.folder:
                    self._moved = [moved for one in stored if (moved := _moved(one, former, self._index.folder))]
                self.entries = {one.name: one for one in (*stored, *self._moved)}
            elif folder.exists() and not (folder.is_dir() and all(map(_is_hidden, folder.iterdir()))):
                raise InputError("exists, and holds no batch; name a new or empty folder")
        entries = list(self.entries.values())
        self._names_by_run = {(one.scans, frozenset(one.swept.items())): one.name for one in reversed(entries)}
        self._folded_names = {name.casefold() for name in self.entries}
        self._last_number = max((one.number for one in entries), default=0)

    def entry_for(self, scans: Sequence[Path], swept: Changes, own_name: str) -> Entry:
        """The one from an earlier start, if there is one."""
        paths = tuple(str(path.resolve()) for path in scans)
        if known := self._names_by_run.get(run := (paths, frozenset(swept.items()))):
            return self.entries[known]
        number = self._last_number = self._last_number + 1
        is_anonymous = self.protocol.export.is_anonymous
        names = _names((), {}, f"run {number}") if is_anonymous else _names(paths, swept, own_name)
        name = next(one for one in names if one.casefold() not in self._folded_names)
        self._names_by_run[run] = name
        self._folded_names.add(name.casefold())
        self.entries[name] = Entry(number=number, name=name, scans=paths, swept=dict(swept))
        return self.entries[name]

    def is_done(self, entry: Entry) -> bool:
        """Inputs that have gone, as to an archive, do not undo a run; changed ones do, and so do damaged outputs."""
        if entry.status != "done":
            return False
        if name := first_damaged(self.folder, entry.outputs, entry.digests):
            self.damaged.append(self.folder / name)
            return False
        return stamp(entry.inputs) == entry.inputs_stamp or not any(map(os.path.exists, entry.scans or entry.inputs))

    @contextmanager
    def begun(self, entries: Iterable[Entry]) -> Iterator[None]:
        """The folder is this batch's alone meanwhile. The system lets go of the lock if the process dies."""
        lock = FileLock(self.folder / LOCK, blocking=False)
        try:
            for name in (RECORDS, VOLUMES):
                (self.folder / name).mkdir(parents=True, exist_ok=True)
            with suppress(NotImplementedError):  # a file system without locks
                lock.acquire()
        except Timeout:
            raise InputError("is in use by a batch that is still running", file=self.folder) from None
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", file=self.folder) from error
        try:
            if (self.folder / INDEX).exists():  # another may have come and gone since it was read
                self._matching_index()
            for name in (os.curdir, RECORDS, VOLUMES, REPORTS, BOUNDS, BOUND_PARTS):
                clear_litter(self.folder / name, is_locked=lock.is_locked)
            for entry in self._moved:
                self.keep(entry)
            write_file(self.folder / INDEX, encode_json(self._index))
            for entry in entries:
                if entry.status == "waiting":
                    self.keep(entry)
            yield
        finally:
            lock.release()

    def keep(self, entry: Entry) -> None:
        self.entries[entry.name] = entry
        write_file(self.folder / RECORDS / f"{entry.name}.json", encode_json(entry))

    def require_same_files(self, swept: Changes) -> None:
        for name, path in self.protocol.files(swept).items():
            if self._index.digests.get(name) != _digest(path):
                raise InputError(CHANGED_FILE, file=path)

    def _matching_index(self) -> BatchIndex:
        """The stored one, which is refused unless it is of this batch."""
        with error_context(file=self.folder / INDEX):
            texts = read_bytes(self.folder / INDEX), encode_json(self._index)
            old, new = (decode_batch_index(text) for text in texts)
            others = list(_differences(old.protocol.restored(), new.protocol.restored()))
        if old.protocol.export_digest != new.protocol.export_digest:
            others.append("the patient, the frame or the numbers of its volumes")
        if others:
            cause = f"holds a batch that differs from this one in: {', '.join(others)}; name another folder"
            raise InputError(cause, file=self.folder)
        for name in old.digests.keys() & new.digests.keys():
            if old.digests[name] != new.digests[name]:
                raise InputError(CHANGED_FILE, file=self._files.get(name, name))
        self.protocol = replace(self.protocol, implied_flags=old.protocol.implied_flags)
        self._index.protocol, self._index.digests = StoredProtocol.of(self.protocol), old.digests | new.digests
        return old


def _moved(entry: Entry, former: str, folder: str) -> Entry | None:
    """The entry with its scans' new paths, if they have moved along with the batch's folder."""
    scans, inputs = (
        tuple(os.path.normpath(Path(folder, relative_name(path, Path(former)))) for path in paths)
        for paths in (entry.scans, entry.inputs)
    )
    if all(map(os.path.exists, scans)) and entry.inputs_stamp in ("", stamp(inputs)):
        return msgspec.structs.replace(entry, scans=scans, inputs=inputs)
    return None


def _differences(old: Protocol, new: Protocol) -> Iterator[str]:
    old_flags, new_flags = old.implied_flags | old.flags, old.implied_flags | new.flags
    for name in sorted(old_flags.keys() | new_flags.keys()):
        if old_flags.get(name) != new_flags.get(name):
            yield f"--{spelt(name)} (it has {old_flags.get(name, 'no such flag')})"
    names = (one.name for one in fields(Protocol) if one.name not in ("flags", "implied_flags"))
    yield from (_WORDS.get(name, name) for name in names if getattr(old, name) != getattr(new, name))


def _digest(path: Path) -> str:
    if path.is_relative_to(RESOURCES):  # so that a batch goes on after an upgrade
        return "bundled"
    if path == own_phantoms_folder():
        return " ".join(map(_digest, sorted(own_phantom_paths().values())))
    with error_context(file=path), decoding("a file"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def stamp(paths: Iterable[str]) -> str:
    """Changes with the size or the time of any of these files."""
    digest = hashlib.sha256()
    for path in paths:
        with suppress(OSError):
            found = os.stat(path)
            digest.update(f"{found.st_size} {found.st_mtime_ns};".encode())
    return digest.hexdigest()[:16]


def _is_hidden(path: Path) -> bool:
    return path.name.startswith(".") or (path.name in (RECORDS, VOLUMES) and not any(path.iterdir()))


def _read_entry(path: Path) -> Entry:
    with error_context(file=path):
        entry = decode_json(read_bytes(path), Entry, BATCH_FORMAT)
        if entry.name != path.stem:
            raise InputError(f"is the record of '{entry.name}'; give it that name again, or delete it")
        return entry


def _names(paths: Sequence[str], swept: Changes, own_name: str) -> Iterable[str]:
    """The shortest first. A scan.toml is known by its folder."""
    first = Path(paths[0] if paths else "")
    place = first.parent if first.name.lower() == "scan.toml" else first
    stem = (place.stem if place.is_file() else place.name).removesuffix(".scan") if paths else own_name
    values = [text if name == "method" else f"{spelt(name)} {text}" for name, text in swept.items()]
    ending = "".join(f"-{file_name(text.replace('.', '_').replace(' -', ' minus'))}" for text in values)[:100]
    yield file_name(stem) + ending
    if paths:
        stem = f"{place.parent.name} {stem}"
        yield file_name(stem) + ending
    yield from (f"{file_name(stem)}{ending}-{number}" for number in itertools.count(2))
