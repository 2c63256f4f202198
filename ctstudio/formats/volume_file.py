"""Saving a volume in the format that its path's ending names."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np
import tifffile

from ctstudio.data.errors import InputError
from ctstudio.data.volume import Volume
from ctstudio.formats.atomic import replacing, require_writable


def save_volume(volume: Volume, path: str | PathLike[str]) -> None:
    """Write ``.npy``, ``.nii``, ``.nii.gz``, ``.tif``, or with no ending a folder of DICOM."""
    require_savable(Path(path))
    with replacing(Path(path)) as temporary:
        _WRITERS[_ending(temporary)](volume, temporary)


def require_savable(path: Path) -> None:
    if _ending(path) not in _WRITERS:
        endings = ", ".join(filter(None, _WRITERS))
        raise InputError(f"'{path.suffix}' is not one of {endings}, or no ending for DICOM", field="output", file=path)
    require_writable(path, as_folder=not path.suffix)


def _ending(path: Path) -> str:
    return ".nii.gz" if path.name.lower().endswith(".nii.gz") else path.suffix.lower()


def _write_npy(volume: Volume, path: Path) -> None:
    with path.open("wb") as file:
        np.save(file, volume.values.astype(np.float32, copy=False))


def _write_tiff(volume: Volume, path: Path) -> None:
    slice_mm, y_mm, x_mm = volume.grid.voxel_mm
    description = "\n".join([volume.name, volume.label, *volume.warnings])
    metadata = {"axes": "ZYX", "unit": "mm", "spacing": slice_mm, "Info": description}
    values = volume.values.astype(np.float32, copy=False)
    tifffile.imwrite(path, values, imagej=True, resolution=(1 / x_mm, 1 / y_mm), metadata=metadata)


def _write_nifti(volume: Volume, path: Path) -> None:
    import nibabel  # slow to load, like pydicom

    grid = volume.grid
    to_patient = np.diag([*grid.voxel_mm[::-1], 1.0])
    to_patient[:3, 3] = [grid.centres_mm(axis)[0] for axis in (2, 1, 0)]
    to_nifti = np.diag([-1.0, -1.0, 1.0, 1.0]) @ to_patient  # NIfTI's x and y run to the right and the front
    image = nibabel.Nifti1Image(volume.values.T.astype(np.float32, copy=False), to_nifti)
    image.set_qform(to_nifti, code="scanner")
    image.set_sform(to_nifti, code="scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = volume.label.replace("³", "3").encode()
    image.to_filename(path)


def _write_dicom(volume: Volume, path: Path) -> None:
    from ctstudio.formats.dicom_series import write_series

    write_series(volume, path)


_WRITERS: dict[str, Callable[[Volume, Path], None]] = {
    ".npy": _write_npy,
    ".nii": _write_nifti,
    ".nii.gz": _write_nifti,
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
    "": _write_dicom,
}
