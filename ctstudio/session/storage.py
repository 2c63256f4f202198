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
from ctstudio.session.document import Document, Record, Result
from ctstudio.session.recipe import Recipe
from ctstudio.session.source import LoadedScan, find_again

SESSION_FORMAT = 1
SESSION_SUFFIX = ".ctstudio"
INDEX = "session.json"
CHANGED_SCAN = "The scan's data or geometry are not those that this session was saved with."


class _Result(msgspec.Struct, forbid_unknown_fields=True):
    record: Record
    grid: Grid
    quantity: str
    energy_kev: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


class _Index(msgspec.Struct, forbid_unknown_fields=True):
    format: int
    relative_scan_path: str
    recipe: Recipe
    results: tuple[_Result, ...]
    rois: tuple[Roi, ...]
    profile: Line | None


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
        for result in document.results:
            with archive.open(volume_name(result.key), "w", force_zip64=True) as member:
                write_values(result, member)


def load_session(path: Path) -> OpenedSession:
    with blame(file=path), decoding("a session"), zipfile.ZipFile(path) as archive:
        return read_members(archive.open, path.parent)


def volume_name(key: str) -> str:
    if not re.fullmatch("[0-9a-f]{32}", key):
        raise InputError(f"'{key}' is not a result's key", field="results")
    return f"{key}.npy"


def write_values(result: Result, file: IO[bytes]) -> None:
    np.save(file, result.volume.values.astype(np.float32, copy=False), allow_pickle=False)


def index_bytes(document: Document, folder: Path) -> bytes:
    assert document.recipe, "there is nothing to save before a scan is open"
    results = tuple(
        _Result(result.record, volume.grid, volume.quantity, volume.energy_kev, volume.notes, volume.warnings)
        for result in document.results
        for volume in [result.volume]
    )
    relative = _relative(document.recipe.source.path, folder)
    return encode_json(_Index(SESSION_FORMAT, relative, document.recipe, results, document.rois, document.profile))


def read_members(open_member: Callable[[str], IO[bytes]], folder: Path) -> OpenedSession:
    """Read a session from a zip or a folder, and look for its scan."""
    with open_member(INDEX) as member:
        index = decode_json(member.read(LARGEST_TEXT_BYTES), _Index, SESSION_FORMAT)
    results = tuple(_read_result(stored, open_member) for stored in index.results)
    document = Document(recipe=index.recipe, results=results, rois=index.rois, profile=index.profile)
    source = index.recipe.source
    own = Path(source.path.replace("\\", "/"))
    paths = [Path(os.path.abspath(folder / index.relative_scan_path)), own]
    try:
        loaded = find_again(source, paths, [folder / own.parent.name / own.name, folder / own.name])
    except InputError as error:
        return OpenedSession(document, None, error)
    document = replace(document, recipe=replace(index.recipe, source=loaded.source)).with_moved(loaded.source)
    return OpenedSession(document, loaded, has_scan_changed=loaded.source != source)


def _read_result(stored: _Result, open_member: Callable[[str], IO[bytes]]) -> Result:
    with blame(section=stored.record.name), open_member(volume_name(stored.record.key)) as member:
        values = np.ascontiguousarray(read_npy(member), np.float32)
        require_finite(values, "values")
        volume = Volume(
            values=values,
            grid=stored.grid,
            quantity=stored.quantity,
            energy_kev=stored.energy_kev,
            name=f"{stored.record.recipe.source.name} ({stored.record.name})",
            notes=stored.notes,
            warnings=stored.warnings,
        )
    return Result(stored.record, volume)


def _relative(path: str, folder: Path) -> str:
    try:
        return path and Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path
