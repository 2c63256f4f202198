"""Ellipsoids, elliptic cylinders and boxes, and the exact length of a ray inside them."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.geometry import Geometry

Vectors = tuple[Floats, Floats, Floats]  # x, y and z, which broadcast together


@dataclass(frozen=True, kw_only=True)
class Ellipsoid:
    """An ellipsoid, turned about z. Lengths are x, y, z.

    An infinite z semi-axis makes a cylinder, which `length_mm` can cut.
    """

    centre_mm: tuple[float, float, float]
    semi_axes_mm: tuple[float, float, float]
    turn_deg: float = 0.0
    length_mm: float = math.inf

    @property
    def reach_mm(self) -> float:
        """A distance from the rotation axis that it does not pass."""
        return math.hypot(*self.centre_mm[:2]) + max(self.semi_axes_mm[:2])

    @property
    def half_extents_mm(self) -> tuple[float, float, float]:
        """How far it reaches from its centre along x, y and z."""
        (a, b, _), (cosine, sine) = self.semi_axes_mm, self._turn
        return math.hypot(a * cosine, b * sine), math.hypot(a * sine, b * cosine), self._half_length_mm

    def contains(self, points: Vectors) -> Mask:
        offsets = self._from_centre(points)
        x, y, z = self._to_unit_sphere(offsets)
        return (x * x + y * y + z * z <= 1) & (np.abs(offsets[2]) <= self.length_mm / 2)

    def chords_mm(self, origins: Vectors, directions: Vectors) -> Floats:
        """The length of each ray inside the shape. `directions` are of unit length."""
        if math.isinf(self.length_mm):
            return 2 * self._middle_and_half_mm(origins, directions)[1]
        enter, leave = self.crossings_mm(origins, directions)
        return leave - enter

    def crossings_mm(self, origins: Vectors, directions: Vectors) -> tuple[Floats, Floats]:
        """How far along each ray it enters and leaves. The two are equal for a ray that misses."""
        middle, half = self._middle_and_half_mm(origins, directions)
        low, high = _slab_mm(origins[2] - self.centre_mm[2], directions[2], self.length_mm / 2)
        enter = np.maximum(middle - half, low)
        return enter, np.maximum(np.minimum(middle + half, high), enter)

    def _middle_and_half_mm(self, origins: Vectors, directions: Vectors) -> tuple[Floats, Floats]:
        offsets = self._from_centre(origins)
        (x, y, z), (dx, dy, dz) = self._to_unit_sphere(offsets), self._to_unit_sphere(directions)
        rate = dx * dx + dy * dy + dz * dz
        middle = -(x * dx + y * dy + z * dz) / rate
        return middle, np.sqrt(np.maximum(middle * middle - (x * x + y * y + z * z - 1) / rate, 0))

    def _from_centre(self, points: Vectors) -> Vectors:
        return points[0] - self.centre_mm[0], points[1] - self.centre_mm[1], points[2] - self.centre_mm[2]

    def _to_unit_sphere(self, vectors: Vectors) -> Vectors:
        (x, y, z), (a, b, c) = vectors, self.semi_axes_mm
        cosine, sine = self._turn
        return (x * cosine + y * sine) / a, (y * cosine - x * sine) / b, z / c

    @property
    def _turn(self) -> tuple[float, float]:
        return math.cos(math.radians(self.turn_deg)), math.sin(math.radians(self.turn_deg))

    @property
    def _half_length_mm(self) -> float:
        return min(self.semi_axes_mm[2], self.length_mm / 2)


class Cuboid(Ellipsoid):
    """The box that just holds the ellipsoid with the same fields."""

    @property
    def reach_mm(self) -> float:
        return math.hypot(*self.centre_mm[:2]) + math.hypot(*self.semi_axes_mm[:2])

    @property
    def half_extents_mm(self) -> tuple[float, float, float]:
        (a, b, _), (cosine, sine) = self.semi_axes_mm, map(abs, self._turn)
        return a * cosine + b * sine, a * sine + b * cosine, self._half_length_mm

    def contains(self, points: Vectors) -> Mask:
        offsets = self._from_centre(points)
        x, y, _ = self._to_unit_sphere(offsets)
        return (np.abs(x) <= 1) & (np.abs(y) <= 1) & (np.abs(offsets[2]) <= self._half_length_mm)

    def chords_mm(self, origins: Vectors, directions: Vectors) -> Floats:
        enter, leave = self.crossings_mm(origins, directions)
        return leave - enter

    def crossings_mm(self, origins: Vectors, directions: Vectors) -> tuple[Floats, Floats]:
        offsets = self._from_centre(origins)
        (x, y, _), (dx, dy, _) = self._to_unit_sphere(offsets), self._to_unit_sphere(directions)
        slabs = _slab_mm(x, dx, 1.0), _slab_mm(y, dy, 1.0), _slab_mm(offsets[2], directions[2], self._half_length_mm)
        enter = reduce(np.maximum, (low for low, _ in slabs))
        return enter, np.maximum(reduce(np.minimum, (high for _, high in slabs)), enter)


def _slab_mm(offset: Floats, rate: Floats, half_width: float) -> tuple[Floats, Floats]:
    """How far along each ray it meets two parallel planes. It starts at `offset` from their middle."""
    rate = np.where(rate == 0, 1e-12, rate)
    middle, reach = -offset / rate, half_width / np.abs(rate)
    return middle - reach, middle + reach


def cylinder(x_mm: float, y_mm: float, a_mm: float, b_mm: float | None = None, turn_deg: float = 0.0) -> Ellipsoid:
    """An endless elliptic cylinder along z."""
    return Ellipsoid(centre_mm=(x_mm, y_mm, 0.0), semi_axes_mm=(a_mm, b_mm or a_mm, math.inf), turn_deg=turn_deg)


def subsamples(centres: Floats, pitch: float, count: int) -> Floats:
    """Split each cell into `count`, and return the centres of the parts in order."""
    return (centres[:, None] + ((np.arange(count) + 0.5) / count - 0.5) * pitch).ravel()


def rays_a_pixel(geometry: Geometry) -> tuple[int, int]:
    """How many rays sample a pixel's height, and how many its width."""
    return (1, 4) if geometry.is_planar else (2, 2)


