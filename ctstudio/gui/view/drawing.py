"""What a drag makes of a new region, or of one whose rim it holds."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.analysis.roi import LONG_SHAPES, TURNED_SHAPES, Roi, turned
from ctstudio.analysis.sampling import PLANE_AXES, Point, value_at
from ctstudio.analysis.windows import water_excess
from ctstudio.app.editing.region_edits import polygon
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.gui.view.scene import in_plane

THRESHOLD_REACH = 0.15  # of the value at the centre, or of water


def drawn(name: str, shape: str, plane: str, start_mm: Point, end_mm: Point, volume: Volume) -> Roi:
    """A rectangle or an ellipse is drawn from corner to corner, and a round shape from its centre."""
    least_mm = min(volume.grid.voxel_mm) / 2
    if shape in TURNED_SHAPES:
        z_mm, y_mm, x_mm = np.mean([start_mm, end_mm], axis=0).tolist()
        tall_mm, wide_mm = np.maximum(np.abs(_offset(end_mm, start_mm, plane)) / 2, least_mm).tolist()
        return Roi(name=name, shape=shape, plane=plane, centre_mm=(z_mm, y_mm, x_mm), half_sizes_mm=(tall_mm, wide_mm))
    radius_mm, levels = max(math.dist(start_mm, end_mm), least_mm), (0.0, 0.0)
    if shape == "threshold":
        level = float(
            np.nan_to_num((value_at(volume, start_mm) - vacuum_value(volume.quantity)) / water_excess(volume))
        )
        levels = level - THRESHOLD_REACH * max(level, 1), level + THRESHOLD_REACH * max(level, 1)
    return Roi(
        name=name,
        shape=shape,
        plane=plane,
        centre_mm=start_mm,
        half_sizes_mm=(radius_mm, radius_mm),
        inner_radius_mm=0.6 * radius_mm * (shape == "ring"),
        length_mm=2 * radius_mm * (shape in LONG_SHAPES),
        levels=levels,
    )


def resized(roi: Roi, rim: int, plane: str, start_mm: Point, end_mm: Point, least_mm: float) -> Roi:
    """It keeps its centre, and changes along the sides that were gripped. Of a polygon, the nearest corner moves."""
    normal = PLANE_AXES[roi.plane][0]
    gripped_mm, to_mm = (_offset(point_mm, roi.centre_mm, roi.plane) for point_mm in (start_mm, end_mm))
    if roi.shape == "polygon":
        offsets_mm = np.zeros((len(roi.corners_mm), 3))
        offsets_mm[:, PLANE_AXES[plane][1:]] = roi.corners_mm
        offsets_mm[np.hypot(*np.subtract(roi.corners_mm, gripped_mm).T).argmin(), PLANE_AXES[plane][1:]] = to_mm
        new = polygon(roi.name, plane, (offsets_mm + roi.centre_mm).tolist())
        return replace(new, reference=roi.reference, is_background=roi.is_background)
    if roi.shape in TURNED_SHAPES:
        shares = np.abs(turned(*gripped_mm, -roi.turn_deg)) / roi.half_sizes_mm
        is_gripped = shares > 0.75 * shares.max()
        wanted_mm = np.abs(turned(*to_mm, -roi.turn_deg)) / np.maximum(shares, 1e-6)
        tall_mm, wide_mm = np.maximum(np.where(is_gripped, wanted_mm, roi.half_sizes_mm), least_mm).tolist()
        return replace(roi, half_sizes_mm=(tall_mm, wide_mm))
    radius_mm = max(math.dist(end_mm, roi.centre_mm) if roi.shape == "sphere" else math.hypot(*to_mm), least_mm)
    if roi.shape in LONG_SHAPES and plane != roi.plane:
        along = abs(start_mm[normal] - roi.centre_mm[normal]) / roi.half_depth_mm
        if along > math.hypot(*gripped_mm) / roi.half_sizes_mm[0]:
            return replace(roi, length_mm=2 * max(abs(end_mm[normal] - roi.centre_mm[normal]), least_mm))
    if roi.shape == "ring" and rim:
        return replace(roi, inner_radius_mm=min(radius_mm, 0.98 * roi.half_sizes_mm[0]))
    return replace(roi, half_sizes_mm=(max(radius_mm, 1.02 * roi.inner_radius_mm),) * 2)


def _offset(point_mm: Point, from_mm: Point, plane: str) -> tuple[float, float]:
    (down_mm, across_mm), (top_mm, left_mm) = in_plane(point_mm, plane), in_plane(from_mm, plane)
    return down_mm - top_mm, across_mm - left_mm
