"""Operations on a detector's raw readings: their noise, and undoing a measured misalignment."""

from dataclasses import replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Alignment
from ctstudio.core.geometry import Geometry

MOST_PHOTONS = 1e8  # a ray in air, for data with no measurable noise
PLAINLY_NOT_PHOTONS = 4.0  # a factor between the measured variance and the mean
SAME_OFFSET_PIXELS = 0.02
MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745


def photons_per_count(signal: Floats, flat: Floats) -> float:
    """Estimate the gain: one, unless the noise behind the object plainly says that the readings are not photons.

    The square root of a Poisson count has a variance of a quarter. Differences across
    views and columns at once remove the object, and a median ignores its edges.
    """
    rows, brightest = np.s_[:: max(1, signal.shape[1] // 8)], float(flat.max())
    signal, flat = signal[:, rows], np.broadcast_to(flat, signal.shape)[:, rows]
    ripple = np.diff(np.diff(np.sqrt(np.maximum(signal, 0)), n=2, axis=0), axis=2) / np.sqrt(12)
    shaded = ((signal < 0.9 * flat) & (signal > 0))[1:-1, :, 1:]
    spread = float(np.median(np.abs(ripple[shaded]))) / MEDIAN_OF_ABSOLUTE_NORMAL if shaded.any() else 0.0
    measured = 1 / max(4 * spread**2, brightest / MOST_PHOTONS)
    return 1.0 if 1 / PLAINLY_NOT_PHOTONS < measured < PLAINLY_NOT_PHOTONS else measured


def aligned(geometry: Geometry, alignment: Alignment | None) -> Geometry:
    """Return the geometry with the measured centre of rotation.

    An offset that is neither the stated nor the measured one is of another detector position.
    """
    if alignment is None:
        return geometry
    own_mm = float(geometry.column_offset_mm.mean())
    miss_mm = min(abs(own_mm - alignment.stated_offset_mm), abs(own_mm - alignment.offset_mm))
    if miss_mm > SAME_OFFSET_PIXELS * geometry.column_pitch_mm:
        raise InputError(
            f"is {own_mm:g}, and the calibration's axis was measured on a scan that stated "
            f"{alignment.stated_offset_mm:g}; measure the axis on this scan, or leave it out",
            field="geometry.column_offset_mm",
        )
    return replace(geometry, column_offset_mm=geometry.column_offset_mm + alignment.offset_mm - own_mm)


def roll_corrected(frames: Floats, live: Mask, geometry: Geometry, tilt_deg: float) -> Floats:
    """Correct the detector's roll: return what its live pixels would have read upright. The rim fills the corners."""
    rows, columns = geometry.shape[1:]
    u_mm, v_mm = geometry.column_centres_mm.mean(axis=0), geometry.row_centres_mm.mean(axis=0)[:, None]
    cosine, sine = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
    row = np.clip((v_mm * cosine - u_mm * sine - v_mm[0]) / geometry.row_pitch_mm, 0, rows - 1).ravel()
    column = np.clip((u_mm * cosine + v_mm * sine - u_mm[0]) / geometry.column_pitch_mm, 0, columns - 1).ravel()
    corners = [(np.floor(row) + up, np.floor(column) + right) for up in (0, 1) for right in (0, 1)]
    shares = np.array([(1 - abs(row - at_row)) * (1 - abs(column - at_column)) for at_row, at_column in corners])
    sources = np.array([np.minimum(r, rows - 1) * columns + np.minimum(c, columns - 1) for r, c in corners], int)
    targets = np.tile(np.arange(row.size), 4)
    shares = (shares * live.ravel()[sources]).astype(np.float32)
    turn = scipy.sparse.csr_array((shares.ravel(), (targets, sources.ravel())), shape=(row.size, row.size))
    result = np.empty((len(frames), rows, columns), np.float32)
    for turned, frame in zip(result, np.broadcast_to(frames, result.shape), strict=True):
        turned.ravel()[:] = turn @ frame.ravel()
    return result
