"""The angles of a C-arm (PS3.3 C.8.7.5), which are those of its detector about the patient, and not the room's.

The primary angle is zero before the chest, and 90° on the patient's left. The secondary angle rises towards the head.
"""

import math
from collections.abc import Sequence

import numpy as np
from pydicom import Dataset

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.patient_position import to_patient_axes
from ctstudio.io.scans.dicom_frames import frame_count
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues

# The directions that PatientOrientation names, as z, y, x.
_LETTERS = {"H": (1, 0, 0), "F": (-1, 0, 0), "P": (0, 1, 0), "A": (0, -1, 0), "L": (0, 0, 1), "R": (0, 0, -1)}
CLEAR_COSINE = 0.65  # the letter that names a direction best lies within 45° of it
LEVEL_DEG, STEEPEST_DEG = 0.05, 30.0
NO_POSITION = (
    "The files give their angles about the patient, and no position. The image is on the patient's axes as it is, "
    "and choosing another position would turn it."
)


def has_positioner(dataset: Dataset) -> bool:
    return dataset.get("GantryAngle") is None and dataset.get("PositionerPrimaryAngle") is not None


def add_positioner(header: ScanHeader, datasets: Sequence[Dataset]) -> Floats:
    """Add the source's path in the scanner's frame.

    Return the directions in which the image's columns and its rows are counted, each along our columns and our rows.
    """
    first, turn = datasets[0], to_patient_axes(header.patient_position)
    primary_deg, secondary_deg = (positioner_angles_deg(datasets, one) for one in ("Primary", "Secondary"))
    _, front_y, front_x = turn.inverse.point(_LETTERS["A"])
    sense, behind_deg = turn.signs[0], math.degrees(math.atan2(front_x, -front_y)) + 180
    if primary_deg is not None:
        header.geometry["angles_deg"] = (behind_deg + sense * primary_deg).tolist()
    if secondary_deg is not None and np.abs(secondary_deg).max() > LEVEL_DEG:
        header.geometry |= _out_of_plane(header.geometry, sense * secondary_deg)
    if not header.patient_position:
        header.notes.append(NO_POSITION)
    if (
        first.get("TableMotion") == "DYNAMIC"
        or first.get("DetectorPrimaryAngle")
        or first.get("DetectorSecondaryAngle")
    ):
        header.warnings.append("The files state a moving table or a slanted detector. That is not read, and blurs.")
    start_rad = math.radians(behind_deg + sense * (0 if primary_deg is None else primary_deg[0]))
    our_axes = np.array([turn.point(one) for one in ((0, math.sin(start_rad), math.cos(start_rad)), (1, 0, 0))])
    if (directions := _stated_directions(first, our_axes)) is None:
        header.is_orientation_settled = False
        return -sense * np.eye(2)  # as a radiograph is hung: seen from the detector, with the head at the top
    return directions


def positioner_angles_deg(datasets: Sequence[Dataset], which: str) -> Floats | None:
    """Return an angle for each frame. An increment is one step for all frames, or each one's offset from the first."""
    angles_deg, keyword = [], f"Positioner{which}Angle"
    for dataset in datasets:
        increments_deg = np.array(dataset.get(f"{keyword}Increment") or 0.0, float, ndmin=1)
        if dataset.get(keyword) is None or increments_deg.size not in (1, frames := frame_count(dataset)):
            return None
        offsets_deg = increments_deg * np.arange(frames) if increments_deg.size == 1 else increments_deg
        angles_deg.append(float(dataset.get(keyword)) + offsets_deg)
    return np.unwrap(np.concatenate(angles_deg), period=360.0)


def _stated_directions(first: Dataset, our_axes: Floats) -> Floats | None:
    """Return the image's directions by PatientOrientation, unless that is missing or does not suit the first angle."""
    letters = [str(one).strip().upper()[:1] for one in first.get("PatientOrientation") or ()]
    if len(letters) != 2 or not set(letters) <= _LETTERS.keys():
        return None
    cosines = np.array([_LETTERS[one] for one in letters]) @ our_axes.T
    directions = np.sign(cosines) * (np.abs(cosines) > CLEAR_COSINE)
    return directions if np.linalg.det(directions) else None


def _out_of_plane(geometry: TomlValues, tilts_deg: Floats) -> TomlValues:
    """Return the keys for a central ray that rises along z by these angles, and still meets the isocentre."""
    field, steepest_deg = "PositionerSecondaryAngle", np.abs(tilts_deg).max()
    if steepest_deg > STEEPEST_DEG:
        cause = f"reaches {steepest_deg:.3g}°, so the arm does not turn about the patient's long axis"
        raise InputError(cause, field=field)
    source_mm, detector_mm = (geometry.get(f"source_to_{end}_mm") for end in ("isocentre", "detector"))
    if not (source_mm and detector_mm):
        raise InputError(
            f"reaches {steepest_deg:.3g}°, which needs the distances that the files leave out", field=field
        )
    sines, cosines = np.sin(np.radians(tilts_deg)), np.cos(np.radians(tilts_deg))
    # The detector's place is that of its plane at the source's height.
    each_view = {
        "z_offset_mm": -source_mm * sines,
        "row_offset_mm": detector_mm * sines / cosines,
        "source_radial_offset_mm": source_mm * (cosines - 1),
        "detector_radial_offset_mm": detector_mm * (1 / cosines - 1) + source_mm * (1 - cosines),
        "detector_pitch_deg": tilts_deg,
    }
    return {key: values.tolist() for key, values in each_view.items()}
