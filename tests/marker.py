"""One ball whose place shows any mirror or turn, and its shadow, worked out without the product's geometry."""

from dataclasses import replace

import numpy as np

from ctstudio import Fbp, Geometry, Scan
from ctstudio.recon.methods import final_volume

MARKER_MM, RADIUS_MM, PER_MM = np.array([27.0, -12.0, 7.0]), 9.0, 0.05  # x, y, z along the patient's axes
# ImageOrientationPatient of a scanner's own axial images, whose rows run to the right as one faces the gantry, and
# whose columns run down.
IMAGE_ORIENTATIONS = {
    "HFS": (1, 0, 0, 0, 1, 0),
    "HFP": (-1, 0, 0, 0, -1, 0),
    "FFS": (-1, 0, 0, 0, 1, 0),
    "FFP": (1, 0, 0, 0, -1, 0),
    "HFDR": (0, 1, 0, -1, 0, 0),
    "HFDL": (0, -1, 0, 1, 0, 0),
    "FFDR": (0, -1, 0, -1, 0, 0),
    "FFDL": (0, 1, 0, 1, 0, 0),
}
SOURCE_MM, DETECTOR_MM, PITCH_MM, ROWS, COLUMNS = 300.0, 450.0, 6.0, 12, 26
ANGLES_DEG = 10.0 * np.arange(36)


class _Unjudged(Fbp):
    is_judged = False


QUICK = _Unjudged(as_stated=True, scatter="none")


def room_axes(position):
    """The room's right, up and inward directions as one faces the gantry, along the patient's x, y and z."""
    right, down = np.reshape(IMAGE_ORIENTATIONS[position or "HFS"], (2, 3)).astype(float)
    return right, -down, np.cross(right, down)


def shadow(source_mm, pixels_mm):
    """The marker's line integrals from a source to pixels ``[..., 3]``, all along the patient's axes."""
    rays = (pixels_mm - source_mm) / np.linalg.norm(pixels_mm - source_mm, axis=-1, keepdims=True)
    misses_mm = np.linalg.norm(np.cross(rays, MARKER_MM - source_mm), axis=-1)
    return PER_MM * 2 * np.sqrt(np.maximum(RADIUS_MM**2 - misses_mm**2, 0))


def flat_panel(first_mm, along_row, along_column, shape=(ROWS, COLUMNS)):
    """The places of an image's pixels, from that of the first and the directions of its rows and columns."""
    down, across = np.indices(shape)[..., None] * PITCH_MM
    return first_mm + across * along_row + down * along_column


def marker_scan(position="", **more):
    """A scan of a patient in that position, by docs/conventions.md. `more` goes to `Scan.from_arrays`."""
    right, up, inward = room_axes(position)
    views = []
    for angle in np.radians(ANGLES_DEG):
        outward, across = np.sin(angle) * right + np.cos(angle) * up, np.cos(angle) * right - np.sin(angle) * up
        middle_mm = (SOURCE_MM - DETECTOR_MM) * outward + 5 * across + 3 * inward
        first_mm = middle_mm - PITCH_MM * ((COLUMNS - 1) * across + (ROWS - 1) * inward) / 2
        views.append(shadow(SOURCE_MM * outward, flat_panel(first_mm, across, inward)))
    geometry = Geometry(
        beam="cone",
        angles_deg=ANGLES_DEG,
        rows=ROWS,
        columns=COLUMNS,
        row_pitch_mm=PITCH_MM,
        column_pitch_mm=PITCH_MM,
        source_to_isocentre_mm=SOURCE_MM,
        source_to_detector_mm=DETECTOR_MM,
        column_offset_mm=5,
        row_offset_mm=3,
    )
    return Scan.from_arrays(np.array(views), geometry, kind="line-integrals", **{"patient_position": position} | more)


def place_mm(volume):
    """Where a volume shows the marker: x, y, z."""
    weights = np.maximum(volume.values - volume.values.max() / 2, 0)
    places_mm = np.meshgrid(*map(volume.grid.centres_mm, range(3)), indexing="ij")
    return np.array([np.average(one, weights=weights) for one in places_mm[::-1]])


def found_mm(scan):
    """Where FBP shows the marker, which must be sharp."""
    volume = final_volume(replace(scan, beam=None), QUICK)
    assert volume.values.max() > 0.85 * 10 * PER_MM
    return place_mm(volume)


def worst_miss(scan):
    """The largest error of a line integral, by the rays that the scan's geometry states."""
    poses, to_patient = (
        scan.geometry.poses(),
        np.transpose(np.multiply(room_axes(scan.patient_position), [[1], [-1], [1]])),
    )
    rows, columns = scan.geometry.row_centres_mm, scan.geometry.column_centres_mm
    u_mm, v_mm = (one.reshape(len(one), -1) for one in np.broadcast_arrays(columns[:, None], rows[..., None]))
    expected = shadow(poses.source_mm[:, None] @ to_patient.T, poses.points_mm(u_mm, v_mm) @ to_patient.T)
    return float(np.abs(expected.reshape(scan.geometry.shape) + np.log(scan.counts / scan.flat_field)).max())
