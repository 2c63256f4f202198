"""NIfTI, whose x and y run to the patient's right and front."""

import io
import sys
import warnings
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.limits import LARGEST_HEADER_BYTES, LARGEST_NIFTI_HEADER_BYTES
from ctstudio.core.trust_text import full_label
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import as_floats
from ctstudio.io.common.library_log import without_log
from ctstudio.io.common.unpacking import Unpacking
from ctstudio.io.refusals import ENDS_IN_HEADER
from ctstudio.io.volumes.description import DESCRIPTION_KEY, describe, read_description
from ctstudio.io.volumes.stored import Stored, first_voxel_xyz_mm, from_xyz
from ctstudio.io.volumes.voxel_data import read_voxels

LONGEST_LABEL = 79  # bytes, before the zero that ends it
_TURN = np.diag([-1.0, -1.0, 1.0, 1.0])
_MARK = f"{DESCRIPTION_KEY} ".encode()
_MM_PER_UNIT = {1: 1000.0, 2: 1.0, 3: 0.001}  # by the lowest three bits of xyzt_units
_HEADERS: dict[int, Any] = {348: nibabel.Nifti1Header, 540: nibabel.Nifti2Header}  # by the size that they start with


def read(path: Path) -> Stored:
    with path.open("rb") as file, without_log("nibabel.global"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="nibabel")
        is_packed = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        header, header_bytes, has_spacing = _read_header(
            io.BufferedReader(Unpacking(file, "zlib")) if is_packed else file
        )
        file.seek(0)
        values = _read_values(file, header, header_bytes, is_packed=is_packed)
        is_placed = bool(header["sform_code"] or header["qform_code"])
        to_patient = _TURN @ header.get_best_affine() if is_placed else np.diag([*header["pixdim"][1:4], 1.0])
    to_patient = to_patient[:3] * _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    values, steps_mm, first_mm = from_xyz(values, to_patient[:, :3], to_patient[:, 3])
    comments = (one.get_content() for one in header.extensions if one.get_code() == 6)
    ours = next((text.removeprefix(_MARK).decode() for text in comments if text.startswith(_MARK)), None)
    if not (has_spacing or header["sform_code"]):  # nibabel has put 1 mm in its place
        return Stored(values=values, description=read_description(ours))
    return Stored(
        values=values, steps_mm=steps_mm, first_mm=first_mm if is_placed else None, description=read_description(ours)
    )


def _read_header(file: IO[bytes]) -> tuple[Any, int, bool]:
    """Return the header with its extensions, the place of the first voxel, and whether the voxels have a size."""
    start = file.read(4)
    size_bytes = min(int.from_bytes(start, "little"), int.from_bytes(start, "big"))
    if size_bytes not in _HEADERS:
        raise InputError("is damaged, or is not a NIfTI file" if start else "is empty")
    cut = InputError(ENDS_IN_HEADER)
    if len(start := start + file.read(size_bytes)) < size_bytes + 4:
        raise cut
    stated: Any = _HEADERS[size_bytes](start[:size_bytes], check=False)
    if not 0 <= stated["vox_offset"] <= LARGEST_NIFTI_HEADER_BYTES:
        raise InputError(f"must lie between 0 and {LARGEST_NIFTI_HEADER_BYTES >> 20} MB", field="vox_offset")
    header_bytes = max(int(stated["vox_offset"]), len(start))
    if len(start := start + file.read(header_bytes - len(start))) < header_bytes:
        raise cut
    if stated["xyzt_units"] % 8 not in (0, *_MM_PER_UNIT):
        raise InputError("is no unit of length", field="xyzt_units")
    has_spacing = bool(stated["pixdim"][1:4][stated["dim"][1:4] > 1].all())
    return _HEADERS[size_bytes].from_fileobj(io.BytesIO(start)), header_bytes, has_spacing


def _read_values(file: IO[bytes], header: Any, header_bytes: int, *, is_packed: bool) -> Floats:
    """nibabel would take the memory for all that the header states, and would not test a packed file's checksum."""
    stored = read_voxels(
        file,
        tuple(map(int, header.get_data_shape()[::-1])),
        header.get_data_dtype(),
        "zlib" if is_packed else None,
        skipped_bytes=header_bytes,
        spare_bytes=LARGEST_HEADER_BYTES if is_packed else sys.maxsize,
    )
    slope, intercept = header.get_slope_inter()
    if slope is None or (slope, intercept) == (1, 0):
        return as_floats(stored)
    values = np.empty(stored.shape, np.float32)
    for at, plane in enumerate(stored):
        values[at] = plane.astype(float) * slope + intercept
    return values


def write(volume: Volume, path: Path) -> None:
    to_patient = np.diag([*volume.grid.voxel_mm[::-1], 1.0])
    to_patient[:3, 3] = first_voxel_xyz_mm(volume.grid)
    to_nifti = _TURN @ to_patient
    image = nibabel.Nifti1Image(volume.values.T.astype(np.float32, copy=False), to_nifti)
    image.set_qform(to_nifti, code="scanner")
    image.set_sform(to_nifti, code="scanner")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = full_label(volume).replace("³", "3").encode("ascii", "replace")[:LONGEST_LABEL]
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", _MARK + describe(volume).encode()))
    image.to_filename(path)
