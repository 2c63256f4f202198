"""Rays that were measured twice, from opposite sides.

A ray and its opposite have the same line integral only if the axis is where the geometry says. In a fan, the opposite
lies ahead of half a turn or behind it, by the direction of rotation.
"""

import copy
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.geometry import Geometry

JUDGED_VIEWS, JUDGED_COLUMNS = 120, 64  # the latter for the whole signal, which is smooth
SEARCH_STEPS = 80
BLUR_PIXELS = 1.2
FEWEST_COLUMNS = 8
NARROWEST_BLOCK, MOST_BLOCKS = 16, 24  # across the detector; within each, a straight trend is not an edge
FAINTEST_OVERLAP = 0.2  # of the sinogram's root mean square; air agrees with air at any shift
WORST_MISMATCH = 0.6  # of the rays' own variation, where unrelated rays give one
WORST_STILL_MISMATCH = 0.2  # likewise, for edges that stand still, as the pattern of the pixels' gains does
LEAST_ERROR_PIXELS, GOOD_ERROR_PIXELS = 0.01, 0.05
STEP_PIXELS, ROUGH_STEP_PIXELS, FARTHEST_PIXELS = 0.4, 0.75, 2.0
SCATTER_BIAS = 0.05  # of the detector's width: how far scatter may move a half fan's best match of the whole signal
CLEAR_MINIMUM = 8.0  # its curvature over the norm of the blocks' residuals; noise alone gives up to about five
FAINTEST_EDGE = 1e-5  # a block's sum of squares; without noise, the error of interpolation would count
EDGE_PIXELS, LEAST_EDGE_RISE = 1.5, 0.05  # so far off, the mismatch of true edges has risen by so much

# Scatter and the tube's output shade the two sides differently, but they add no edges.
Evidence = Literal["signal", "edges", "moving edges"]


@dataclass(frozen=True)
class AxisShift:
    """A shift of the centre of rotation: what to add to the column offset, with its standard error."""

    pixels: float
    standard_error: float


