"""Scans that were stated to have the same rays keep them, though each is self-calibrated on its own."""

from dataclasses import replace

import numpy as np

from ctstudio.recon.self_calibration.readings.blades import cropped_to
from ctstudio.recon.settings import Scans
from ctstudio.recon.spectral.matching import ray_difference

SAME_AXIS_PIXELS = 0.5  # scans that differ by more do not share their axis


def with_shared_rays(stated: Scans, mended: Scans) -> Scans:
    """The mended scans on the part of the detector that is lit in all, and with the mean of their column offsets."""
    if _have_same_rays(mended) or not _have_same_rays(stated):
        return mended
    shaded = tuple(np.max([scan.shaded_pixels for scan in mended], axis=0).tolist())
    cropped = tuple(cropped_to(scan, shaded) for scan in mended)
    offsets_mm = np.array([scan.geometry.column_offset_mm for scan in cropped])
    if (
        _have_same_rays(cropped)
        or np.ptp(offsets_mm, axis=0).max() > SAME_AXIS_PIXELS * stated[0].geometry.column_pitch_mm
    ):
        return cropped
    note = "The scans share their rays, so the mean of their column offsets is used."
    return tuple(
        replace(
            scan, geometry=replace(scan.geometry, column_offset_mm=offsets_mm.mean(axis=0)), notes=(*scan.notes, note)
        )
        for scan in cropped
    )


def _have_same_rays(scans: Scans) -> bool:
    return not any(ray_difference(scans[0].geometry, other.geometry) for other in scans[1:])
