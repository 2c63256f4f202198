"""A 3 × 4 matrix for each view, as the calibration of a C-arm gives it, taken apart into a geometry's keys."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, real_array, require_finite
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.poses import Poses, geometry_keys

MATRICES_KEY = "projection_matrices"
LARGEST_SHEAR_PIXELS = 0.5


def keys_of_matrices(
    given: ArrayLike, rows: int, columns: int, column_pitch_mm: float, row_pitch_mm: float | None
) -> tuple[dict[str, Any], float]:
    """The keys that these matrices stand for, and the row pitch. They take (x, y, z, 1) to (column · w, row · w, w)."""
    matrices = real_array(given, MATRICES_KEY).astype(float)
    require_finite(matrices, MATRICES_KEY)
    with error_context(field=MATRICES_KEY):
        if matrices.shape[1:] not in ((3, 4), (12,)) or not len(matrices):
            raise InputError(f"has shape {matrices.shape}, and must hold 3 × 4 numbers for each view")
        poses, row_pitch_mm = _poses(matrices.reshape(-1, 3, 4), rows, columns, column_pitch_mm, row_pitch_mm)
        keys = geometry_keys(poses)
        axis_mm, detector_mm = keys["source_to_isocentre_mm"], keys["source_to_detector_mm"]
        if detector_mm < axis_mm * (1 - 1e-6):
            raise InputError(
                f"with a pitch of {column_pitch_mm:g} mm, put the detector {detector_mm:.4g} mm from the source, "
                f"and the axis is {axis_mm:.4g} mm from it; check the pitch, and that they give pixels, not mm"
            )
    return keys | {"source_to_detector_mm": max(axis_mm, detector_mm)}, row_pitch_mm


def _poses(
    matrices: Floats, rows: int, columns: int, column_pitch_mm: float, row_pitch_mm: float | None
) -> tuple[Poses, float]:
    """Also return the row pitch. A matrix has no scale, so the pitch sets the detector's distance."""
    scaled = matrices[..., :3] / np.maximum(np.linalg.norm(matrices[..., :3], axis=2, keepdims=True), 1e-300)
    if (singular := np.flatnonzero(np.abs(np.linalg.det(scaled)) < 1e-6)).size:
        raise InputError(f"that of view {singular[0]} (from 0) has no source; a parallel beam is given by its angles")
    to_rays = np.linalg.inv(matrices[..., :3])
    source_mm = -(to_rays @ matrices[..., 3:])[..., 0]
    to_centre = to_rays @ np.array([(columns - 1) / 2, (rows - 1) / 2, 1])
    # Either sign of a matrix projects alike. The detector lies on the side of the rotation axis.
    sides = -np.sign((to_centre * source_mm)[:, :2].sum(axis=1))
    column_steps, row_steps = np.linalg.norm(to_rays[..., :2], axis=1).T
    row_pitch_mm = row_pitch_mm or column_pitch_mm * round(float(np.mean(row_steps / column_steps)), 6)
    scales = sides * np.sqrt(column_pitch_mm * row_pitch_mm / (column_steps * row_steps))
    pitches_mm = np.array([column_pitch_mm, row_pitch_mm])
    axes = to_rays[..., :2] * scales[:, None, None] / pitches_mm
    left, _, right = np.linalg.svd(axes, full_matrices=False)
    square = left @ right  # the nearest axes that are at a right angle
    corners_mm = np.array([[columns, columns], [rows, -rows]]) / 2 * pitches_mm[:, None]
    shear_pixels = np.linalg.norm((axes - square) @ corners_mm, axis=1).max(axis=1) / pitches_mm.min()
    if not shear_pixels.max() <= LARGEST_SHEAR_PIXELS:
        raise InputError(
            f"that of view {shear_pixels.argmax()} (from 0) misses the detector's corners by {shear_pixels.max():.2g} "
            f"pixels, if these are rectangles of {column_pitch_mm:g} × {row_pitch_mm:g} mm; check both pitches"
        )
    centre_mm = source_mm + scales[:, None] * to_centre
    return Poses(source_mm=source_mm, centre_mm=centre_mm, across=square[..., 0], up=square[..., 1]), row_pitch_mm
