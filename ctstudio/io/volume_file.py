"""Opening and saving a volume in the format that its path's ending names."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ctstudio.common.digest import array_digest
from ctstudio.common.errors import (
    InputError,
    error_context,
    fields_renamed,
    issue_warnings,
    require_choice,
    require_positive,
    require_type,
    require_within,
)
from ctstudio.common.free_memory import require_memory
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV
from ctstudio.core.implausible_volumes import warnings_with_doubts
from ctstudio.core.trust_text import trust_facts
from ctstudio.core.volume import (
    ALL_QUANTITIES,
    BOUND_PREFIX,
    QUANTITIES_AT_AN_ENERGY,
    Volume,
    quantity_label,
    vacuum_value,
    without_folders,
)
from ctstudio.io.common.atomic import replacing, require_writable, together
from ctstudio.io.common.dicom_mark import is_dicom_file
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.description import is_scan_path
from ctstudio.io.volumes.anonymous import anonymised
from ctstudio.io.volumes.description import with_provenance
from ctstudio.io.volumes.export import VolumeExport, dicom_export
from ctstudio.io.volumes.export_choices import AS_STATED, ExportChoices, PickedSeries
from ctstudio.io.volumes.orientation import onto_patient_axes
from ctstudio.io.volumes.planning_numbers import save_table
from ctstudio.io.volumes.quantity import settle_quantity
from ctstudio.io.volumes.sidecar import remove_sidecar, require_sidecar_writable, save_sidecar
from ctstudio.io.volumes.stored import Stored
from ctstudio.io.volumes.stored_belonging import with_belonging
from ctstudio.io.volumes.uncertainty_file import require_uncertainty_writable, save_uncertainty, with_uncertainty

# A module of `io.volumes` and a function in it, by name because their libraries are slow to load.
_READERS = {
    **dict.fromkeys((".nii", ".nii.gz"), "nifti.read"),
    **dict.fromkeys((".nrrd", ".nhdr"), "nrrd_file.read"),
    **dict.fromkeys((".mha", ".mhd"), "metaimage.read"),
    **dict.fromkeys((".tif", ".tiff"), "plain_arrays.read_tiff"),
    **dict.fromkeys((".npy", ".npz"), "plain_arrays.read_npy"),
}
DICOM_COPIES, FILE_COPIES = 1.6, {".nrrd": 1.1}  # of the voxels, that writers make; the others write them as they are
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
CHANGED_VALUES = "The values have been changed since CT Studio wrote them, so their provenance and notes are left out."
UNFINISHED = " They end in zeros, so the file may be a copy that was not finished."


def open_volume(
    path: str | PathLike[str],
    *,
    quantity: str | None = None,
    energy_kev: float | None = None,
    voxel_mm: Sequence[float] | None = None,
    series: int | None = None,
) -> Volume:
    """Read a volume from DICOM, NIfTI, NRRD, MetaImage, TIFF or NumPy.

    Parameters
    ----------
    path : str or path
        A file. For DICOM: a folder, a zip, or one file of a series.
    quantity : str, optional
        What the values are, if the file does not say. `Volume` lists the choices.
    energy_kev : float, optional
        The energy of attenuation or of CT numbers, in keV.
    voxel_mm : sequence of 3 floats, optional
        The voxels' size along z, y and x, in mm, if the file does not say.
    series : int, optional
        Which of a folder's DICOM series to read, counted from 1.

    Returns
    -------
    Volume
        Along the patient's axes. It has its provenance if CT Studio wrote one, and the values are unchanged.

    Raises
    ------
    InputError
        If the file cannot be read, or neither it nor the arguments give the quantity and the voxels' size.

    Warns
    -----
    AccuracyWarning
        For each of the volume's warnings.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/water.npy", np.ones((2, 4, 4)))
    ...     volume = open_volume(f"{folder}/water.npy", quantity="mass-density", voxel_mm=(2, 0.5, 0.5))
    >>> print(volume.grid)
    4 × 4 × 2 voxels of 0.5 × 0.5 × 2 mm
    """
    require_type(path, (str, PathLike), "path", "the path of a file or a folder")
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
    """Read a volume as `open_volume` does, but issue no warnings."""
    stored = read_stored(Path(path), series, quantity)
    try:
        return complete(stored, Path(path), quantity, energy_kev, voxel_mm)
    except InputError as error:
        if _is_npy(Path(path)) and stored.warnings:  # why the description beside it was of no help
            error.cause += f" ({' '.join(stored.warnings).rstrip('.')})"
        raise


def save_volume(volume: Volume, path: str | PathLike[str], choices: ExportChoices = AS_STATED) -> VolumeExport | None:
    """Write a volume with its provenance, as `ctstudio.save_volume` describes. A failure leaves any old file whole.

    For DICOM, returns what was written, with its notes and warnings.
    """
    require_type(volume, Volume, "volume", "from reconstruct or open_volume")
    require_type(path, (str, PathLike), "path", "the path of a file or a folder")
    require_savable(path := Path(path), choices)
    write = _function(_WRITERS[volume_ending(path)])
    with error_context(file=path):
        copies = DICOM_COPIES if is_dicom_target(path) else FILE_COPIES.get(volume_ending(path), 0.0)
        require_memory(copies * volume.values.nbytes, what="writing it", cure="a .npy file takes less")
    if is_dicom_target(path):
        export = dicom_export(volume, choices)
        with together():
            save_uncertainty(export.volume.uncertainty, path)
            save_table(volume.quantity, choices.numbers, path)
            with replacing(path) as temporary:
                write(export, temporary)
                if choices.rois:  # pydicom is slow to load
                    from ctstudio.io.structure_sets.beside_series import write_beside_series

                    warnings = write_beside_series(export, volume, temporary)
                    export = replace(export, warnings=(*export.warnings, *warnings))
        return export
    volume, is_npy = anonymised(volume) if choices.is_anonymous else without_folders(volume), _is_npy(path)
    has_sidecar = is_npy and any(
        (volume.provenance, volume.uncertainty, trust_facts(volume), volume.identity, volume.patient_position)
    )
    with together():
        save_uncertainty(volume.uncertainty, path)
        if has_sidecar:
            save_sidecar(volume, path)
        elif is_npy:
            remove_sidecar(path)
        with replacing(path) as temporary:
            write(volume, temporary)
    return None


def save_companion(volume: Volume, path: Path, choices: ExportChoices, title: str = "") -> None:
    """Write a further image of a run, such as its uncertainty, into the same study and frame as the run's volume.

    The `title` tells it from its like where it must be anonymous, and so loses its name.
    """
    save_volume(volume, path, choices.for_companion(volume.quantity, title, is_dicom=is_dicom_target(path)))


def require_savable(path: Path, choices: ExportChoices = AS_STATED) -> None:
    if volume_ending(path) not in _WRITERS:
        endings = ", ".join(filter(None, _WRITERS))
        raise InputError(f"'{path.suffix}' is not one of {endings}, or no ending for DICOM", field="output", file=path)
    choices.require_suited(path, is_dicom=is_dicom_target(path))
    require_writable(path, as_folder=is_dicom_target(path))
    require_uncertainty_writable(path)
    if _is_npy(path):
        require_sidecar_writable(path)


def picked_series(path: Path | None, number: int | None) -> PickedSeries | None:
    """Read the series that an export is to take its identity from, if there is one."""
    if path is None and number is not None:
        raise InputError("needs a folder or a zip to choose from", field="identity_series")
    with fields_renamed({"series": "identity_series"}):
        return None if path is None else _function("picked_series.pick_series")(path, number)


def is_dicom_target(path: Path) -> bool:
    return not path.suffix


def is_volume_path(path: Path) -> bool:
    """Whether a path is a volume's, by its name or first bytes, and is not known to hold projections."""
    try:
        is_like_one = path.is_dir() or volume_ending(path) in VOLUME_ENDINGS
        return (is_like_one or (path.suffix.lower() != ".toml" and is_dicom_file(path))) and not is_scan_path(path)
    except OSError:
        return False