class OppositeRays:
    """A ``[view, column]`` sinogram that can be compared with itself at any shift."""

    def __init__(self, integrals: Floats, geometry: Geometry, judged_views: int = JUDGED_VIEWS) -> None:
        angles_deg, first = np.unique((geometry.angles_deg % 360).round(6), return_index=True)
        steps_deg = np.diff(angles_deg, append=angles_deg[0] + 360)
        order = np.roll(np.arange(first.size), -1 - int(steps_deg.argmax()))  # from after the widest gap
        self._angles_deg = (angles_deg[order] - angles_deg[order[0]]) % 360
        self._step_deg, views = float(np.median(steps_deg)), first[order]
        self.geometry, self._u_mm, self._direction = geometry, geometry.column_centres_mm[views], 1
        blurred = scipy.ndimage.gaussian_filter1d(integrals[views], BLUR_PIXELS, output=float, mode="nearest")
        self._values, self._is_turn = blurred, steps_deg.max() < 2.5 * self._step_deg
        self.contrast, self._mean_square = float(blurred.std()), float(np.mean(blurred**2))
        # A cubic spline keeps the noise the same between pixels as on them, where a straight line would lower it.
        self._spline = scipy.ndimage.spline_filter1d(blurred, mode="nearest")
        widest_rad = np.abs(geometry.fan_angle_rad(geometry.column_edges_mm)).max()
        reach_deg = 2 * np.degrees(widest_rad) + 1.01 * self._step_deg
        spare_deg = self._angles_deg[-1] - 180 + reach_deg
        twice = np.flatnonzero(self._is_turn | (self._angles_deg <= spare_deg) | (self._angles_deg >= 180 - reach_deg))
        self._judged = twice[:: 1 + twice.size // judged_views] if spare_deg >= 0 else twice[:0]

    def reversed(self) -> "OppositeRays":
        """The same sinogram, had the rotation gone the other way."""
        other = copy.copy(self)
        vars(other)["_direction"] = -self._direction
        return other

    def mismatch(self, pixels: float) -> float:
        """The mean squared difference of opposite rays at a shift, over their variance. Infinite if too few overlap."""
        overlap = self._overlap(pixels)
        if len(overlap) < FEWEST_COLUMNS or not self._judged.size:
            return math.inf
        own, opposite, valid = self._pairs(pixels, overlap[:: 1 + len(overlap) // JUDGED_COLUMNS])
        own, opposite = own[valid], opposite[valid]
        if own.size < FEWEST_COLUMNS or np.mean(own**2) < FAINTEST_OVERLAP**2 * self._mean_square:
            return math.inf
        variation = own.var() + opposite.var()
        return float(np.mean((own - opposite) ** 2) / variation) if variation > 1e-9 else math.inf

    def edge_mismatch(self, pixels: float) -> float:
        """Like `mismatch`, for the edges alone."""
        overlap = self._overlap(pixels)
        if len(overlap) < FEWEST_COLUMNS or not self._judged.size:
            return math.inf
        own, opposite, valid = self._pairs(pixels, overlap)
        own, opposite = self._in_blocks(np.array([own, opposite]), valid, "edges")
        variation = np.sum(own**2 + opposite**2)
        return float(np.sum((own - opposite) ** 2) / variation) if variation > 1e-9 else math.inf

    def edge_samples(self, pixels: float) -> float:
        """How many blocks of rays `edge_mismatch` rests on. Where a few starved rays hold most noise, they are few."""
        if (squares := self._squares_about(pixels, "edges")) is None or not squares[1].any():
            return 0.0
        return float(squares[1].sum() ** 2 / np.sum(squares[1] ** 2))

    def search(self, share: float | None = None) -> tuple[Floats, Floats]:
        """Return shifts and the mismatch at each: over a `share` of the detector to each side, or all across it."""
        geometry = self.geometry
        middle = 0.0 if share else -float(geometry.column_offset_mm.mean()) / geometry.column_pitch_mm
        reach = max((share or 0.5) * geometry.columns, FEWEST_COLUMNS)
        shifts = middle + np.linspace(-reach, reach, SEARCH_STEPS + 1)
        return shifts, np.array([self.mismatch(shift) for shift in shifts])

    def rough_shift(self, start: float, reach: float) -> float | None:
        """The shift with the least mismatch within `reach` pixels of `start`, or None if the rays agree at none."""
        rough = scipy.optimize.minimize_scalar(
            lambda shift: min(self.mismatch(shift), 9.0), bounds=(start - reach, start + reach), options={"xatol": 0.1}
        )
        return float(rough.x) if rough.fun <= WORST_MISMATCH else None

    def is_half_fan(self, pixels: float) -> bool:
        """Whether most rays have no opposite, at this shift."""
        return 2 * len(self._overlap(pixels)) < self.geometry.columns

    def rough_edge_shift(self, *starts: float) -> float:
        """Roughly where the edges meet best, near any of the `starts`. For a half fan, those may be far off."""
        steps: set[int] = set()
        for start in starts:
            reach = SCATTER_BIAS * self.geometry.columns if self.is_half_fan(start) else EDGE_PIXELS
            middle, count = round(start / ROUGH_STEP_PIXELS), math.ceil(reach / ROUGH_STEP_PIXELS)
            steps.update(range(middle - count, middle + count + 1))
        return min((step * ROUGH_STEP_PIXELS for step in sorted(steps, key=abs)), key=self.edge_mismatch)

    def shift_by_signal(self, start: float) -> AxisShift | None:
        """The shift near `start` at which the line integrals agree best, or None if they show none."""
        return self._minimum(start, "signal", FARTHEST_PIXELS)

    def shift_by_edges(self, start: float, reach: float = FARTHEST_PIXELS) -> AxisShift | None:
        """The shift within `reach` pixels of `start` at which the edges meet, or None if they show none."""
        if not self._is_turn:
            return self._minimum(start, "edges", reach)
        moving = self._minimum(start, "moving edges", reach)
        if moving and moving.standard_error < GOOD_ERROR_PIXELS:
            return moving
        still = self._minimum(start, "edges", reach)
        return still if still and self._has_sharp_match(still.pixels) else moving

    def _has_sharp_match(self, pixels: float) -> bool:
        """Whether edges meet closely at this shift alone. Scatter can make two smooth slopes match at a wrong one."""
        below, at, above = (self.edge_mismatch(pixels + side * EDGE_PIXELS) for side in (-1, 0, 1))
        return at < WORST_STILL_MISMATCH and min(below, above) > at + LEAST_EDGE_RISE

    def _minimum(self, start: float, evidence: Evidence, reach: float) -> AxisShift | None:
        """Go downhill from `start`, and fit a parabola to the sum of squared differences at its lowest."""
        centre = start
        for _ in range(1 + math.ceil(2 * reach / STEP_PIXELS)):
            if (squares := self._squares_about(centre, evidence)) is None:
                return None
            below, at, above = squares
            slopes, curvatures = (above - below) / (2 * STEP_PIXELS), (below + above - 2 * at) / STEP_PIXELS**2
            slope, curvature = float(slopes.sum()), float(curvatures.sum())
            move = -slope / curvature if curvature > 0 else -math.copysign(math.inf, slope)
            centre += float(np.clip(move, -2 * STEP_PIXELS, 2 * STEP_PIXELS))
            if abs(centre - start) > reach:
                return None
            if abs(move) < STEP_PIXELS / 3:
                if evidence != "signal" and curvature < CLEAR_MINIMUM * np.linalg.norm(at + FAINTEST_EDGE):
                    return None
                # Each pair of rays is counted twice.
                standard_error = math.sqrt(2) * float(np.linalg.norm(slopes + move * curvatures)) / curvature
                return AxisShift(centre, max(standard_error, LEAST_ERROR_PIXELS))
        return None

    def _squares_about(self, pixels: float, evidence: Evidence) -> Floats | None:
        """``[shift, view, block]`` squared differences of the same rays: a step below a shift, at it, and above."""
        overlap = self._overlap(pixels, STEP_PIXELS)
        if len(overlap) < FEWEST_COLUMNS or not self._judged.size:
            return None
        own, opposite, valid = zip(
            *(self._pairs(pixels + side * STEP_PIXELS, overlap) for side in (-1, 0, 1)), strict=True
        )
        differences = self._in_blocks(np.subtract(own, opposite), np.all(valid, axis=0), evidence)
        return np.sum(differences**2, axis=-1)

    def _in_blocks(self, values: Floats, valid: Mask, evidence: Evidence) -> Floats:
        """What counts of ``[set, view, column]`` values, as ``[set, view, block, column]``. The rest is zero."""
        columns = valid.shape[1]
        blocks = max(1, columns // max(NARROWEST_BLOCK, self.geometry.columns // MOST_BLOCKS))
        width = columns // blocks
        first = (columns - blocks * width) // 2
        kept = np.s_[first : first + blocks * width]
        valid = valid[:, kept].reshape(-1, blocks, width)
        values = values[..., kept].reshape(-1, *valid.shape)
        values = values * valid
        if evidence == "moving edges":
            values -= valid * values.sum(axis=-3, keepdims=True) / np.maximum(valid.sum(axis=0), 1)
        if evidence != "signal":
            counts = np.maximum(valid.sum(axis=-1, keepdims=True), 1)
            ramp = valid * (np.arange(width) - np.sum(valid * np.arange(width), axis=-1, keepdims=True) / counts)
            for shape in (1.0 * valid, ramp):
                norms = np.maximum(np.sum(shape**2, axis=-1, keepdims=True), 1e-9)
                values -= shape * (np.sum(values * shape, axis=-1, keepdims=True) / norms)
        return values

    def _overlap(self, pixels: float, leeway: float = 0.0) -> range:
        """The columns whose opposites are on the detector at a shift, and at any other within `leeway` pixels."""
        geometry = self.geometry
        last, offset = geometry.columns - 1, float(geometry.column_offset_mm.mean()) / geometry.column_pitch_mm
        mirror = last - 2 * (offset + pixels)  # the sum of a column and its opposite
        return range(
            max(2, math.ceil(mirror - last + 2 + 2 * leeway)), min(last - 2, math.floor(mirror - 2 - 2 * leeway)) + 1
        )

    def _pairs(self, pixels: float, own_columns: range) -> tuple[Floats, Floats, Mask]:
        """Rays, their opposites, and which of those were measured. The arc may be continued by one view."""
        geometry, angles_deg, count = self.geometry, self._angles_deg, self._angles_deg.size
        own = np.s_[self._judged, own_columns.start : own_columns.stop : own_columns.step]
        shift_mm = pixels * geometry.column_pitch_mm
        u_mm = self._u_mm[own] + shift_mm
        fan_deg = self._direction * np.degrees(geometry.fan_angle_rad(u_mm))
        margin_deg = 0.0 if self._is_turn else 1.01 * self._step_deg
        turned_deg = (angles_deg[self._judged, None] + 180 - 2 * fan_deg + margin_deg) % 360 - margin_deg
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
        return self._values[own], opposite, valid
