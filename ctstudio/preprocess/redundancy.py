"""Redundancy weights: which rays a scan measured, and how to count each line once.

For a short scan they do the work of Parker weights, and for a half fan that of Wang weights.
One rule serves full, short and half-fan scans (after Noo, Defrise, Clackdoyle and Kudo,
Phys. Med. Biol. 47, 2002). Each ray has a confidence that falls smoothly to zero at the ends of
the arc and at a half-fan's inner edge. Its weight is its share of the confidence that it and
the opposite ray have together.
"""

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError
from ctstudio.core.geometry import Geometry

FEWEST_ANGLES = 12
SHORTEST_ARC_DEG = 90.0
MOST_MISSING_LINES = 0.002  # the share up to which a scan counts as complete
SMALLEST_GAP_DEG = 10.0
ARC_TAPER_DEG = 30.0
HALF_FAN_ASYMMETRY = 0.1  # of the detector's width, between its long and its short side
SHORTEST_HALF_FAN_DEG = 315.0  # with a wider gap, only what both sides of the detector see is reconstructed


class RedundancyWeights:
    """The arc and the field of view that a geometry covers, and the weight of each of its rays."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        angles_deg = geometry.angles_deg % 360
        order = np.argsort(angles_deg, kind="stable")
        ordered_deg = angles_deg[order]
        steps_deg = np.diff(ordered_deg, append=ordered_deg[0] + 360)
        self.distinct_angles = int(np.count_nonzero(steps_deg > 1e-6))
        usual_deg = float(np.percentile(steps_deg[steps_deg > 1e-6], 75))
        is_gap = steps_deg > max(4 * usual_deg, SMALLEST_GAP_DEG)
        self._gap_starts_deg = ordered_deg[is_gap] + usual_deg / 2
        self._gap_lengths_deg = steps_deg[is_gap] - usual_deg
        steps_deg[is_gap] = usual_deg
        self._view_arcs_rad = np.empty(geometry.views)
        self._view_arcs_rad[order] = np.radians(steps_deg + np.roll(steps_deg, 1)) / 2
        self.arc_deg = float(steps_deg.sum())

        # The sides that the detector reaches in every view, as distances from the central ray.
        sides_mm = (geometry.column_edges_mm * [-1, 1]).min(axis=0)
        self._short_mm, self._long_mm = float(sides_mm.min()), float(sides_mm.max())
        self.long_side = 1 if sides_mm[1] >= sides_mm[0] else -1
        self.is_offset = bool(self._long_mm - self._short_mm > HALF_FAN_ASYMMETRY * sides_mm.sum())
        self.is_half_fan = self.is_offset and self.arc_deg >= SHORTEST_HALF_FAN_DEG
        self.overlap_pixels = self._short_mm / geometry.column_pitch_mm  # how far the detector reaches past the axis
        reach_mm = self._long_mm if self.is_half_fan else self._short_mm
        self.field_radius_mm = float(geometry.ray_distance_mm(np.array(reach_mm)))

    def __str__(self) -> str:
        if self._geometry.is_helical:
            turns = np.ptp(self._geometry.source_z_mm) / abs(self._geometry.feed_mm_per_turn)
            arc = f"helix, {turns:.1f} turns"
        else:
            arc = "full turn" if self.is_full_turn else f"short scan, {self.arc_deg:.0f}°"
        return f"{arc}, half fan" if self.is_half_fan else arc

    @property
    def is_full_turn(self) -> bool:
        return not self._gap_starts_deg.size

    def require_enough(self) -> None:
        field = "geometry.angles_deg"
        if self.distinct_angles < FEWEST_ANGLES:
            raise InputError(
                f"{self.distinct_angles} distinct angle(s) are too few; at least {FEWEST_ANGLES} are needed",
                field=field,
            )
        if self.arc_deg < SHORTEST_ARC_DEG:
            hint = "; are they in radians?" if self.arc_deg < 15 else ""
            raise InputError(
                f"cover only {self.arc_deg:.1f}°, and at least {SHORTEST_ARC_DEG:.0f}° are needed{hint}", field=field
            )
        if self._short_mm <= 0:
            raise InputError("no ray passes through the centre of rotation", field="geometry.column_offset_mm")

    def missing_share(self, radius_mm: float) -> float:
        """The share of the lines within `radius_mm` of the axis that no view measured."""
        geometry = self._geometry
        u_mm = np.linspace(-self._long_mm, self._long_mm, 201)
        u_mm = u_mm[np.abs(geometry.ray_distance_mm(u_mm)) <= min(radius_mm, self.field_radius_mm)]
        own, opposite = self._confidences(np.arange(0.125, 360, 0.25)[:, None], u_mm)
        return float(np.mean(own + opposite == 0))

    def ray_weights_rad(self, views: Indices) -> Floats:
        """The angle that each ``[view, column]`` ray stands for in a back projection."""
        geometry = self._geometry
        own, opposite = self._confidences(geometry.angles_deg[views, None], geometry.column_centres_mm[views])
        return self._view_arcs_rad[views, None] * own / np.maximum(own + opposite, 1e-30)

    def side_shares(self, u_mm: Floats) -> Floats:
        """A ray's share of its line in a whole turn."""
        own, opposite = self._side_confidence(u_mm), self._side_confidence(-u_mm)
        return own / np.maximum(own + opposite, 1e-30)

    def overlap_taper(self, views: Indices) -> Floats:
        """``[view, column]`` weights that let a half-fan's inner edge fade out of a data term."""
        return np.minimum(2 * self._side_confidence(self._geometry.column_centres_mm[views]), 1.0)

    def _confidences(self, angles_deg: Floats, u_mm: Floats) -> tuple[Floats, Floats]:
        opposite_deg = angles_deg + 180 - 2 * np.degrees(self._geometry.fan_angle_rad(u_mm))
        return (
            self._arc_confidence(angles_deg) * self._side_confidence(u_mm),
            self._arc_confidence(opposite_deg) * self._side_confidence(-u_mm),
        )

    def _arc_confidence(self, angles_deg: Floats) -> Floats:
        confidence = np.ones_like(angles_deg)
        for start_deg, length_deg in zip(self._gap_starts_deg, self._gap_lengths_deg, strict=True):
            past_start_deg = (angles_deg - start_deg) % 360
            confidence *= _ramp(np.minimum(past_start_deg - length_deg, 360 - past_start_deg) / ARC_TAPER_DEG)
        return confidence

    def _side_confidence(self, u_mm: Floats) -> Floats:
        if not self.is_half_fan:
            return np.ones_like(u_mm)
        width_mm = min(2 * self._short_mm, self._long_mm - self._short_mm)
        return _ramp((self.long_side * u_mm + self._short_mm) / width_mm)


def _ramp(position: Floats) -> Floats:
    return np.sin(np.pi / 2 * np.clip(position, 0, 1)) ** 2
