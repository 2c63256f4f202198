"""The centre of rotation: where the rotation axis falls on the detector, from rays that were measured twice.

A ray and its opposite have the same line integral only if the axis is where the geometry says.
Bands of rows each give an offset, and the offsets' slope along the axis is the detector's tilt.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.calibration.finding import Finding, calibration_of, fit_charts
from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import LARGEST_TILT_DEG, Alignment, Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.scatter import with_estimated_scatter
from ctstudio.recon.quick_slice import plane_at, quick_slice

BANDS, MOST_ROWS, MOST_VIEWS, JUDGED_VIEWS = 7, 56, 720, 120
SEARCH_SHARE = 0.2  # of the detector's width, to each side
SEARCH_STEPS = 80
BLUR_PIXELS, TREND_PIXELS = 1.2, 8.0
FEWEST_COLUMNS = 8
WORST_MISMATCH = 0.6  # of the rays' own variation, where unrelated rays give one
LEAST_ERROR_PIXELS, NOTABLE_ERROR_PIXELS = 0.01, 0.2
SMALLEST_TILT_PIXELS = 0.1  # at the detector's corner
ROUNDS = 3
NEAR_PIXELS = (-1.0, -0.5, 0.0, 0.5, 1.0)


@dataclass(frozen=True)
class AxisShift:
    """A shift of the centre of rotation: what to add to the column offset, with its standard error."""

    pixels: float
    standard_error: float


class OppositeRays:
    """A ``[view, column]`` sinogram that can be compared with itself at any shift."""

    def __init__(self, integrals: Floats, geometry: Geometry) -> None:
        angles_deg, first = np.unique((geometry.angles_deg % 360).round(6), return_index=True)
        steps_deg = np.diff(angles_deg, append=angles_deg[0] + 360)
        order = np.roll(np.arange(first.size), -1 - int(steps_deg.argmax()))  # from after the widest gap
        self._angles_deg = (angles_deg[order] - angles_deg[order[0]]) % 360
        self._step_deg, views = float(np.median(steps_deg)), first[order]
        self._geometry, self._u_mm = geometry, geometry.column_centres_mm[views]
        blurred = scipy.ndimage.gaussian_filter1d(integrals[views].astype(float), BLUR_PIXELS, mode="nearest")
        self._values, self._is_turn = blurred, steps_deg.max() < 2.5 * self._step_deg
        self.contrast = float(blurred.std())
        # A cubic spline keeps the noise the same between pixels as on them, where a straight line would lower it.
        self._spline = scipy.ndimage.spline_filter1d(blurred, mode="nearest")
        reach_deg = 2 * np.degrees(np.abs(geometry.fan_angle_rad(self._u_mm)).max()) + 1.01 * self._step_deg
        spare_deg = self._angles_deg[-1] - 180 + reach_deg
        twice = np.flatnonzero(self._is_turn | (self._angles_deg <= spare_deg) | (self._angles_deg >= 180 - reach_deg))
        self._judged = twice[:: 1 + twice.size // JUDGED_VIEWS] if spare_deg >= 0 else twice[:0]

    def mismatch(self, pixels: float) -> float:
        """The mean squared difference of opposite rays at a shift, over their variance. Infinite if too few overlap."""
        own, opposite, valid = self._pairs(pixels)
        if np.count_nonzero(valid.any(axis=0)) < FEWEST_COLUMNS:
            return math.inf
        variation = own[valid].var() + opposite[valid].var()
        return float(np.mean((own - opposite)[valid] ** 2) / variation) if variation > 1e-9 else math.inf

    def search(self) -> tuple[Floats, Floats]:
        """Return shifts across the whole range of the search, and the mismatch at each."""
        reach = max(SEARCH_SHARE * self._geometry.columns, FEWEST_COLUMNS)
        shifts = np.linspace(-reach, reach, SEARCH_STEPS + 1)
        return shifts, np.array([self.mismatch(shift) for shift in shifts])

    def refine(self, start: float, reach: float) -> AxisShift | None:
        """Find the best shift within `reach` pixels of `start`, or None if opposite rays agree at none.

        Edges are compared first, since scatter and a drifting tube shade the two sides differently. If they leave the
        shift uncertain, the whole signal is tried too.
        """
        rough = scipy.optimize.minimize_scalar(
            lambda shift: min(self.mismatch(shift), 9.0), bounds=(start - reach, start + reach), options={"xatol": 0.1}
        )
        if rough.fun > WORST_MISMATCH:
            return None
        by_edges = self._minimum(rough.x, are_edges=True)
        if by_edges and by_edges.standard_error < NOTABLE_ERROR_PIXELS / 2:
            return by_edges
        return min(
            filter(None, [by_edges, self._minimum(rough.x, are_edges=False)]),
            key=lambda one: one.standard_error,
            default=None,
        )

    def _minimum(self, start: float, *, are_edges: bool) -> AxisShift | None:
        """Find the shift near `start` with the least sum of squared differences.

        The same rays are compared at every shift, so that the sum is smooth.
        """
        valid = self._pairs(start - 1.5)[2] & self._pairs(start + 1.5)[2]
        if not valid.any():
            return None

        def squares(pixels: float) -> Floats:
            difference = np.subtract(*self._pairs(pixels)[:2]) * valid
            if are_edges:
                trend, cover = (scipy.ndimage.gaussian_filter1d(one, TREND_PIXELS) for one in (difference, 1.0 * valid))
                difference = (difference - trend / np.maximum(cover, 1e-6)) * valid
            return np.add.reduceat(difference**2, np.arange(0, valid.shape[1], 2 * FEWEST_COLUMNS), axis=1)

        best = scipy.optimize.minimize_scalar(
            lambda shift: squares(shift).sum(), bounds=(start - 1.2, start + 1.2), options={"xatol": 0.003}
        ).x
        step = 0.4
        below, at, above = (squares(best + shift) for shift in (-step, 0, step))
        curvature = (below + above - 2 * at).sum() / step**2
        if curvature <= 0 or abs(best - start) > 1.15:
            return None
        # Each pair of rays is counted twice.
        standard_error = math.sqrt(2) * np.linalg.norm(above - below) / (2 * step) / curvature
        return AxisShift(float(best), max(float(standard_error), LEAST_ERROR_PIXELS))

    def _pairs(self, pixels: float) -> tuple[Floats, Floats, Mask]:
        """Rays, their opposites, and which of those were measured. The arc may be continued by one view."""
        geometry, angles_deg, count = self._geometry, self._angles_deg, self._angles_deg.size
        shift_mm = pixels * geometry.column_pitch_mm
        u_mm = self._u_mm[self._judged] + shift_mm
        turned_deg = angles_deg[self._judged, None] + 180 - 2 * np.degrees(geometry.fan_angle_rad(u_mm))
        margin_deg = 0.0 if self._is_turn else 1.01 * self._step_deg
        turned_deg = (turned_deg + margin_deg) % 360 - margin_deg
        places_deg = np.append(angles_deg, 360.0) if self._is_turn else angles_deg
        before = np.clip(np.searchsorted(places_deg, turned_deg) - 1, 0, places_deg.size - 2)
        gaps_deg = np.diff(places_deg)[before]
        share = (turned_deg - places_deg[before]) / gaps_deg
        valid = (gaps_deg < 2.5 * self._step_deg) & (share < 2.02) & (share > -1.02)
        opposite = np.zeros(u_mm.shape)
        for views, weight in ((before, 1 - share), ((before + 1) % count, share)):
            columns = (-u_mm - shift_mm - self._u_mm[views, 0]) / geometry.column_pitch_mm
            valid &= (columns >= 2) & (columns <= geometry.columns - 3)
            places = views * geometry.columns + np.clip(columns, 2, geometry.columns - 3)
            opposite += weight * scipy.ndimage.map_coordinates(self._spline.ravel(), places[None], prefilter=False)
        valid[:, :2] = valid[:, -2:] = False
        return self._values[self._judged], opposite, valid


def measure_axis(scan: Scan) -> Finding:
    """Measure the centre of rotation and the detector's tilt. `scan` has no alignment applied yet."""
    binned, geometry = _binned(scan), scan.geometry
    pitch_mm, stated_mm = geometry.column_pitch_mm, float(geometry.column_offset_mm.mean())
    v_mm, bands = _bands(binned)
    shifts, mismatches = max(bands, key=lambda band: band.contrast).search()
    if not mismatches.min() < math.inf:
        raise InputError(
            "no ray was measured from both sides, so the axis cannot be found", field="geometry.angles_deg"
        )
    start, reach, tilt_deg = float(shifts[mismatches.argmin()]), 2 * float(shifts[1] - shifts[0]) + 2, 0.0
    can_tilt = len(bands) >= 3 and not geometry.is_helical

    alignment = Alignment(stated_offset_mm=stated_mm, offset_mm=stated_mm)
    for round_number in range(ROUNDS):
        found = [(v, shift) for v, band in zip(v_mm, bands, strict=True) if (shift := band.refine(start, reach))]
        if not found:
            raise InputError(
                "opposite rays agree at no offset; check the angles, their direction, the distances and the air scan",
                field="geometry",
            )
        places_mm, pixels, standard_errors = np.array([(v, one.pixels, one.standard_error) for v, one in found]).T
        # As the first round would have seen them, for the chart and the fit.
        pixels += (alignment.offset_mm - stated_mm - places_mm * math.tan(math.radians(tilt_deg))) / pitch_mm
        (shift, slope), (shift_error, slope_error) = _fit_line(
            places_mm, pixels, standard_errors, can_tilt and len(found) >= 3
        )
        tilt_deg = float(np.clip(-math.degrees(math.atan(slope * pitch_mm)), -LARGEST_TILT_DEG, LARGEST_TILT_DEG))
        corner_pixels = abs(slope) * max(np.abs(geometry.column_edges_mm).max(), np.abs(geometry.row_edges_mm).max())
        if abs(slope) < 3 * slope_error or corner_pixels < SMALLEST_TILT_PIXELS:
            tilt_deg, (shift, slope), (shift_error, _) = 0.0, *_fit_line(places_mm, pixels, standard_errors, False)
        alignment = replace(alignment, offset_mm=stated_mm + float(shift) * pitch_mm, tilt_deg=tilt_deg)
        if not tilt_deg or round_number == ROUNDS - 1:
            break
        (v_mm, bands), start, reach = _bands(binned.with_corrections(Corrections(alignment=alignment))), 0.0, 2.0

    shift_error = max(shift_error, LEAST_ERROR_PIXELS)
    tilt_error_deg = math.degrees(slope_error * pitch_mm)
    tilt = (
        f"The detector is tilted by {tilt_deg:+.3f} ± {tilt_error_deg:.3f}°."
        if tilt_deg
        else f"No tilt is seen, to ± {tilt_error_deg:.2f}°."
    )
    if not math.isfinite(slope_error):
        tilt = "A tilt needs a circular scan with the object in several rows."
    summary = (
        f"The column offset is {alignment.offset_mm:z.3f} mm: {shift:+z.2f} ± {shift_error:.2f} pixels from the stated "
        f"{stated_mm:z.3f} mm. {tilt}"
    )
    axes = (
        "Height of the slice (mm)" if geometry.is_helical else "Height on the detector (mm)",
        "Shift of the axis (pixels)",
    )
    known = np.isfinite(mismatches)
    search = Chart(
        axes[1], "Mismatch of opposite rays", [Curve("Mismatch", shifts[known], mismatches[known])], title="Search"
    )
    warnings = []
    if shift_error > NOTABLE_ERROR_PIXELS:
        warnings.append("The offset is uncertain. Scan a full turn of an object with sharp edges near the axis.")
    return Finding(
        calibration=calibration_of(alignment=alignment),
        summary=summary,
        charts=[*fit_charts(axes, places_mm, pixels, shift + slope * places_mm), search],
        warnings=warnings,
        image=quick_slice(binned.with_corrections(Corrections(alignment=alignment))),
    )


