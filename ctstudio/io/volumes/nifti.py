"""NIfTI, whose x and y run to the patient's right and front."""

from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ctstudio.core.trust_text import full_label
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import require_loadable
from ctstudio.io.common.units import mm_per_unit
from ctstudio.io.volumes.description import DESCRIPTION_KEY, describe, read_description
from ctstudio.io.volumes.stored import Stored, first_voxel_xyz_mm, from_xyz

LONGEST_LABEL = 79  # bytes, before the zero that ends it
_TURN = np.diag([-1.0, -1.0, 1.0, 1.0])
_MARK = f"{DESCRIPTION_KEY} ".encode()


def read(path: Path) -> Stored:
    image: Any = nibabel.load(path, mmap=False)
    header = image.header
    require_loadable(image.shape, image.get_data_dtype())
    is_placed = bool(header["sform_code"] or header["qform_code"])
    to_patient = _TURN @ image.affine if is_placed else np.diag([*header["pixdim"][1:4], 1.0])
    to_patient = to_patient[:3] * (mm_per_unit(header.get_xyzt_units()[0]) or 1.0)
    values, steps_mm, first_mm = from_xyz(image.get_fdata(dtype=np.float32).T, to_patient[:, :3], to_patient[:, 3])
    comments = (one.get_content() for one in header.extensions if one.get_code() == 6)
    ours = next((text.removeprefix(_MARK).decode() for text in comments if text.startswith(_MARK)), None)
    return Stored(
        values=values, steps_mm=steps_mm, first_mm=first_mm if is_placed else None, description=read_description(ours)
    )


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
