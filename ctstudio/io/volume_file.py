"""Opening and saving a volume in the format that its path's ending names."""

from collections.abc import Callable, Sequence
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ctstudio.common.errors import (
    InputError,
    error_context,
    issue_warnings,
    require_choice,
    require_positive,
    require_type,
    require_within,
)
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV
from ctstudio.core.volume import ALL_QUANTITIES, QUANTITIES_AT_AN_ENERGY, Volume, vacuum_value
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.description import is_scan_path
from ctstudio.io.volumes.orientation import onto_patient_axes
from ctstudio.io.volumes.quantity import settle_quantity
from ctstudio.io.volumes.stored import Stored, looks_like_dicom

# A module of `formats.volumes` and a function in it, by name because their libraries are slow to load.
_READERS = {
    **dict.fromkeys((".nii", ".nii.gz"), "nifti.read"),
    **dict.fromkeys((".nrrd", ".nhdr"), "nrrd_file.read"),
    **dict.fromkeys((".mha", ".mhd"), "metaimage.read"),
    **dict.fromkeys((".tif", ".tiff"), "plain_arrays.read_tiff"),
    **dict.fromkeys((".npy", ".npz"), "plain_arrays.read_npy"),
}
_WRITERS = {
    ".npy": "plain_arrays.write_npy",
    **dict.fromkeys((".nii", ".nii.gz"), "nifti.write"),
    ".nrrd": "nrrd_file.write",
    ".mha": "metaimage.write",
    **dict.fromkeys((".tif", ".tiff"), "plain_arrays.write_tiff"),
    "": "dicom_writer.write",
}
VOLUME_ENDINGS = (".dcm", ".zip", *_READERS)
UNPLACED = "The file does not say where the patient's sides are: its axes are taken as z, y, x, about the origin."


def open_volume(
    path: str | PathLike[str],
    *,
    quantity: str | None = None,
    energy_kev: float | None = None,
    voxel_mm: Sequence[float] | None = None,
    series: int | None = None,
) -> Volume:
    """Read DICOM (a folder, a zip, or one file of a series), NIfTI, NRRD, MetaImage, TIFF or NumPy.

    The other arguments say what the file does not. `voxel_mm` is z, y, x; `series` counts a folder's from 1.
    Each of the volume's warnings is also issued as an `AccuracyWarning`.
    """
    volume = read_volume(path, quantity=quantity, energy_kev=energy_kev, voxel_mm=voxel_mm, series=series)
    issue_warnings(volume.warnings)
    return volume


def read_volume(
    path: str | PathLike[str],
    *,
    quantity: str | None = None,
    energy_kev: float | None = None,
    voxel_mm: Sequence[float] | None = None,
    series: int | None = None,
) -> Volume:
    """The warnings stay in the volume."""
    return complete(read_stored(Path(path), series), Path(path), quantity, energy_kev, voxel_mm)


def save_volume(volume: Volume, path: str | PathLike[str]) -> None:
    """Write ``.npy``, ``.nii``, ``.nii.gz``, ``.nrrd``, ``.mha``, ``.tif``, or with no ending a folder of DICOM."""
    require_type(volume, Volume, "volume", "from reconstruct or open_volume")
    require_savable(Path(path))
    with replacing(Path(path)) as temporary:
        _function(_WRITERS[volume_ending(temporary)])(volume, temporary)


def require_savable(path: Path) -> None:
    if volume_ending(path) not in _WRITERS:
        endings = ", ".join(filter(None, _WRITERS))
        raise InputError(f"'{path.suffix}' is not one of {endings}, or no ending for DICOM", field="output", file=path)
    require_writable(path, as_folder=not path.suffix)


def is_volume_path(path: Path) -> bool:
    """By its name or its first bytes, unless it is known to hold projections."""
    try:
        is_like_one = path.is_dir() or volume_ending(path) in VOLUME_ENDINGS
        return (is_like_one or (path.suffix.lower() != ".toml" and _is_dicom(path))) and not is_scan_path(path)
    except OSError:
        return False


