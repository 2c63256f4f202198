"""How far each ray runs through each material of a known object, found from the scan itself."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.backends.cpu.projector import make_projector
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.errors import InputError
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.misalignment import ideal
from ctstudio.core.scan import Scan
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.material import Material
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.object_support import measure_object_support
from ctstudio.preprocess.redundancy import MOST_MISSING_LINES, RedundancyWeights
from ctstudio.preprocess.rows import row_reader
from ctstudio.preprocess.scatter import with_estimated_scatter
from ctstudio.recon.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.solver_grid import within_orbit

MIDPLANE_DEG = 0.25  # rows this near the plane of the orbit are added up
MOST_VOXELS_A_SIDE = 768
UNEVEN = 0.15  # of the object's level
LARGEST_UNEVEN_SHARE = 0.01
CORE_PIXELS = 1.5  # an insert is whole this far inside its edge
LEVEL_ROUNDS = 3


def midplane_rows(geometry: Geometry) -> Mask:
    v_mm = np.abs(geometry.row_centres_mm.mean(axis=0))
    reach_mm = max(math.radians(MIDPLANE_DEG) * geometry.source_to_detector_mm, 0.75 * geometry.row_pitch_mm)
    rows = v_mm <= (v_mm.min() if geometry.is_parallel or geometry.is_planar else 0) + reach_mm
    if not rows.any():
        raise InputError("no row lies in the plane of the orbit", field="geometry.row_offset_mm")
    return rows


def midplane(scan: Scan) -> Scan:
    """The rows in the plane of the orbit, as a one-row scan whose beam is unknown."""
    scan = with_estimated_scatter(scan.on_scanner_axes())
    geometry = ideal(scan.geometry)
    chosen = row_reader(scan, np.arange(geometry.views), np.flatnonzero(midplane_rows(geometry)))

    def added(values: Floats | SmoothFrames) -> Floats:
        return chosen(values).sum(axis=1, keepdims=True)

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


class KnownObject:
    """The object in a one-row scan: a body of the first of `materials`, of any shape, with holes and with inserts."""

    def __init__(self, measurements: Measurements, materials: Sequence[Material]) -> None:
        scan, self.materials = measurements.scan, materials
        self._scan, self._views = scan, np.arange(scan.geometry.views)
        redundancy = RedundancyWeights(scan.geometry)
        redundancy.require_enough()
        object_support = measure_object_support(measurements, redundancy)
        self._typical_line_integral = object_support.typical_line_integral
        if object_support.is_truncated:
            raise InputError("the object must lie wholly in the field of view to calibrate", field="data.projections")
        if redundancy.missing_share(object_support.radius_mm) > MOST_MISSING_LINES:
            raise InputError("a calibration needs at least half a turn plus the fan", field="geometry.angles_deg")
        width_mm = 2 * min(1.05 * object_support.radius_mm, redundancy.field_radius_mm)
        side = min(math.ceil(2 * width_mm / scan.grid.voxel_mm[2]), MOST_VOXELS_A_SIDE)
        self._grid = Grid(shape=(1, side, side), voxel_mm=(width_mm / side,) * 3)
        self._support = (self._grid.radii_mm() < width_mm / 2) & within_orbit(scan.geometry, self._grid.radii_mm())
        self._pixel_voxels = scan.grid.voxel_mm[2] / self._grid.voxel_mm[2]

    def lengths_mm(self, measurements: Measurements, spectrum: DetectedSpectrum) -> Floats:
        """``[material, view, column]`` lengths inside the half-height outlines that FBP shows."""
        linearisation = Linearisation(spectrum, self.materials[0])
        self._image = self._relative_image(measurements, linearisation)
        per_mm = attenuation_table(self.materials, spectrum.energies_kev)
        depth_mm = linearisation.depth_mm(self._typical_line_integral)
        expected = per_mm @ spectrum.behind(per_mm[0] * depth_mm)
        self._levels = np.append(0.0, expected / expected[0])
        self._classes = self._classify()
        inside = np.array([self._classes == at for at in range(1, len(self._levels))], np.float32)
        projector = make_projector(self._scan.geometry, self._grid, self._support)
        return projector.forward(inside[..., None], self._views)[:, :, 0]

    def require_as_described(self) -> None:
        """Judges the last outlines. Voxels far from any edge should be at their material's level."""
        blur = 3 * self._pixel_voxels
        smooth, classes = scipy.ndimage.gaussian_filter(self._image, blur), self._classes
        depth = sum(scipy.ndimage.distance_transform_edt(classes == at) for at in range(len(self._levels)))
        levels = self._levels[classes]
        uneven = (depth > 2 * blur) & (np.abs(smooth - levels) > UNEVEN * np.maximum(levels, 1))
        if (share := np.count_nonzero(uneven) / np.count_nonzero(classes)) > LARGEST_UNEVEN_SHARE:
            what = "one material" if len(self.materials) == 1 else "these materials alone"
            raise InputError(
                f"the object is not of {what}: {share:.0%} of it differs by over {UNEVEN:.0%}", field="data.projections"
            )
        for at, material in enumerate(self.materials, start=1):
            if not self._cores(classes == at).any():
                raise InputError(
                    f"no part of the object reads as {material.name}; name the body's material first, and "
                    "leave out inserts that are tiny or look like another",
                    field="material",
                )

    def _relative_image(self, measurements: Measurements, linearisation: Linearisation) -> Floats:
        """The ``[y, x]`` FBP image, scaled so that the body is one."""
        steps = filtered_back_projection(
            lambda views: linearisation.length_mm(measurements.line_integrals(views)),
            self._scan.geometry,
            ImageSpace(self._grid, self._support),
            window="hann",
        )
        image = deque(steps, maxlen=1)[0][1][..., 0]
        smooth = scipy.ndimage.gaussian_filter(image, 2 * self._pixel_voxels)
        level = np.average(smooth, weights=np.maximum(smooth, 0))
        return image / np.median(smooth[smooth > min(level / 2, 0.6)])

    def _classify(self) -> Indices:
        """Zero is air. An edge passes through other materials' levels, so a voxel takes only a class that is near."""
        image = scipy.ndimage.median_filter(self._image, 3)
        if len(self.materials) == 1:
            return (image > 0.5).astype(int)
        smooth = scipy.ndimage.gaussian_filter(image, self._pixel_voxels)
        for _ in range(LEVEL_ROUNDS):
            nearest = np.abs(smooth - self._levels[:, None, None]).argmin(axis=0)
            cores = [self._cores(nearest == at) for at in range(len(self._levels))]
            for at in range(2, len(cores)):
                self._levels[at] = np.median(smooth[cores[at]]) if cores[at].any() else self._levels[at]
        distances = np.array(
            [
                scipy.ndimage.distance_transform_edt(~core) if core.any() else np.full(core.shape, np.inf)
                for core in cores
            ]
        )
        is_near = distances <= np.maximum(distances.min(axis=0), 3 * CORE_PIXELS * self._pixel_voxels)
        is_near &= distances.min(axis=0) > 0
        is_near |= distances == 0
        misses = np.abs(image - self._levels[:, None, None])
        # A bead too small to have a core is still nearer to its own level than to its surroundings'.
        is_bead = image > 1.5 * np.where(is_near, self._levels[:, None, None], 1).max(axis=0)
        return np.where(is_near | is_bead, misses, np.inf).argmin(axis=0)

    def _cores(self, region: Mask) -> Mask:
        return scipy.ndimage.distance_transform_edt(region) > CORE_PIXELS * self._pixel_voxels + 0.5
