"""Ellipsoids and elliptic cylinders, and the exact length of a ray inside them."""

import math
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.geometry import Geometry

Vectors = tuple[Floats, Floats, Floats]  # x, y and z, which broadcast together


@dataclass(frozen=True, kw_only=True)
class Ellipsoid:
    """Lengths are x, y, z. An infinite z semi-axis makes a cylinder, which `length_mm` can cut."""

    centre_mm: tuple[float, float, float]
    semi_axes_mm: tuple[float, float, float]
    turn_deg: float = 0.0
    length_mm: float = math.inf

    def contains(self, points: Vectors) -> Mask:
        offsets = self._from_centre(points)
        x, y, z = self._to_unit_sphere(offsets)
        return (x * x + y * y + z * z <= 1) & (np.abs(offsets[2]) <= self.length_mm / 2)

    def chords_mm(self, origins: Vectors, directions: Vectors) -> Floats:
        """`directions` are of unit length."""
        offsets = self._from_centre(origins)
        (x, y, z), (dx, dy, dz) = self._to_unit_sphere(offsets), self._to_unit_sphere(directions)
        rate = dx * dx + dy * dy + dz * dz
        middle = -(x * dx + y * dy + z * dz) / rate
        half = np.sqrt(np.maximum(middle * middle - (x * x + y * y + z * z - 1) / rate, 0))
        if math.isinf(self.length_mm):
            return 2 * half
        climb = np.where(directions[2] == 0, 1e-12, directions[2])
        level, reach = -offsets[2] / climb, self.length_mm / 2 / np.abs(climb)
        inside = np.minimum(middle + half, level + reach) - np.maximum(middle - half, level - reach)
        return np.maximum(inside, 0)

    def _from_centre(self, points: Vectors) -> Vectors:
        return points[0] - self.centre_mm[0], points[1] - self.centre_mm[1], points[2] - self.centre_mm[2]

    def _to_unit_sphere(self, vectors: Vectors) -> Vectors:
        (x, y, z), (a, b, c) = vectors, self.semi_axes_mm
        cosine, sine = math.cos(math.radians(self.turn_deg)), math.sin(math.radians(self.turn_deg))
        return (x * cosine + y * sine) / a, (y * cosine - x * sine) / b, z / c


def cylinder(x_mm: float, y_mm: float, a_mm: float, b_mm: float | None = None, turn_deg: float = 0.0) -> Ellipsoid:
    """An endless elliptic cylinder along z."""
    return Ellipsoid(centre_mm=(x_mm, y_mm, 0.0), semi_axes_mm=(a_mm, b_mm or a_mm, math.inf), turn_deg=turn_deg)


def subsamples(centres: Floats, pitch: float, count: int) -> Floats:
    """Split each cell into `count`, and return the centres of the parts in order."""
    return (centres[:, None] + ((np.arange(count) + 0.5) / count - 0.5) * pitch).ravel()


def view_rays(geometry: Geometry, view: int, per_row: int, per_column: int) -> tuple[Vectors, Vectors]:
    """Origins and directions, ``[row part, column part]``, of several rays for each pixel."""
    u_mm = subsamples(geometry.column_centres_mm[view], geometry.column_pitch_mm, per_column)[None]
    v_mm = subsamples(geometry.row_centres_mm[view], geometry.row_pitch_mm, per_row)[:, None]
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
