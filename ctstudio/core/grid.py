"""A box of voxels in the patient frame."""

import math
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, require_finite
from ctstudio.common.errors import InputError, require_positive


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Voxels indexed ``[z, y, x]``; every field is in that order."""

    shape: tuple[int, ...]
    voxel_mm: tuple[float, ...]
    centre_mm: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("shape", "voxel_mm", "centre_mm"):
            if np.shape(getattr(self, name)) != (3,):
                raise InputError("must be three numbers: z, y, x", field=name)
        for count, size_mm in zip(self.shape, self.voxel_mm, strict=True):
            require_positive(count, "shape")
            require_positive(size_mm, "voxel_mm")
            if count != int(count):
                raise InputError(f"must be whole numbers, not {count:g}", field="shape")
        require_finite(self.centre_mm, "centre_mm")
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        object.__setattr__(self, "voxel_mm", tuple(map(float, self.voxel_mm)))
        object.__setattr__(self, "centre_mm", tuple(map(float, self.centre_mm)))

    def __str__(self) -> str:
        counts = " × ".join(str(count) for count in self.shape[::-1])
        sizes = " × ".join(f"{size:.3g}" for size in self.voxel_mm[::-1])
        return f"{counts} voxels of {sizes} mm"

    @property
    def voxel_count(self) -> int:
        return math.prod(self.shape)

    def centres_mm(self, axis: int) -> Floats:
        """Positions of the voxel centres along `axis` (0 is z)."""
        steps = np.arange(self.shape[axis]) - (self.shape[axis] - 1) / 2
        return steps * self.voxel_mm[axis] + self.centre_mm[axis]

    def bounds_mm(self, axis: int) -> tuple[float, float]:
        """Positions of the two outer faces along `axis`."""
        half_mm = self.shape[axis] * self.voxel_mm[axis] / 2
        return self.centre_mm[axis] - half_mm, self.centre_mm[axis] + half_mm

    def index_at(self, axis: int, place_mm: float) -> int:
        """The voxel that holds a place, counted on past the grid's ends."""
        return math.floor((place_mm - self.bounds_mm(axis)[0]) / self.voxel_mm[axis] + 1e-9)

    def nearest_index(self, axis: int, place_mm: float) -> int:
        return min(max(self.index_at(axis, place_mm), 0), self.shape[axis] - 1)

    def radii_mm(self) -> Floats:
        """Distance of each ``[y, x]`` voxel centre from the rotation axis."""
        return np.hypot(self.centres_mm(1)[:, None], self.centres_mm(2))
