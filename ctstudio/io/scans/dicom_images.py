"""A series of RT images (PS3.3 C.8.8.2) or of X-ray images, as the frames of a cone-beam scan."""

import math
from pathlib import Path

import numpy as np
from pydicom import Dataset

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.patient_position import USUAL_POSITION
from ctstudio.io.scans.dicom_frames import (
    HARDENING_CORRECTED,
    DatasetsByPath,
    exposure_item,
    frame_count,
    frame_exposure,
    frame_reader,
    keep_earlier_reading,
    tube_outputs,
)
from ctstudio.io.scans.dicom_positioner import add_positioner, has_positioner, positioner_angles_deg
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues
from ctstudio.io.scans.stack import Stack

_KEYWORDS = {
    "source_to_isocentre_mm": ("RadiationMachineSAD", "DistanceSourceToIsocenter", "DistanceSourceToPatient"),
    "source_to_detector_mm": ("RTImageSID", "DistanceSourceToDetector"),
}
_COUCH_ANGLES = ("PatientSupportAngle", "TableTopEccentricAngle", "TableTopPitchAngle", "TableTopRollAngle")
AS_SEEN_FROM_SOURCE = (1.0, 0.0, 0.0, 0.0, -1.0, 0.0)  # as RTImageOrientation says it
STRAIGHT_DEG, SAME_PLACE_MM = 0.05, 0.01
NOTABLE_COUCH_DEG = 0.5
Places = list[tuple[Path, int]]  # each view's file, and its frame in that


def add_images(header: ScanHeader, datasets: DatasetsByPath) -> None:
    first = next(iter(datasets.values()))
    places = [(path, at) for path, one in datasets.items() for at in range(frame_count(one))]
    header.data, header.geometry = {"projections": "projections"}, {"beam": "cone"}
    for key, keywords in _KEYWORDS.items():
        if value := next(filter(None, map(first.get, keywords)), None):
            header.geometry[key] = float(value)
    spacing_mm = [float(one) for one in first.get("ImagePlanePixelSpacing") or first.get("ImagerPixelSpacing") or ()]
    # The directions in which the image's columns and its rows are counted, each along our columns and our rows.
    if has_positioner(first):
        directions = add_positioner(header, list(datasets.values()))
    else:
        directions = _add_receptor(header, datasets, places, spacing_mm)
    is_transposed = abs(directions[0, 1]) > abs(directions[0, 0])
    order = -1 if is_transposed else 1
    column_step, row_step = (1 if one > 0 else -1 for one in np.diag(directions[::order]))
    if spacing_mm:
        header.geometry["row_pitch_mm"], header.geometry["column_pitch_mm"] = spacing_mm[::order]
    _add_roll(header.geometry, directions[::order] * [[column_step], [row_step]])

    read_frame = frame_reader(datasets)

    def stored(view: int) -> Floats:
        return read_frame(*places[view])

    def read(view: int) -> Floats:
        return (stored(view).T if is_transposed else stored(view))[::row_step, ::column_step]

    exposures = [frame_exposure(datasets[path], at) for path, at in places]
    shape, paths = (len(places), *(first.Rows, first.Columns)[::order]), [path for path, _ in places]
    header.stacks = {"projections": Stack(shape, read, paths, outputs=tube_outputs(exposures))}
    if first.get("PixelIntensityRelationship", "LIN") != "LIN" or first.get("PixelIntensityRelationshipSign") == -1:
        header.warnings.append(
            "The pixels are not stated to rise in proportion to the intensity, so values may be wrong."
        )
    if "HARDEN" in f"{first.get('DerivationDescription')} {first.get('ImageType')}".upper():
        header.warnings.append(HARDENING_CORRECTED)
    else:
        header.add_voltage([one.get("KVP") for one in exposures])
    if has_positioner(first) or header.patient_position not in ("", USUAL_POSITION):
        upright = Stack(
            (len(places), first.Rows, first.Columns),
            lambda view: stored(view)[::-1],
            paths,
            outputs=tube_outputs(exposures),
        )
        primary_deg = positioner_angles_deg(list(datasets.values()), "Primary") if has_positioner(first) else None
        keep_earlier_reading(
            header, upright, {} if primary_deg is None else {"angles_deg": (primary_deg + 180).tolist()}
        )


