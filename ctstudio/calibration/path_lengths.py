"""How far each ray runs through a uniform object, found from the scan itself."""

import math
from collections import deque
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.data.arrays import Floats
from ctstudio.data.errors import InputError
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.projection.projector import make_projector
from ctstudio.reconstruction.coverage import MOST_MISSING_LINES, Coverage
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.extent import measure_extent
from ctstudio.reconstruction.filtered_back_projection import filtered_back_projection
from ctstudio.reconstruction.linearisation import Linearisation
from ctstudio.reconstruction.measurements import Measurements
from ctstudio.reconstruction.workspace import within_orbit

MIDPLANE_DEG = 0.25  # rows this near the plane of the orbit are added up
MOST_VOXELS_A_SIDE = 768
UNEVEN = 0.15  # of the object's level
LARGEST_UNEVEN_SHARE = 0.01


def midplane(scan: Scan) -> Scan:
    """The rows in the plane of the orbit, as a one-row scan whose beam is unknown."""
    geometry = scan.geometry
    v_mm = np.abs(geometry.row_centres_mm.mean(axis=0))
    reach_mm = max(math.radians(MIDPLANE_DEG) * geometry.source_to_detector_mm, 0.75 * geometry.row_pitch_mm)
    rows = v_mm <= (v_mm.min() if geometry.is_parallel or geometry.is_planar else 0) + reach_mm
    if not rows.any():
        raise InputError("no row lies in the plane of the orbit", field="geometry.row_offset_mm")

    def added(values: Floats) -> Floats:
        return np.broadcast_to(values, (len(values), *geometry.shape[1:]))[:, rows].sum(axis=1, keepdims=True)

    fan = replace(geometry, rows=1, feed_mm_per_turn=0.0, beam="parallel" if geometry.is_parallel else "fan")
    return replace(
        scan,
        geometry=fan,
        grid=fan.default_grid(),
        signal=added(scan.signal),
        flat=added(scan.flat),
        scatter=None if scan.scatter is None else added(scan.scatter),
        beam=None,
    )


class UniformObject:
    """The object in a one-row scan. It may have any shape, and holes."""

    def __init__(self, measurements: Measurements) -> None:
        scan = measurements.scan
        self._scan, self._views = scan, np.arange(scan.geometry.views)
        coverage = Coverage(scan.geometry)
        coverage.require_enough()
        extent = measure_extent(measurements, coverage)
        if extent.is_truncated:
            raise InputError("the object must lie wholly in the field of view to calibrate", field="data.projections")
        if coverage.missing_share(extent.radius_mm) > MOST_MISSING_LINES:
            raise InputError("a calibration needs at least half a turn plus the fan", field="geometry.angles_deg")
        width_mm = 2 * min(1.05 * extent.radius_mm, coverage.field_radius_mm)
        side = min(math.ceil(2 * width_mm / scan.grid.voxel_mm[2]), MOST_VOXELS_A_SIDE)
        self._grid = Grid(shape=(1, side, side), voxel_mm=(width_mm / side,) * 3)
        self._support = (self._grid.radii_mm() < width_mm / 2) & within_orbit(scan.geometry, self._grid.radii_mm())
        self._pixel_voxels = scan.grid.voxel_mm[2] / self._grid.voxel_mm[2]

    def image(self, measurements: Measurements, linearisation: Linearisation) -> Floats:
        """The ``[y, x]`` FBP image, scaled so that the object is one."""
        steps = filtered_back_projection(
            lambda views: linearisation.length_mm(measurements.line_integrals(views)),
            self._scan.geometry,
            Domain(self._grid, self._support),
            window="hann",
        )
        image = deque(steps, maxlen=1)[0][1][..., 0]
        smooth = scipy.ndimage.gaussian_filter(image, 2 * self._pixel_voxels)
        level = np.average(smooth, weights=np.maximum(smooth, 0))
        return image / np.median(smooth[smooth > level / 2])

    def lengths_mm(self, image: Floats) -> Floats:
        """``[view, column]`` lengths inside the half-height outline of `image`."""
        inside = scipy.ndimage.median_filter(image, 3) > 0.5
        projector = make_projector(self._scan.geometry, self._grid, self._support)
        return projector.forward(inside[None, ..., None].astype(np.float32), self._views)[0, :, 0]

    def require_uniform(self, image: Floats) -> None:
        blur = 3 * self._pixel_voxels
        smooth = scipy.ndimage.gaussian_filter(image, blur)
        # Voxels far from any edge should be the material or air; edges cannot be judged.
        depth = scipy.ndimage.distance_transform_edt(smooth > 0.5) + scipy.ndimage.distance_transform_edt(smooth <= 0.5)
        uneven = (depth > 2 * blur) & (np.abs(smooth - (smooth > 0.5)) > UNEVEN)
        if (share := np.count_nonzero(uneven) / np.count_nonzero(smooth > 0.5)) > LARGEST_UNEVEN_SHARE:
            raise InputError(
                f"the object is not of one material: {share:.0%} of it differs by over {UNEVEN:.0%}",
                field="data.projections",
            )