def read_stored(path: Path, series: int | None = None, quantity: str | None = None) -> Stored:
    """Read what a file holds. Of several arrays in an .npz, that is the one named after the quantity."""
    with error_context(file=path), decoding("a volume of its kind"), np.errstate(all="ignore"):
        if not path.stat().st_size and path.is_file():
            raise InputError("is empty")
        if quantity and not path.is_dir() and volume_ending(path) == ".npz":
            return _function(_READERS[".npz"])(path, quantity.replace("-", "_"))
        if not path.is_dir() and volume_ending(path) in _READERS:
            return _function(_READERS[volume_ending(path)])(path)
        if path.is_dir() or volume_ending(path) == ".zip" or is_dicom_file(path):
            return _function("dicom_reader.read")(path, series)
        raise InputError(f"is not DICOM, nor one of {', '.join(_READERS)}")


def complete(
    stored: Stored, path: Path, quantity: str | None, energy_kev: float | None, voxel_mm: Sequence[float] | None
) -> Volume:
    """Make a volume of what a file holds and what the user adds."""
    if quantity == "hu":
        stored = stored.as_ct_numbers()
    said, is_known, is_quantity_given = stored.description, np.isfinite(stored.values), bool(quantity)
    with error_context(file=path):
        for name in filter(None, (quantity, said.quantity)):
            require_choice(name, ALL_QUANTITIES, "quantity")
        stored.require_measurable()
        if not is_known.any():
            raise InputError("holds no value that is a number")
        unknown = is_known.size - np.count_nonzero(is_known)
        quantity, quantity_warnings = settle_quantity(stored.values, quantity, said.quantity)
        energy_kev = said.energy_kev if energy_kev is None and quantity == said.quantity else energy_kev
        if energy_kev is not None:
            require_choice(quantity.removeprefix(BOUND_PREFIX), QUANTITIES_AT_AN_ENERGY, "quantity with an energy")
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energy_kev")
        values = np.where(is_known, stored.values, np.float32(vacuum_value(quantity))) if unknown else stored.values
        steps_mm, resized = _steps_mm(stored, voxel_mm)
        half_mm = (np.array(values.shape) - 1) / 2 @ (steps_mm if stored.steps_mm is None else stored.steps_mm)
        centre_mm = np.zeros(3) if stored.first_mm is None else stored.first_mm + half_mm
        values, grid, turn, turn_notes, turn_warnings = onto_patient_axes(
            values, steps_mm, centre_mm, vacuum_value(quantity)
        )
    # The upright values are compared, so that a change of the axes' order alone is no change.
    if said.digest and said.digest != array_digest(stored.values if unknown else values):
        kept = f" They are taken as {quantity_label(quantity, energy_kev)}; if that is wrong, give the quantity."
        warning = CHANGED_VALUES if is_quantity_given else CHANGED_VALUES + kept
        said = said.of_changed_values(warning + (UNFINISHED if stored.ends_in_zeros() else ""))
    with error_context(file=path):
        fit = said.goodness_of_fit.goodness_of_fit() if said.goodness_of_fit else None
    file_name = path.resolve().name
    notes = [*said.notes, f"Read from {file_name}.", *stored.notes, *turn_notes]
    warnings = [*said.warnings, *stored.warnings, *quantity_warnings, *resized, *turn_warnings]
    if stored.first_mm is None:
        notes.append(UNPLACED)
    if unknown:
        empty = f"{unknown:,} voxels hold no number, and are taken as vacuum."
        (notes if stored.has_padding else warnings).append(empty)
    volume = Volume(
        values=values,
        grid=grid,
        quantity=quantity,
        energy_kev=energy_kev,
        name=said.name or (file_name if path.is_dir() else file_name.removesuffix(volume_ending(path))),
        acquired=said.acquired,
        notes=tuple(notes),
        warnings=tuple(warnings),
        assumed_materials=said.assumed_materials,
        estimates=tuple(one.restored() for one in said.estimates),
        goodness_of_fit=fit,
        small_turn=turn,
    )
    volume = replace(volume, warnings=warnings_with_doubts(volume))
    with error_context(file=path):
        volume = with_belonging(volume, stored, said, is_resized=bool(resized))
    return with_uncertainty(with_provenance(volume, said), said, path)


