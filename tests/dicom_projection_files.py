"""Writes the marker's projections as DICOM-CT-PD, as RT images and as a C-arm's run, each by its own convention."""

import numpy as np

from tests.marker import ANGLES_DEG, COLUMNS, DETECTOR_MM, PITCH_MM, ROWS, SOURCE_MM, flat_panel, room_axes, shadow
from tests.vendor_files import dicom

AIR, SLOPE = 5e4, 2e-5
WHOSE = {"PatientID": "P7", "StudyInstanceUID": "1.2.7", "FrameOfReferenceUID": "1.2.8"}
LETTERS = {"L": (1, 0, 0), "R": (-1, 0, 0), "P": (0, 1, 0), "A": (0, -1, 0), "H": (0, 0, 1), "F": (0, 0, -1)}


def ct_pd(folder, position, *, shifts=lambda at: None, wobble_mm=0.0, private=lambda at: {}, **attributes):
    """A helix. As one faces the gantry, φ rises anticlockwise from the top, and z runs inwards.

    With the detector at the bottom, channel 1 is the leftmost, and row 1 the farthest.
    `shifts` gives a view's focal spot: its change of angle, of z and of radius.
    """
    right, up, inward = room_axes(position)

    def outward(angle_rad):
        return np.multiply.outer(np.cos(angle_rad), up) - np.multiply.outer(np.sin(angle_rad), right)

    centre = 12.25, 6.0
    fan_rad = (np.arange(1, COLUMNS + 1) - centre[0]) * PITCH_MM / DETECTOR_MM
    heights_mm = (centre[1] - np.arange(1, ROWS + 1)) * PITCH_MM
    for at in range(72):
        phi_rad, z_mm = 1 - at * np.pi / 12, 40 - at * 1.1 + wobble_mm * np.sin(at / 5)
        focus_mm = SOURCE_MM * outward(phi_rad) + z_mm * inward
        pixels_mm = focus_mm - DETECTOR_MM * outward(phi_rad + fan_rad)[:, None] + heights_mm[:, None] * inward
        turn_rad, rise_mm, out_mm = shifts(at) or (0, 0, 0)
        source_mm = (SOURCE_MM + out_mm) * outward(phi_rad + turn_rad) + (z_mm + rise_mm) * inward
        tags = {0x70291002: PITCH_MM, 0x70291006: PITCH_MM, 0x70311001: phi_rad % (2 * np.pi), 0x70311002: z_mm}
        tags |= {0x70311003: SOURCE_MM, 0x70311031: DETECTOR_MM, 0x70311033: centre}
        tags |= dict(zip((0x7033100B, 0x7033100C, 0x7033100D), shifts(at) or (), strict=False)) | private(at)
        facts = {"Modality": "CT", "InstanceNumber": at, "RescaleSlope": SLOPE, "PatientPosition": position}
        dicom(folder / f"{at}.dcm", shadow(source_mm, pixels_mm) / SLOPE, tags.items(), **facts | WHOSE | attributes)
    return folder


def rt_images(folder, position, *, receptor_deg=0.0, cosines=(1, 0, 0, 0, -1, 0), **attributes):
    """By IEC 61217: the gantry's X is to the right at 0°, its Y runs inwards, and its Z points at the source."""
    right, up, inward = room_axes(position)
    shift_mm, turn_rad, (along_row, along_column) = (4, -3), np.radians(receptor_deg), np.reshape(cosines, (2, 3))
    shape = (COLUMNS, ROWS) if abs(along_row[0] * np.cos(turn_rad) - along_row[1] * np.sin(turn_rad)) < 0.5 else None
    shape = shape or (ROWS, COLUMNS)
    corner_mm = (1, 2, 0) - PITCH_MM * ((shape[1] - 1) * along_row + (shape[0] - 1) * along_column) / 2
    for at, angle in enumerate(np.radians(ANGLES_DEG)):
        x, z = np.cos(angle) * right - np.sin(angle) * up, np.sin(angle) * right + np.cos(angle) * up
        own_x, own_y = (
            np.cos(turn_rad) * x + np.sin(turn_rad) * inward,
            np.cos(turn_rad) * inward - np.sin(turn_rad) * x,
        )
        origin_mm = shift_mm[0] * x + shift_mm[1] * inward + (SOURCE_MM - DETECTOR_MM) * z
        pixels_mm = origin_mm + flat_panel(corner_mm, along_row, along_column, shape) @ np.array([own_x, own_y, z])
        facts = {
            "Modality": "RTIMAGE",
            "InstanceNumber": at,
            "PatientPosition": position,
            "GantryAngle": ANGLES_DEG[at],
            "RadiationMachineSAD": SOURCE_MM,
            "RTImageSID": DETECTOR_MM,
            "ImagePlanePixelSpacing": [PITCH_MM] * 2,
            "RTImagePosition": corner_mm[:2].tolist(),
            "RTImageOrientation": list(cosines),
            "XRayImageReceptorAngle": receptor_deg,
            "XRayImageReceptorTranslation": [*shift_mm, SOURCE_MM - DETECTOR_MM],
        }
        dicom(folder / f"{at}.dcm", AIR * np.exp(-shadow(SOURCE_MM * z, pixels_mm)), **facts | WHOSE | attributes)
    return folder


def c_arm(folder, position, letters="LF", *, start_deg=0.0, secondary_deg=0.0, **attributes):
    """One file of many frames. Its angles are the detector's: 0° before the chest, 90° on the left, and cranial up.

    `letters` say where the first frame's rows and columns run.
    """
    left, front, head = (np.array(LETTERS[one], float) for one in "LAH")
    frames, tilts_rad = [], np.radians(secondary_deg) + np.zeros(ANGLES_DEG.size)
    for primary, secondary in zip(np.radians(start_deg + ANGLES_DEG), tilts_rad, strict=True):
        level = np.cos(primary) * front + np.sin(primary) * left
        beam = np.cos(secondary) * level + np.sin(secondary) * head
        axes = np.array([np.cross(head, level), np.cos(secondary) * head - np.sin(secondary) * level])
        if not frames:
            mixture = np.rint(np.array([LETTERS[one] for one in letters]) @ axes.T)
        (along_row, along_column), shape = mixture @ axes, (ROWS, COLUMNS)[:: 1 if mixture[0, 0] else -1]
        first_mm = (DETECTOR_MM - SOURCE_MM) * beam
        first_mm -= PITCH_MM * ((shape[1] - 1) * along_row + (shape[0] - 1) * along_column) / 2
        frames.append(AIR * np.exp(-shadow(-SOURCE_MM * beam, flat_panel(first_mm, along_row, along_column, shape))))
    facts = {
        "Modality": "XA",
        "PatientPosition": position,
        "PatientOrientation": list(letters),
        "PositionerPrimaryAngle": start_deg,
        "PositionerPrimaryAngleIncrement": ANGLES_DEG[1],
        "PositionerSecondaryAngle": 0,
        "PositionerSecondaryAngleIncrement": np.degrees(tilts_rad).round(6).tolist(),
        "DistanceSourceToPatient": SOURCE_MM,
        "DistanceSourceToDetector": DETECTOR_MM,
        "ImagerPixelSpacing": [PITCH_MM] * 2,
    }
    dicom(folder / "run.dcm", np.array(frames), **facts | WHOSE | attributes)
    return folder
