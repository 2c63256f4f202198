"""Where a region cuts a slice, as closed lines of vertical and horizontal millimetres."""

import math

import numpy as np

from ctstudio.analysis.roi import Roi, turned, voxels_in
from ctstudio.analysis.sampling import PLANE_AXES
from ctstudio.analysis.structures.raster import spans_on
from ctstudio.analysis.structures.structure import Structure
from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.volume import Volume

_ANGLES_RAD = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_CIRCLE = np.column_stack([np.sin(_ANGLES_RAD), np.cos(_ANGLES_RAD)])
_SQUARE = np.array([[-1.0, -1.0], [-1.0, 1.0], [1.0, 1.0], [1.0, -1.0]])


def outlines(roi: Roi, volume: Volume, plane: str, index: int) -> list[Floats]:
    """Return the region's outlines in one slice, the outer one first. There is none if the region misses the slice."""
    if roi.structure:
        return _of_structure(roi, roi.structure.on_grid_of(volume.small_turn), volume, plane, index)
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


def mask_edges(inside: Mask) -> list[Floats]:
    """Closed lines that pass half way between a picture's pixels inside and outside, as rows and columns."""
    import contourpy  # few sessions need it

    lines = contourpy.contour_generator(z=np.pad(inside, 1).astype(float)).lines(0.5)
    return [np.asarray(line)[:-1, ::-1] - 1 for line in lines]


def _of_structure(roi: Roi, structure: Structure, volume: Volume, plane: str, index: int) -> list[Floats]:
    """The contours themselves in a slice that is parallel to them; in any other, the edges of its voxels."""
    normal, *across = PLANE_AXES[plane]
    if structure.normal[normal] == 1:
        depth_mm = volume.grid.centres_mm(normal)[index]
        slabs = zip(structure.slabs, spans_on(structure, volume.grid), strict=True)
        lines = [one[:, across] for slab, (low, high) in slabs if low <= depth_mm < high for one in slab.contours_mm]
    else:
        lines = _edges_of_voxels(roi, volume, plane, index)
    return sorted(lines, key=lambda line: -np.ptp(line, axis=0).prod())


def _face_on(roi: Roi) -> list[Floats]:
    if roi.shape == "polygon":
        return [np.array(roi.corners_mm)]
    outer = (_SQUARE if roi.shape == "rectangle" else _CIRCLE) * roi.half_sizes_mm
    lines = [np.column_stack(turned(outer[:, 0], outer[:, 1], roi.turn_deg))]
    if roi.shape == "ring":
        lines.append(roi.inner_radius_mm * _CIRCLE)
    return lines


def _edges_of_voxels(roi: Roi, volume: Volume, plane: str, index: int) -> list[Floats]:
    grid, (normal, *across) = volume.grid, PLANE_AXES[plane]
    box, inside = voxels_in(
        roi, volume, tuple(np.s_[index : index + 1] if at == normal else np.s_[:] for at in range(3))
    )
    if not inside.any():
        return []
    corner_mm = [grid.centres_mm(axis)[box[axis].start] for axis in across]
    return [line * [grid.voxel_mm[axis] for axis in across] + corner_mm for line in mask_edges(inside.squeeze(normal))]