def reversed_mismatch(scan: Scan) -> float:
    """How well opposite rays would agree with the rotation reversed, over how well they do. One where that is unknown.

    In a fan, a ray's opposite lies ahead of half a turn or behind it, by the direction.
    """
    if scan.geometry.is_parallel or scan.geometry.is_helical:
        return 1.0
    binned = _binned(scan)
    backwards = replace(binned, geometry=replace(binned.geometry, angles_deg=-binned.geometry.angles_deg))
    own, other = np.array(
        [[min(map(band.mismatch, NEAR_PIXELS)) for band in _bands(one)[1]] for one in (binned, backwards)]
    )
    is_informative = np.isfinite(own + other) & (own > 0) & (np.minimum(own, other) < WORST_MISMATCH)
    return float(np.median(other[is_informative] / own[is_informative])) if is_informative.any() else 1.0


def _binned(scan: Scan) -> Scan:
    """Reduce the scan to so few rows and views that a tilt can be applied to it again and again."""
    geometry, size = scan.geometry, math.ceil(scan.geometry.rows / MOST_ROWS)
    binning = Binning(
        views=np.arange(0, geometry.views, 1 if geometry.is_helical else math.ceil(geometry.views / MOST_VIEWS)),
        rows=range(0, geometry.rows // size * size, size),
        columns=range(geometry.columns),
    )
    return binning.scan(
        replace(
            with_estimated_scatter(scan),
            beam=None,
            corrections=Corrections(),
            photons_per_count=1e4 / min(float(scan.flat.max()), 1e4),
        )
    )


def _bands(scan: Scan) -> tuple[Floats, list[OppositeRays]]:
    """Divide the scan into bands along the axis. Return their heights in mm, and a sinogram for each."""
    geometry = scan.geometry
    if geometry.is_helical:
        half_turn_mm = abs(geometry.feed_mm_per_turn) / 2
        low_mm, high_mm = geometry.source_z_mm.min() + half_turn_mm, geometry.source_z_mm.max() - half_turn_mm
        z_mm = np.linspace(low_mm, high_mm, BANDS if high_mm > low_mm else 1)
        planes = [Measurements(plane_at(scan, z)) for z in z_mm]
        return z_mm, [
            OppositeRays(one.line_integrals(np.arange(one.geometry.views))[:, 0], one.geometry) for one in planes
        ]
    integrals, groups = Measurements(scan).line_integrals(np.arange(geometry.views)), np.arange(geometry.rows)
    parts = np.array_split(groups, min(BANDS, geometry.rows))
    v_mm = np.array([geometry.row_centres_mm[:, rows].mean() for rows in parts])
    return v_mm, [OppositeRays(integrals[:, rows].mean(axis=1), geometry) for rows in parts]


def _fit_line(x: Floats, y: Floats, standard_errors: Floats, has_slope: bool) -> tuple[Floats, Floats]:
    """Return the value at zero and the slope, and their standard errors, which grow if the points scatter."""
    design = np.vander(x, 1 + has_slope, increasing=True) / standard_errors[:, None]
    best = np.linalg.lstsq(design, y / standard_errors, rcond=None)[0]
    scatter = np.sum((design @ best - y / standard_errors) ** 2) / max(x.size - best.size, 1)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * max(scatter, 1))
    return np.append(best, 0.0)[:2], np.append(errors, np.inf)[:2]