def is_in_stated_frame(dataset: Dataset) -> bool:
    """Whether the image's frame of reference has its origin at the isocentre and its axes along the room's."""
    isocentre_mm = dataset.get("IsocenterPosition")
    is_at_origin = bool(isocentre_mm) and np.abs(np.array(isocentre_mm, float)).max() < SAME_PLACE_MM
    return bool(is_at_origin and _couch_turn_deg(dataset) < STRAIGHT_DEG)


def _add_receptor(header: ScanHeader, datasets: DatasetsByPath, places: Places, spacing_mm: list[float]) -> Floats:
    """Add the gantry's angles and the receptor's place, which are the room's. Return the image's directions."""
    first = next(iter(datasets.values()))
    header.is_orientation_settled = False  # the angle may be that of the treatment head, and not of a kV source
    angles = [exposure_item(datasets[path], at).get("GantryAngle") for path, at in places]
    if None in angles and len(places) == len(datasets):
        angles = [one.get("GantryAngle") for one in datasets.values()]
    if None not in angles:
        header.geometry["angles_deg"] = np.unwrap(np.array(angles, float), period=360.0).tolist()
    if (couch_deg := _couch_turn_deg(first)) > NOTABLE_COUCH_DEG:
        header.warnings.append(f"The couch is turned by {couch_deg:.3g}°, and so is the patient in the volume.")
    cosines = np.array(first.get("RTImageOrientation") or AS_SEEN_FROM_SOURCE, float, ndmin=1)
    in_plane = cosines.reshape(2, 3)[:, :2] if cosines.size == 6 else np.zeros((2, 2))
    if not np.allclose(in_plane @ in_plane.T, np.eye(2), atol=1e-4):
        raise InputError(
            "is not two directions that lie square to the beam and to each other", field="RTImageOrientation"
        )
    angle_rad = math.radians(float(first.get("XRayImageReceptorAngle") or 0))  # anticlockwise, seen from the source
    to_gantry = np.array([[math.cos(angle_rad), math.sin(angle_rad)], [-math.sin(angle_rad), math.cos(angle_rad)]])
    shifts_mm = [datasets[path].get("XRayImageReceptorTranslation") for path, _ in places]
    corner_mm = spacing_mm and first.get("RTImagePosition")  # the middle of the first pixel
    if all(shifts_mm) or corner_mm:
        centres_mm = np.array([one[:2] if one else (0, 0) for one in shifts_mm], float)
        if corner_mm:
            halves_mm = np.array([first.Columns - 1, first.Rows - 1]) / 2 * spacing_mm[::-1]
            centres_mm += (np.array(corner_mm, float) + halves_mm @ in_plane) @ to_gantry
        header.geometry["column_offset_mm"], header.geometry["row_offset_mm"] = centres_mm.T.tolist()
    return in_plane @ to_gantry


def _add_roll(geometry: TomlValues, own_axes: Floats) -> None:
    """Add what a receptor's angle leaves beyond quarter turns. The offsets then count along the receptor's own axes."""
    if abs(roll_deg := -math.degrees(math.atan2(own_axes[0, 1], own_axes[0, 0]))) > STRAIGHT_DEG:
        geometry["detector_roll_deg"] = roll_deg
        if (keys := ("column_offset_mm", "row_offset_mm"))[0] in geometry:
            geometry |= dict(zip(keys, (own_axes @ [geometry[key] for key in keys]).tolist(), strict=True))


def _couch_turn_deg(dataset: Dataset) -> float:
    return max(abs((float(dataset.get(keyword) or 0) + 180) % 360 - 180) for keyword in _COUCH_ANGLES)
