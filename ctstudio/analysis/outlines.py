"""Where a region cuts a slice, as closed lines of vertical and horizontal millimetres."""

import math

import numpy as np

from ctstudio.analysis.roi import Roi, turned, voxels_in
from ctstudio.analysis.sampling import PLANE_AXES
from ctstudio.common.arrays import Floats
from ctstudio.core.volume import Volume

_ANGLES_RAD = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_CIRCLE = np.column_stack([np.sin(_ANGLES_RAD), np.cos(_ANGLES_RAD)])
_SQUARE = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, 1.0], [1.0, -1.0]])


def outlines(roi: Roi, volume: Volume, plane: str, index: int) -> list[Floats]:
    """Return the region's outlines in one slice, the outer one first. There is none if the region misses the slice."""
    grid, (normal, *across) = volume.grid, PLANE_AXES[plane]
    depth_mm, radius_mm = grid.centres_mm(normal)[index] - roi.centre_mm[normal], roi.half_sizes_mm[0]
    half_chord_mm = math.sqrt(max(radius_mm**2 - depth_mm**2, 0))
    lines = []
    if roi.shape == "sphere":
        lines = [half_chord_mm * _CIRCLE] if half_chord_mm else []
    elif plane == roi.plane:
        if grid.index_at(normal, roi.centre_mm[normal]) == index or abs(depth_mm) <= roi.half_depth_mm:
            lines = _face_on(roi)
    elif roi.half_depth_mm and half_chord_mm:
        along = PLANE_AXES[roi.plane][0]
        lines = [_SQUARE * [roi.half_depth_mm if axis == along else half_chord_mm for axis in across]]
    lines = [line + [roi.centre_mm[axis] for axis in across] for line in lines]
    return lines + _edges_of_voxels(roi, volume, plane, index) if lines and roi.shape == "threshold" else lines


def _face_on(roi: Roi) -> list[Floats]:
    if roi.shape == "polygon":
        return [np.array(roi.corners_mm)]
    outer = (_SQUARE if roi.shape == "rectangle" else _CIRCLE) * roi.half_sizes_mm
    lines = [np.column_stack(turned(outer[:, 0], outer[:, 1], roi.turn_deg))]
    if roi.shape == "ring":
        lines.append(roi.inner_radius_mm * _CIRCLE)
    return lines


def _edges_of_voxels(roi: Roi, volume: Volume, plane: str, index: int) -> list[Floats]:
    import contourpy  # few sessions have a threshold

    grid, (normal, *across) = volume.grid, PLANE_AXES[plane]
    box, inside = voxels_in(
        roi, volume, tuple(np.s_[index : index + 1] if at == normal else np.s_[:] for at in range(3))
    )
    if not inside.any():
        return []
    corner_mm = [grid.centres_mm(axis)[box[axis].start] - grid.voxel_mm[axis] for axis in across]
    lines = contourpy.contour_generator(z=np.pad(inside.squeeze(normal), 1).astype(float)).lines(0.5)
    return [np.asarray(line)[:, ::-1] * [grid.voxel_mm[axis] for axis in across] + corner_mm for line in lines]
