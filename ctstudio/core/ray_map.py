"""Where the rays of one geometry fall on the detector of another."""

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.geometry import Geometry
from ctstudio.core.poses import gantry_axes


class RayMap:
    """From the pixels of `rays` to those of `detector`, view by view.

    It is exact where both have the same source. Elsewhere it pairs the rays that meet in the plane through the
    rotation axis.
    """

    def __init__(self, rays: Geometry, detector: Geometry) -> None:
        self._rays, self._detector = rays, detector
        self._ray_poses, self._detector_poses = rays.poses(), detector.poses()
        self._central_rays = gantry_axes(rays.angles_deg)[..., 1:2]

    def homogeneous(self, views: Indices, rows: Floats) -> Floats:
        """``[view, row, column, 3]``: (column · w, row · w, w), counted from the first pixel's centre.

        `rows` is ``[view, row]``, or one list for all views. The result is linear in the row; on a curved
        `detector` that is tilted, very nearly so.
        """
        rays, detector, poses = self._rays, self._detector, self._ray_poses.of_views(views)
        u_mm = (np.arange(rays.columns) - (rays.columns - 1) / 2) * rays.column_pitch_mm
        v_mm = (rows - (rays.rows - 1) / 2) * rays.row_pitch_mm + rays.row_offset_mm[views, None]
        u_mm = np.tile(u_mm + rays.column_offset_mm[views, None], v_mm.shape[1])
        ends_mm, central = poses.points_mm(u_mm, np.repeat(v_mm, rays.columns, axis=1)), self._central_rays[views]
        depths = (steps := poses.directions(ends_mm)) @ central
        shadows = self._detector_poses.of_views(views).shadows(ends_mm - steps * (ends_mm @ central) / depths)
        if detector.detector == "flat":
            shadows *= depths
        offsets_mm = np.stack([detector.column_offset_mm[views], detector.row_offset_mm[views]], axis=1)[:, None]
        pitches_mm = np.array([detector.column_pitch_mm, detector.row_pitch_mm])
        middles = (np.array([detector.columns, detector.rows]) - 1) / 2
        shadows[..., :2] = shadows[..., :2] / pitches_mm + shadows[..., 2:] * (middles - offsets_mm / pitches_mm)
        if detector.is_planar:
            shadows[..., 1] = 0
        return shadows.reshape(views.size, -1, rays.columns, 3)

    def pixels(self, views: Indices, rows: Floats) -> tuple[Floats, Floats]:
        """The detector's fractional rows and columns, each ``[view, row, column]``."""
        columns, own_rows, scales = np.moveaxis(self.homogeneous(views, rows), -1, 0)
        return own_rows / scales, columns / scales
