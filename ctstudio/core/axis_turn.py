"""A change of frame that only swaps and reverses axes, and so needs no interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.grid import Grid

Array = TypeVar("Array", bound=np.ndarray[Any, Any])


@dataclass(frozen=True)
class AxisTurn:
    """For each new axis, in the order z, y, x: the old axis that it lies along, and 1 or -1 for its direction."""

    axes: tuple[int, ...] = (0, 1, 2)
    signs: tuple[int, ...] = (1, 1, 1)

    @classmethod
    def of(cls, text: str) -> "AxisTurn":
        """Return the turn whose new z, y and x are written like ``"-z +y -x"``."""
        parts = text.split()
        return cls(tuple("zyx".index(part[1]) for part in parts), tuple(int(f"{part[0]}1") for part in parts))

    @property
    def changes_nothing(self) -> bool:
        return self == AxisTurn()

    @property
    def inverse(self) -> "AxisTurn":
        axes = tuple(map(self.axes.index, range(3)))
        return AxisTurn(axes, tuple(self.signs[axis] for axis in axes))

    def point(self, point_mm: Sequence[float] | Floats) -> tuple[float, ...]:
        """Return a place or a direction, z, y, x, in the new frame."""
        return tuple(sign * point_mm[axis] + 0.0 for axis, sign in zip(self.axes, self.signs, strict=True))  # no -0.0

    def grid(self, grid: Grid) -> Grid:
        if self.changes_nothing:
            return grid
        return Grid(
            shape=tuple(grid.shape[axis] for axis in self.axes),
            voxel_mm=tuple(grid.voxel_mm[axis] for axis in self.axes),
            centre_mm=self.point(grid.centre_mm),
        )

    def values(self, values: Array) -> Array:
        """Return an array whose last axes are z, y, x, in the new frame."""
        if self.changes_nothing:
            return values
        first = values.ndim - 3
        ordered = values.transpose(*range(first), *(first + axis for axis in self.axes))
        return cast(Array, ordered[..., :: self.signs[0], :: self.signs[1], :: self.signs[2]].copy())