def read_stored(path: Path, series: int | None = None) -> Stored:
    with error_context(file=path), decoding("a volume of its kind"):
        path.stat()
        if not path.is_dir() and volume_ending(path) in _READERS:
            return _function(_READERS[volume_ending(path)])(path)
        if path.is_dir() or volume_ending(path) == ".zip" or _is_dicom(path):
            return _function("dicom_reader.read")(path, series)
        raise InputError(f"is not DICOM, nor one of {', '.join(_READERS)}")


def complete(
    stored: Stored, path: Path, quantity: str | None, energy_kev: float | None, voxel_mm: Sequence[float] | None
) -> Volume:
    """Make a volume of what a file holds and what the user adds."""
    said, is_known = stored.description, np.isfinite(stored.values)
    with error_context(file=path):
        for name in filter(None, (quantity, said.quantity)):
            require_choice(name, ALL_QUANTITIES, "quantity")
        if not is_known.any():
            raise InputError("holds no value that is a number")
        unknown = is_known.size - np.count_nonzero(is_known)
        quantity, doubts = settle_quantity(stored.values, quantity, said.quantity)
        energy_kev = said.energy_kev if energy_kev is None and quantity == said.quantity else energy_kev
        if energy_kev is not None:
            require_choice(quantity, QUANTITIES_AT_AN_ENERGY, "quantity with an energy")
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energy_kev")
        values = np.where(is_known, stored.values, np.float32(vacuum_value(quantity))) if unknown else stored.values
        steps_mm, resized = _steps_mm(stored, voxel_mm)
        half_mm = (np.array(values.shape) - 1) / 2 @ (steps_mm if stored.steps_mm is None else stored.steps_mm)
        centre_mm = np.zeros(3) if stored.first_mm is None else stored.first_mm + half_mm
        values, grid, notes, warnings = onto_patient_axes(values, steps_mm, centre_mm, vacuum_value(quantity))
    empty = (f"{unknown:,} voxels hold no number, and are taken as vacuum.",) * bool(unknown)
    return Volume(
        values=values,
        grid=grid,
        quantity=quantity,
        energy_kev=energy_kev,
        name=said.name or path.resolve().name.removesuffix(volume_ending(path) * (not path.is_dir())),
        acquired=said.acquired,
        notes=(
            *said.notes,
            f"Read from {path.resolve()}.",
            *stored.notes,
            *notes,
            *[UNPLACED] * (stored.first_mm is None),
            *empty * stored.has_padding,
        ),
        warnings=(*said.warnings, *stored.warnings, *doubts, *resized, *warnings, *empty * (not stored.has_padding)),
    )


def _steps_mm(stored: Stored, voxel_mm: Sequence[float] | None) -> tuple[Any, tuple[str, ...]]:
    if voxel_mm is None:
        if stored.steps_mm is None:
            raise InputError("the file does not say how large its voxels are; give their size", field="voxel_mm")
        return stored.steps_mm, ()
    if len(voxel_mm) != 3:
        raise InputError("must be three numbers", field="voxel_mm")
    for size_mm in voxel_mm:
        require_positive(size_mm, "voxel_mm")
    if stored.steps_mm is None:
        return np.diag(np.array(voxel_mm, float)), ()
    own_mm = np.linalg.norm(stored.steps_mm, axis=1)
    sizes = " × ".join(f"{size_mm:.4g}" for size_mm in own_mm[::-1])
    warning = f"The voxels are taken to be of the size that you gave, and not the file's {sizes} mm."
    steps_mm = stored.steps_mm * (voxel_mm / np.maximum(own_mm, 1e-30))[:, None]
    return steps_mm, (warning,) * (not np.allclose(own_mm, voxel_mm, rtol=1e-3))


def _is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        return looks_like_dicom(file.read(132))


def volume_ending(path: Path) -> str:
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def _function(name: str) -> Callable[..., Any]:
    module, _, function = name.partition(".")
    return getattr(import_module(f"ctstudio.io.volumes.{module}"), function)
