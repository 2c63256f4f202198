"""The session file, as docs/sessions.md describes it: a zip of session.json and each volume's arrays."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
from msgspec import UNSET
from numpy.typing import NDArray

from ctstudio.app.document import Document, FailedRun, Imported, Result
from ctstudio.app.editing.grey_windows import GreyWindows
from ctstudio.app.editing.source import LoadedScan, Source, find_again
from ctstudio.app.storage.file_stamp import FileStamp, present_stamp
from ctstudio.app.storage.session_archive import INDEX, Report, members_to_keep, write_archive
from ctstudio.app.storage.session_members import OpenMember, read_index, read_values, zip_member
from ctstudio.app.storage.stored.belonging import StoredBelonging
from ctstudio.app.storage.stored.format_1 import Format1SessionIndex
from ctstudio.app.storage.stored.format_2 import upgraded_session
from ctstudio.app.storage.stored.index import (
    SESSION_FORMAT,
    SessionIndex,
    StoredAcquisition,
    StoredFailure,
    StoredImport,
    StoredResult,
    StoredVolume,
)
from ctstudio.app.storage.stored.magnitudes import require_bearable_places
from ctstudio.app.storage.stored.materials import StoredDecomposition
from ctstudio.app.storage.stored.qa import StoredQa
from ctstudio.app.storage.stored.recipes import StoredRecipe
from ctstudio.app.storage.stored.records import StoredRecord
from ctstudio.app.storage.stored.regions import StoredGrid, StoredLine, StoredRoi
from ctstudio.app.storage.stored.trust import StoredGoodnessOfFit, StoredUncertainty
from ctstudio.app.storage.stored.versions import stated_format
from ctstudio.app.storage.stored.viewing import StoredRuler, StoredWindows
from ctstudio.app.storage.volume_arrays import AGENTS, BOUND, GAPS, PAIR, RESIDUALS, HeldArray, held_arrays, member_name
from ctstudio.common.arrays import require_finite
from ctstudio.common.errors import InputError, error_context, require_choice
from ctstudio.common.limits import LARGEST_TEXT_BYTES
from ctstudio.core.acquisition import Acquisition
from ctstudio.core.provenance import Provenance
from ctstudio.core.uncertainty import PARTS
from ctstudio.core.volume import Volume
from ctstudio.io.calibration_file import calibration_document, read_calibration
from ctstudio.io.common.atomic import replacing
from ctstudio.io.common.json_file import decode_json, encode_json
from ctstudio.io.common.paths import relative_name
from ctstudio.io.common.zip_file import open_zip
from ctstudio.io.refusals import decoding
from ctstudio.io.volumes.trust_records import EstimateRecord
from ctstudio.physics.dual_volume import DualVolume

SESSION_SUFFIX = ".ctstudio"
ReadArray = Callable[[str, int], NDArray[Any]]  # by its name, and the most values that it can have
_MOST_RESIDUALS = 1 << 24  # the index gives no shape for them, and a run makes some thousands
CHANGED_SCAN = "The scan's data or geometry are not those that this session was saved with."


@dataclass(frozen=True)
class OpenedSession:
    """A session as it was read, with those of its scans that were found.

    Without a scan, it still shows its results; `scan_error` then says why the scan is missing.
    """

    document: Document
    scans: tuple[LoadedScan, ...]
    scan_error: InputError | None = None
    has_scan_changed: bool = False
    stamp: FileStamp | None = None  # of the session's file


class FileChanged(Exception):
    """A session was not saved, because its file is no longer the one that the work came from."""

    def __init__(self, found: FileStamp) -> None:
        super().__init__(found)
        self.found = found


def is_session_path(path: Path) -> bool:
    return path.suffix.lower() == SESSION_SUFFIX


def save_session(document: Document, path: Path, report: Report = lambda _: None) -> FileStamp:
    """Write the session in place of any file at `path`, and return the new file's stamp.

    Raises `InputError`, and leaves that file as it is, if the new one cannot be written or could not be opened again.
    """
    return _save(document, path, [], lambda: None, report)


def update_session(
    document: Document, path: Path, known: FileStamp | None, report: Report = lambda _: None
) -> FileStamp:
    """Save, but raise `FileChanged` in place of replacing a file whose stamp is not the `known` one."""

    def require_unchanged() -> None:
        if (found := present_stamp(path)) and found != known:
            raise FileChanged(found)

    require_unchanged()  # and again at the end, for a large session takes a while
    return _save(document, path, members_to_keep(path, held_arrays(document)), require_unchanged, report)


def _save(
    document: Document, path: Path, kept: list[str], before_replacing: Callable[[], None], report: Report
) -> FileStamp:
    new = {name: held for name, held in held_arrays(document).items() if name not in kept}
    with error_context(file=path):
        index = checked_index(document, path.parent, new)
    with replacing(path) as temporary:
        write_archive(temporary, index, new, path if kept else None, report)
        before_replacing()
        return FileStamp.of(temporary.stat())  # which renaming keeps


def load_session(path: Path) -> OpenedSession:
    stamp = present_stamp(path)  # first, so that a save in between counts as a change
    with error_context(file=path), decoding("a session"), open_zip(path) as archive:
        return replace(read_members(partial(zip_member, archive), path.parent), stamp=stamp)


def checked_index(document: Document, folder: Path, new: Mapping[str, HeldArray]) -> bytes:
    """The index, which has been read back as opening would read it. The values of the `new` arrays are checked too."""
    arrays = held_arrays(document)

    def read(name: str, _: int) -> NDArray[Any]:
        return _checked(name, arrays[name].as_stored) if name in new else arrays[name].as_stored

    try:
        text = _index_bytes(document, folder)
        _document(_decode_index(text[:LARGEST_TEXT_BYTES]), read)
    except (InputError, UnicodeError) as error:
        fault = str(error).removeprefix("is damaged: ")
        raise InputError(
            f"was not written, because it could not be opened again ({fault}). Undo or remove that part, and save again"
        ) from error
    return text


def _index_bytes(document: Document, folder: Path) -> bytes:
    qa = replace(document.qa, setups={key: setup for key, setup in document.qa.setups.items() if document.shown(key)})
    sources = document.recipe.sources if document.recipe else []
    index = SessionIndex(
        relative_scan_paths=tuple(source.path and relative_name(source.path, folder.resolve()) for source in sources),
        recipe=StoredRecipe.of(document.recipe) if document.recipe else None,
        results=tuple(
            StoredResult(record=StoredRecord.of(one.record), volume=_stored(one.volume)) for one in document.results
        ),
        imports=tuple(StoredImport(key=one.key, name=one.name, volume=_stored(one.volume)) for one in document.imports),
        rois=tuple(map(StoredRoi.of, document.rois)),
        profile=StoredLine.of(document.profile) if document.profile else None,
        rulers=tuple(map(StoredRuler.of, document.rulers)) or UNSET,
        windows=UNSET if document.windows == GreyWindows() else StoredWindows.of(document.windows),
        qa=StoredQa.of(qa),
        forms=document.forms or UNSET,
        failures=tuple(map(_stored_failure, document.failures)) or UNSET,
    )
    return encode_json(index)


def read_members(open_member: OpenMember, folder: Path) -> OpenedSession:
    """Read a session from a zip or a folder, and look for its scans."""
    index = _decode_index(read_index(open_member))
    document = _document(index, lambda name, most_values: _checked(name, read_values(open_member, name, most_values)))
    opened, sources = OpenedSession(document, ()), document.recipe.sources if document.recipe else []
    if len(sources) != len(index.relative_scan_paths):
        raise InputError(f"is damaged: it should hold {len(sources)} path(s)", field="relative_scan_paths")
    for source, relative in zip(sources, index.relative_scan_paths, strict=True):
        opened = _with_scan(opened, source, folder, relative)
    return opened


def _document(index: SessionIndex, read: ReadArray) -> Document:
    keys = [one.record.key for one in index.results] + [one.key for one in index.imports]
    keys += [one.record.key for one in index.failures or ()]
    if len(set(keys)) < len(keys):
        raise InputError("is damaged: two of its volumes have the same key")
    return Document(
        recipe=index.recipe.restored() if index.recipe else None,
        results=tuple(_read_result(stored, read) for stored in index.results),
        imports=tuple(_read_import(stored, read) for stored in index.imports),
        rois=tuple(one.restored() for one in index.rois),
        profile=index.profile.restored() if index.profile else None,
        rulers=tuple(one.restored() for one in index.rulers or ()),
        windows=index.windows.restored() if index.windows else GreyWindows(),
        qa=index.qa.restored(),
        forms=index.forms or {},
        failures=tuple(_read_failure(stored, read) for stored in index.failures or ()),
    )


def _decode_index(text: bytes) -> SessionIndex:
    if stated_format(text, SESSION_FORMAT) < 2:
        index = decode_json(text, Format1SessionIndex, SESSION_FORMAT).upgraded()
    else:
        index = decode_json(text, SessionIndex, SESSION_FORMAT)
    require_bearable_places(index)
    return upgraded_session(index) if index.format == 2 else index


def _with_scan(opened: OpenedSession, source: Source, folder: Path, relative: str) -> OpenedSession:
    own, recipe = Path(source.path.replace("\\", "/")), opened.document.recipe
    paths = [Path(os.path.abspath(folder / relative)), own]
    try:
        loaded = find_again(source, paths, [folder / own.parent.name / own.name, folder / own.name])
    except InputError as error:
        return replace(opened, scan_error=opened.scan_error or error)
    assert recipe
    document = replace(opened.document, recipe=recipe.with_source(source, loaded.source)).with_moved(loaded.source)
    has_changed = opened.has_scan_changed or loaded.source != source
    return replace(opened, document=document, scans=(*opened.scans, loaded), has_scan_changed=has_changed)


def _checked(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if RESIDUALS not in name and BOUND not in name:  # in which NaN marks a gap
        require_finite(values, "values")
    return values


def _stored_failure(failed: FailedRun) -> StoredFailure:
    preview = _stored(failed.preview) if failed.preview else None
    return StoredFailure(record=StoredRecord.of(failed.record), cause=failed.cause, stage=failed.stage, preview=preview)


def _stored(volume: Volume) -> StoredVolume:
    return StoredVolume(
        grid=StoredGrid.of(volume.grid),
        quantity=volume.quantity,
        energy_kev=volume.energy_kev,
        notes=volume.notes,
        warnings=volume.warnings,
        acquired=volume.acquired,
        decomposition=StoredDecomposition.of(volume.decomposition) if isinstance(volume, DualVolume) else None,
        provenance=volume.provenance.to_dict() if volume.provenance else None,
        assumed_materials=volume.assumed_materials,
        estimates=tuple(map(EstimateRecord.of, volume.estimates)),
        calibration=calibration_document(volume.calibration) if volume.calibration else None,
        goodness_of_fit=StoredGoodnessOfFit.of(volume.goodness_of_fit) if volume.goodness_of_fit else None,
        uncertainty=StoredUncertainty.of(volume.uncertainty) if volume.uncertainty else None,
        belonging=StoredBelonging.of(volume),
        acquisition=StoredAcquisition(**vars(volume.acquisition)) if volume.acquisition else msgspec.UNSET,
    )


def _read_result(stored: StoredResult, read: ReadArray) -> Result:
    with error_context(section=stored.record.name):
        record = stored.record.restored()
        name = f"{record.recipe.source.name} ({record.name})"
        return Result(record, _read_volume(stored.volume, record.key, read, name))


def _read_failure(stored: StoredFailure, read: ReadArray) -> FailedRun:
    with error_context(section=stored.record.name):
        record = stored.record.restored()
        preview = _read_volume(stored.preview, record.key, read, record.name) if stored.preview else None
    return FailedRun(record=record, cause=stored.cause, stage=stored.stage, preview=preview)


def _read_import(stored: StoredImport, read: ReadArray) -> Imported:
    with error_context(section=stored.name):
        volume = _read_volume(stored.volume, stored.key, read, stored.name)
    return Imported(key=stored.key, name=stored.name, volume=volume)


def _read_volume(stored: StoredVolume, key: str, read_array: ReadArray, name: str) -> Volume:
    def read(part: str, most_values: int) -> NDArray[Any]:
        return read_array(member_name(key, part), most_values)

    grid, fit, bound = stored.grid.restored(), stored.goodness_of_fit, stored.uncertainty
    voxels, cells = grid.voxel_count, bound.grid.restored().voxel_count if bound else 0
    for part in bound.parts if bound else ():
        require_choice(part, PARTS, "uncertainty")
    residuals = read(RESIDUALS, _MOST_RESIDUALS) if fit and fit.has_residuals else None
    volume = Volume(
        values=read("", voxels),
        grid=grid,
        quantity=stored.quantity,
        energy_kev=stored.energy_kev,
        name=name,
        acquired=stored.acquired,
        notes=stored.notes,
        warnings=stored.warnings,
        provenance=None if stored.provenance is None else Provenance.from_dict(stored.provenance),
        assumed_materials=stored.assumed_materials,
        estimates=tuple(one.restored() for one in stored.estimates),
        calibration=read_calibration(stored.calibration, "", [Path(INDEX)]) if stored.calibration else None,
        goodness_of_fit=fit.restored(residuals) if fit else None,
        uncertainty=bound.restored({part: read(BOUND + part, cells) for part in bound.parts}) if bound else None,
        acquisition=Acquisition(**msgspec.structs.asdict(stored.acquisition)) if stored.acquisition else None,
    )
    if isinstance(stored.belonging, StoredBelonging):
        volume = stored.belonging.onto(volume)
    if stored.decomposition is None:
        return volume
    agents = len(stored.decomposition.contrast_agents or ())
    return DualVolume(
        **vars(volume),
        pair=read(PAIR, 2 * voxels),
        lacks_data=read(GAPS, voxels) > 0,
        decomposition=stored.decomposition.restored(),
        agent_amounts=read(AGENTS, agents * voxels) if agents else None,
    )
