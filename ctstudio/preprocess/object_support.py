"""The object support: how far the object reaches, read from its shadows before anything is reconstructed."""

from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.errors import InputError
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.misalignment import margins_mm
from ctstudio.preprocess.bad_views import abrupt_views
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.redundancy import RedundancyWeights

DIRECTIONS = 72
FAINTEST_SHADOW = 0.04  # a line integral: about 2 mm of water
NOISE_MARGIN = 8.0  # standard deviations
SMOOTHING_COLUMNS = 5
DARKEST_AIR = 5e-4  # the thinnest path would be 38 cm of water
SERIOUS_TRUNCATION = 0.2  # a line integral at the detector's side
# An object that leaves the detector goes on for up to this many mm for each unit of its line
# integral there: three quarters of the chord, were it water.
OVERHANG_MM = 37.5
LEAST_OVERHANG = 0.2  # of the field's radius: a hand or a couch reaches further than it is thick
NORMALS_RAD = (np.arange(DIRECTIONS) + 0.5) * 2 * np.pi / DIRECTIONS


@dataclass(frozen=True, eq=False)
class ObjectSupport:
    """A convex prism that holds all that the rays passed through."""

    reach_mm: Floats  # from the axis, along each of NORMALS_RAD
    z_mm: tuple[float, float]
    overhang_mm: float  # beyond the field of view
    is_truncated: bool
    leaves_rows: bool
    typical_line_integral: float
    largest_line_integral: float
    air_transmission: float  # of the brightest rays, which should be one
    bad_views: tuple[int, ...] = ()  # unlike those around them, and so left out of the outline

    @property
    def radius_mm(self) -> float:
        return float(self.reach_mm.max())

    @property
    def width_mm(self) -> float:
        """Across its widest direction."""
        return float((self.reach_mm + np.roll(self.reach_mm, DIRECTIONS // 2)).max())

    @property
    def area_mm2(self) -> float:
        """Of the cross-section, by Cauchy's formula for a convex shape."""
        slope_mm = (np.roll(self.reach_mm, -1) - self.reach_mm) * DIRECTIONS / (2 * np.pi)
        return max(float(np.pi * np.mean(self.reach_mm**2 - slope_mm**2)), 0.0)

    def bounds_mm(self, axis: int) -> tuple[float, float]:
        if axis == 0:
            return self.z_mm
        along = np.sin(NORMALS_RAD) if axis == 1 else np.cos(NORMALS_RAD)
        return -float(self.reach_mm[along < -0.99].max()), float(self.reach_mm[along > 0.99].max())

    def holds(self, grid: Grid) -> Mask:
        """Which ``[y, x]`` voxel columns touch the prism."""
        y_mm, x_mm = grid.centres_mm(1)[:, None], grid.centres_mm(2)
        inside = np.ones(grid.shape[1:], bool)
        for normal_rad, reach_mm in zip(NORMALS_RAD, self.reach_mm, strict=True):
            inside &= x_mm * np.cos(normal_rad) + y_mm * np.sin(normal_rad) <= reach_mm + max(grid.voxel_mm[1:])
        return inside


def measure_object_support(measurements: Measurements, redundancy: RedundancyWeights) -> ObjectSupport:
    geometry = measurements.geometry
    deepest = np.zeros((geometry.views, geometry.columns), np.float32)  # over the rows; 0 in air
    shaded_rows = np.zeros((geometry.views, geometry.rows), bool)
    means = np.zeros(geometry.views)

    def read(views: Indices) -> tuple[float, float, float]:
        smooth = _smoothed(measurements.line_integrals(views))
        means[views] = smooth.mean(axis=(1, 2))
        noise = 1 / np.sqrt(measurements.flat_field(views) * SMOOTHING_COLUMNS)
        # The lowest fiftieth lies about 1.7 standard deviations under the level of air.
        lowest = (smooth[:, ::4] + 1.7 * noise[:, ::4]).ravel()
        lowest.partition(lowest.size // 50)
        smooth *= smooth > FAINTEST_SHADOW + NOISE_MARGIN * noise
        deepest[views], shaded_rows[views] = smooth.max(axis=1), smooth.max(axis=2) > 0
        return float(np.exp(-lowest[lowest.size // 50])), float(smooth.sum()), float(np.square(smooth).sum())

    brightest, totals, squares = np.transpose(measurements.in_chunks(read))
    total = totals.sum()
    if not total:
        raise InputError(
            f"no ray is darker than the air scan by {FAINTEST_SHADOW:.0%}; check 'kind' and 'flat'",
            field="data.projections",
        )
    if (air := float(np.median(brightest))) < DARKEST_AIR:
        raise InputError(
            f"the brightest rays are {air:.0e} of the air scan; check 'kind' and 'flat'", field="data.projections"
        )
    is_bad = _bad_views(geometry, means, deepest)
    if deepest[~is_bad].any():
        deepest[is_bad], shaded_rows[is_bad] = 0, False
    reach_mm, cut_off = _reach(geometry, redundancy, deepest)
    return ObjectSupport(
        reach_mm=reach_mm + margins_mm(geometry)[0],
        z_mm=z_range_mm(geometry, shaded_rows, float(reach_mm.max())),
        overhang_mm=OVERHANG_MM * cut_off,
        is_truncated=cut_off > SERIOUS_TRUNCATION,
        leaves_rows=not geometry.is_planar and bool(shaded_rows[:, [0, -1]].any()),
        typical_line_integral=float(squares.sum() / total),
        largest_line_integral=float(np.percentile(deepest[deepest > 0], 99.5)),
        air_transmission=air,
        bad_views=tuple(np.flatnonzero(is_bad).tolist()),
    )


def _bad_views(geometry: Geometry, means: Floats, deepest: Floats) -> Mask:
    if np.ptp(geometry.z_offset_mm) > geometry.isocentre_row_mm:  # a step of the table shows another part at once
        return np.zeros(geometry.views, bool)
    # A fault in a few rows hardly moves a view's mean. In a helix, though, dense parts enter a row abruptly.
    is_steady_cone = geometry.rows > 1 and not geometry.is_helical
    series = [means, deepest.mean(axis=1)] if is_steady_cone else [means]
    return np.logical_or.reduce([abrupt_views(one, geometry.angles_deg) for one in series])


def _smoothed(integrals: Floats) -> Floats:
    """The mean over neighbouring columns; several times as fast as SciPy's filter."""
    padded = np.pad(integrals, [(0, 0), (0, 0), (SMOOTHING_COLUMNS // 2,) * 2], mode="edge")
    total = padded[..., : integrals.shape[2]].copy()
    for shift in range(1, SMOOTHING_COLUMNS):
        total += padded[..., shift : shift + integrals.shape[2]]
    return total * np.float32(1 / SMOOTHING_COLUMNS)


def _reach(geometry: Geometry, redundancy: RedundancyWeights, deepest: Floats) -> tuple[Floats, float]:
    """Return the reach in each direction, and the deepest shadow at the field's rim."""
    views = np.flatnonzero(deepest.any(axis=1))
    reach_mm, cut_off = np.full(DIRECTIONS, -np.inf), 0.0
    for side in (-1, 1):
        inwards = deepest[views, ::-side]
        outermost = np.argmax(inwards > 0, axis=1)
        u_mm = geometry.column_centres_mm[:, ::-side][views, outermost] + side * geometry.column_pitch_mm
        at_rim = inwards[:, 0] * (not redundancy.is_half_fan or side == redundancy.long_side)
        cut_off = max(cut_off, float(at_rim.max()))
        normals_rad = np.radians(geometry.angles_deg[views]) - geometry.fan_angle_rad(u_mm) + np.pi * (side < 0)
        directions = np.floor(normals_rad / (2 * np.pi) * DIRECTIONS).astype(int) % DIRECTIONS
        overhang_mm = np.maximum(OVERHANG_MM * at_rim, LEAST_OVERHANG * redundancy.field_radius_mm * (at_rim > 0))
        np.maximum.at(reach_mm, directions, side * geometry.ray_distance_mm(u_mm) + overhang_mm)
    reach_mm = scipy.ndimage.maximum_filter1d(reach_mm, 3, mode="wrap")
    unseen_mm = max(reach_mm.max(), redundancy.field_radius_mm)
    return np.where(np.isfinite(reach_mm), reach_mm, unseen_mm), cut_off


def z_range_mm(geometry: Geometry, shaded_rows: Mask, radius_mm: float) -> tuple[float, float]:
    """The heights that shaded rays reach while they are within `radius_mm` of the axis."""
    views, rows = np.nonzero(shaded_rows)
    v_mm = geometry.row_centres_mm[views, rows] + np.array([[-0.5], [0.5]]) * geometry.row_pitch_mm
    spread = 0.0 if geometry.is_parallel else min(radius_mm / geometry.source_to_isocentre_mm, 1.0)
    z_mm = geometry.source_z_mm[views] + np.multiply.outer([1 - spread, 1 + spread], v_mm / geometry.magnification)
    margin_mm = margins_mm(geometry)[1]
    return float(z_mm.min()) - margin_mm, float(z_mm.max()) + margin_mm
