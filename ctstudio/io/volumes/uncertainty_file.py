"""The file beside a volume that holds the parts of its uncertainty, which are too large for a header."""

import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio.common.digest import array_digest
from ctstudio.common.errors import InputError
from ctstudio.core.grid import Grid
from ctstudio.core.uncertainty import Uncertainty
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import read_array
from ctstudio.io.common.array_writer import write_npy_to
from ctstudio.io.common.atomic import remove_outdated, replacing, require_writable
from ctstudio.io.volumes.description import VolumeDescription
from ctstudio.io.volumes.trust_records import UncertaintyRecord

UNCERTAINTY_ENDING = ".uncertainty.npz"
_MARK = b"CT Studio"  # the archive's comment


def uncertainty_path(path: Path) -> Path:
    return Path(os.path.abspath(path) + UNCERTAINTY_ENDING)


def require_uncertainty_writable(path: Path) -> None:
    if (beside := uncertainty_path(path)).exists() and not _is_ours(beside):
        cause = f"has the name that is kept for the uncertainty of {path.name}; move it, or choose another name"
        raise InputError(cause, file=beside)
    if beside.exists():
        require_writable(beside)


def save_uncertainty(uncertainty: Uncertainty | None, path: Path) -> None:
    """Put the uncertainty beside the volume at `path`, or remove an earlier one."""
    if uncertainty is None:
        remove_outdated(uncertainty_path(path))
        return
    with (
        replacing(uncertainty_path(path)) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.comment = _MARK
        for name, values in uncertainty.parts.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                write_npy_to(member, np.asarray(values, np.float32))


def with_uncertainty(volume: Volume, said: VolumeDescription, path: Path) -> Volume:
    """Return the volume with the uncertainty that its description names, or with the reason why it has none."""
    if said.uncertainty is None:
        return volume
    places = uncertainty_path(path), uncertainty_path(path.parent)  # the path may be one file of a series
    if said.quantity != volume.quantity or not said.is_of_grid(volume.grid):
        note = "The uncertainty is left out, since the quantity or the grid is not the one that it was made for."
    elif found := next(filter(Path.is_file, places), None):
        try:
            return replace(volume, uncertainty=_read(found, said.uncertainty, volume.quantity))
        except InputError as error:
            warning = f"The uncertainty is left out, since {found.name} {error.cause}."
            return replace(volume, warnings=(*volume.warnings, warning))
    else:
        note = f"The uncertainty is left out, since no {places[0].name} lies beside the volume."
    return replace(volume, notes=(*volume.notes, note))


def _read(path: Path, record: UncertaintyRecord, quantity: str) -> Uncertainty:
    parts = {name: read_array(path, name) for name in record.parts}
    if not parts or array_digest(*parts.values()) != record.digest:
        raise InputError("belongs to another volume")
    grid = Grid(shape=parts[record.parts[0]].shape, voxel_mm=record.voxel_mm, centre_mm=record.centre_mm)
    return Uncertainty(parts=parts, grid=grid, quantity=quantity)


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _MARK
    except (OSError, zipfile.BadZipFile):
        return False
