"""A box of voxels in the patient frame."""

import math
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, real_array, require_finite
from ctstudio.common.errors import InputError, checked_count, require_positive, require_within


@dataclass(frozen=True, kw_only=True)
class Grid:
    """A box of voxels, indexed ``[z, y, x]``. Every field is in that order.

    Parameters
    ----------
    shape : three ints
        The numbers of voxels.
    voxel_mm : three floats
        The sides of a voxel, in mm.
    centre_mm : three floats, default (0, 0, 0)
        The centre of the box, in mm from the isocentre.

    Raises
    ------
    InputError
        If a field is not three finite numbers, or a size is not above zero.

    Examples
    --------
    >>> import ctstudio as ct
    >>> print(ct.Grid(shape=(40, 256, 256), voxel_mm=(2, 1, 1)))
    256 × 256 × 40 voxels of 1 × 1 × 2 mm
    """

    shape: tuple[int, ...]
    voxel_mm: tuple[float, ...]
    centre_mm: tuple[float, ...] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        for name in ("shape", "voxel_mm", "centre_mm"):
            if real_array(getattr(self, name), name).shape != (3,):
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
        """Return the positions of the voxel centres along one axis.

        Parameters
        ----------
        axis : int
            0 for z, 1 for y, or 2 for x. As in NumPy, -1 is the last.

        Returns
        -------
        ndarray
            The positions in mm, in rising order.

        Raises
        ------
        InputError
            If there is no such axis.

        Examples
        --------
        >>> import ctstudio as ct
        >>> ct.Grid(shape=(3, 8, 8), voxel_mm=(2, 1, 1), centre_mm=(10, 0, 0)).centres_mm(0)
        array([ 8., 10., 12.])
        """
        require_within(axis, -3, 2, "axis")
        axis = checked_count(axis, "axis", least=-3)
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
