"""The turn of a source series that was too small to interpolate for, and that its frame of reference still has."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError

Triple = tuple[float, float, float]
LARGEST_COSINE_ERROR = 0.05


@dataclass(frozen=True)
class SmallTurn:
    """How a volume's grid truly lies in its frame of reference. All triples are z, y, x.

    `axes` holds the unit vectors along which the grid's z, y and x run. The place `pivot_mm` is the same in both.
    """

    axes: tuple[Triple, Triple, Triple]
    pivot_mm: Triple

    def __post_init__(self) -> None:
        is_small = np.abs(np.subtract(self.axes, np.eye(3))).max() < LARGEST_COSINE_ERROR
        if not (is_small and np.isfinite(self.pivot_mm).all()):
            raise InputError("is damaged: it is not a small turn", field="small_turn")

    @classmethod
    def of(cls, axes: ArrayLike, pivot_mm: ArrayLike) -> "SmallTurn":
        along_z, along_y, along_x = (tuple(axis) for axis in np.asarray(axes, float).tolist())
        return cls((along_z, along_y, along_x), tuple(np.asarray(pivot_mm, float).tolist()))

    def to_frame(self, places_mm: ArrayLike) -> Floats:
        """Return where places on the grid lie in the frame of reference."""
        return np.subtract(places_mm, self.pivot_mm) @ np.array(self.axes) + self.pivot_mm

    def to_grid(self, places_mm: ArrayLike) -> Floats:
        """Return where places in the frame of reference lie on the grid."""
        return np.subtract(places_mm, self.pivot_mm) @ np.linalg.inv(self.axes) + self.pivot_mm