def view_rays(geometry: Geometry, view: int, per_row: int, per_column: int) -> tuple[Vectors, Vectors]:
    """Origins and directions, ``[row part, column part]``, of several rays for each pixel."""
    u_mm = subsamples(geometry.column_centres_mm[view], geometry.column_pitch_mm, per_column)[None]
    v_mm = subsamples(geometry.row_centres_mm[view], geometry.row_pitch_mm, per_row)[:, None]
    if not geometry.is_ideal:
        return _posed_rays(geometry, view, *np.broadcast_arrays(u_mm, v_mm))
    angle_rad = math.radians(geometry.angles_deg[view])
    cosine, sine, source_z_mm = math.cos(angle_rad), math.sin(angle_rad), geometry.source_z_mm[view]
    one = np.ones((1, 1))
    if geometry.is_parallel:
        return (u_mm * cosine, u_mm * sine, v_mm + source_z_mm), (-sine * one, cosine * one, 0 * one)
    source_mm, detector_mm = geometry.source_to_isocentre_mm, geometry.source_to_detector_mm
    sideways, forwards = u_mm, detector_mm * one
    if geometry.detector == "curved":
        sideways, forwards = detector_mm * np.sin(u_mm / detector_mm), detector_mm * np.cos(u_mm / detector_mm)
    length = np.sqrt(sideways**2 + forwards**2 + v_mm**2)
    directions = (sideways * cosine - forwards * sine) / length, (sideways * sine + forwards * cosine) / length
    return (source_mm * sine * one, -source_mm * cosine * one, source_z_mm * one), (*directions, v_mm / length)


def _posed_rays(geometry: Geometry, view: int, u_mm: Floats, v_mm: Floats) -> tuple[Vectors, Vectors]:
    poses = geometry.of_views(np.array([view])).poses()
    ends_mm = poses.points_mm(u_mm.reshape(1, -1), v_mm.reshape(1, -1))
    steps = poses.directions(ends_mm)
    x, y, z = (ends_mm - steps)[0].T.reshape(3, *u_mm.shape)
    dx, dy, dz = (steps / np.linalg.norm(steps, axis=-1, keepdims=True))[0].T.reshape(3, *u_mm.shape)
    return (x, y, z), (dx, dy, dz)