def _steps_mm(stored: Stored, voxel_mm: Sequence[float] | None) -> tuple[Any, tuple[str, ...]]:
    if voxel_mm is None:
        if stored.steps_mm is None:
            raise InputError("the file does not say how large its voxels are; give their size", field="voxel_mm")
        return stored.steps_mm, ()
    if np.shape(voxel_mm) != (3,) or np.asarray(voxel_mm).dtype.kind not in "iuf":
        raise InputError("must be three numbers", field="voxel_mm")
    for size_mm in voxel_mm:
        require_positive(size_mm, "voxel_mm")
    if stored.steps_mm is None:
        return np.diag(np.array(voxel_mm, float)), ()
    own_mm = np.linalg.norm(stored.steps_mm, axis=1)
    sizes = " × ".join(f"{size_mm:.4g}" for size_mm in own_mm[::-1])
    warning = f"The voxels are taken to be of the size that you gave, and not the file's {sizes} mm."
    steps_mm = stored.steps_mm * (voxel_mm / np.maximum(own_mm, 1e-30))[:, None]
    return steps_mm, () if np.allclose(own_mm, voxel_mm, rtol=1e-3) else (warning,)


def _is_npy(path: Path) -> bool:
    return volume_ending(path) == ".npy"


def volume_ending(path: Path) -> str:
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def _function(name: str) -> Callable[..., Any]:
    module, _, function = name.partition(".")
    return getattr(import_module(f"ctstudio.io.volumes.{module}"), function)
