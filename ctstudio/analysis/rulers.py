"""Lengths and angles that are measured between points of a slice."""

import math
from dataclasses import dataclass

import numpy as np

from ctstudio.analysis.sampling import Point
from ctstudio.common.arrays import require_finite
from ctstudio.common.errors import InputError

RULER_POINTS = {"length": 2, "angle": 3}


@dataclass(frozen=True, kw_only=True)
class Ruler:
    """A length between two points, or the angle at the middle one of three, in the patient's frame."""

    name: str
    points_mm: tuple[Point, ...]

    def __post_init__(self) -> None:
        if len(self.points_mm) not in RULER_POINTS.values():
            raise InputError("must be two or three", field="points_mm")
        require_finite(self.points_mm, "points_mm")

    @property
    def is_angle(self) -> bool:
        return len(self.points_mm) == RULER_POINTS["angle"]

    @property
    def value(self) -> float:
        """In `unit`. An angle lies from 0 to 180°, and is NaN if an arm has no length."""
        if not self.is_angle:
            return math.dist(*self.points_mm)
        first, second = np.subtract(self.points_mm[::2], self.points_mm[1])
        if not (first.any() and second.any()):
            return math.nan
        return math.degrees(math.atan2(np.linalg.norm(np.cross(first, second)), first @ second))

    @property
    def unit(self) -> str:
        return "°" if self.is_angle else "mm"

    @property
    def reading(self) -> str:
        """A short length keeps three figures, as a micro-CT scan needs."""
        if math.isnan(value := self.value):
            return "–"
        return f"{value:.1f}°" if self.is_angle else f"{value:{'.1f' if value >= 10 else '.3g'}} mm"
