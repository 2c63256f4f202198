"""The session file, as docs/sessions.md describes it: a zip of session.json and a .npy for each volume."""

import os
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import msgspec
import numpy as np

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import Line
from ctstudio.data.arrays import require_finite
from ctstudio.data.errors import InputError, blame
from ctstudio.data.grid import Grid
from ctstudio.data.volume import Volume
from ctstudio.formats.array_file import read_npy
from ctstudio.formats.atomic import replacing
from ctstudio.formats.json_file import decode_json, encode_json
from ctstudio.formats.refusals import decoding
from ctstudio.formats.text import LARGEST_TEXT_BYTES
from ctstudio.session.document import Document, Imported, Qa, Record, Result, Shown
from ctstudio.session.recipe import Recipe
from ctstudio.session.source import LoadedScan, find_again

SESSION_FORMAT = 1
SESSION_SUFFIX = ".ctstudio"
INDEX = "session.json"
CHANGED_SCAN = "The scan's data or geometry are not those that this session was saved with."


class _Volume(msgspec.Struct, forbid_unknown_fields=True):
    grid: Grid
    quantity: str
    energy_kev: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _Result(_Volume):
    record: Record


class _Imported(_Volume):
    key: str
    name: str
    acquired: str


class _Index(msgspec.Struct, forbid_unknown_fields=True):
    format: int
    relative_scan_path: str
    recipe: Recipe | None
    results: tuple[_Result, ...]
    rois: tuple[Roi, ...]
    profile: Line | None
    imports: tuple[_Imported, ...] = ()
    qa: Qa = msgspec.field(default_factory=Qa)


@dataclass(frozen=True)
class OpenedSession:
    """Without its scan, a session still shows its results; `scan_error` then says why it is missing."""

    document: Document
    loaded: LoadedScan | None
    scan_error: InputError | None = None
    has_scan_changed: bool = False


def is_session_path(path: Path) -> bool:
    return path.suffix.lower() == SESSION_SUFFIX


def save_session(document: Document, path: Path) -> None:
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(INDEX, index_bytes(document, path.parent), zipfile.ZIP_DEFLATED)
        for result in document.volumes:
            with archive.open(volume_name(result.key), "w", force_zip64=True) as member:
                write_values(result, member)


def load_session(path: Path) -> OpenedSession:
    with blame(file=path), decoding("a session"), zipfile.ZipFile(path) as archive:
        return read_members(archive.open, path.parent)


def volume_name(key: str) -> str:
    if not re.fullmatch("[0-9a-f]{32}", key):
        raise InputError(f"'{key}' is not a result's key", field="results")
    return f"{key}.npy"


def write_values(result: Shown, file: IO[bytes]) -> None:
    np.save(file, result.volume.values.astype(np.float32, copy=False), allow_pickle=False)


def index_bytes(document: Document, folder: Path) -> bytes:
    results = tuple(_Result(*_about(one.volume), one.record) for one in document.results)
    imports = tuple(_Imported(*_about(one.volume), one.key, one.name, one.volume.acquired) for one in document.imports)
    qa = replace(document.qa, setups={key: setup for key, setup in document.qa.setups.items() if document.shown(key)})
    relative = _relative(document.recipe.source.path, folder) if document.recipe else ""
    return encode_json(
        _Index(SESSION_FORMAT, relative, document.recipe, results, document.rois, document.profile, imports, qa)
    )


def read_members(open_member: Callable[[str], IO[bytes]], folder: Path) -> OpenedSession:
    """Read a session from a zip or a folder, and look for its scan."""
    with open_member(INDEX) as member:
        index = decode_json(member.read(LARGEST_TEXT_BYTES), _Index, SESSION_FORMAT)
    results = tuple(_read_result(stored, open_member) for stored in index.results)
    imports = tuple(_read_import(stored, open_member) for stored in index.imports)
    document = Document(
        recipe=index.recipe, results=results, rois=index.rois, profile=index.profile, imports=imports, qa=index.qa
    )
    if index.recipe is None:
        return OpenedSession(document, None)
    source = index.recipe.source
    own = Path(source.path.replace("\\", "/"))
    paths = [Path(os.path.abspath(folder / index.relative_scan_path)), own]
    try:
        loaded = find_again(source, paths, [folder / own.parent.name / own.name, folder / own.name])
    except InputError as error:
        return OpenedSession(document, None, error)
    document = replace(document, recipe=replace(index.recipe, source=loaded.source)).with_moved(loaded.source)
    return OpenedSession(document, loaded, has_scan_changed=loaded.source != source)


def _about(volume: Volume) -> tuple[Grid, str, float | None, tuple[str, ...], tuple[str, ...]]:
    return volume.grid, volume.quantity, volume.energy_kev, volume.notes, volume.warnings


def _read_result(stored: _Result, open_member: Callable[[str], IO[bytes]]) -> Result:
    record = stored.record
    with blame(section=record.name), open_member(volume_name(record.key)) as member:
        return Result(record, _read_volume(stored, member, f"{record.recipe.source.name} ({record.name})"))


def _read_import(stored: _Imported, open_member: Callable[[str], IO[bytes]]) -> Imported:
    with blame(section=stored.name), open_member(volume_name(stored.key)) as member:
        volume = replace(_read_volume(stored, member, stored.name), acquired=stored.acquired)
    return Imported(key=stored.key, name=stored.name, volume=volume)


def _read_volume(stored: _Volume, member: IO[bytes], name: str) -> Volume:
    values = np.ascontiguousarray(read_npy(member), np.float32)
    require_finite(values, "values")
    return Volume(values=values, name=name, **{key: getattr(stored, key) for key in _Volume.__struct_fields__})


def _relative(path: str, folder: Path) -> str:
    try:
        return path and Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path
