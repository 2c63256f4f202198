"""A box of voxels in the patient frame."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctstudio.common.arrays import Floats, real_array, require_finite
from ctstudio.common.errors import InputError, checked_count, require_positive, require_within, too_large
from ctstudio.common.limits import LARGEST_LENGTH_MM, LONGEST_GRID_SIDE, LONGEST_VOLUME_SIDE, SMALLEST_VOXEL_MM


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
        If a field is not three finite numbers, or a size is not above zero, or is past the limits of docs/limits.md.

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
            if count > LONGEST_VOLUME_SIDE:
                raise too_large(count, "shape", LONGEST_VOLUME_SIDE)
            if size_mm < SMALLEST_VOXEL_MM:
                raise InputError(f"{size_mm:g} is too small; the limit is {SMALLEST_VOXEL_MM:g}", field="voxel_mm")
        require_finite(self.centre_mm, "centre_mm")
        for name in ("voxel_mm", "centre_mm"):
            if abs(largest_mm := max(getattr(self, name), key=abs)) > LARGEST_LENGTH_MM:
                raise too_large(largest_mm, name, LARGEST_LENGTH_MM)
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


def with_sizes(grid: Grid, given: Mapping[str, tuple[float, ...]], slack_voxels: float) -> Grid:
    """A grid to reconstruct on, with some fields changed. If only one of its two sizes is given, the box stays."""
    fields: dict[str, Any] = dict(given)
    changed, sides_mm = replace(grid, **fields), np.multiply(grid.shape, grid.voxel_mm)
    if "shape" in given:
        require_short_sides(changed)
        return changed if "voxel_mm" in given else replace(changed, voxel_mm=tuple(sides_mm / changed.shape))
    if "voxel_mm" not in given:
        return changed
    counts = np.where(np.equal(grid.shape, 1), 1, np.maximum(np.ceil(sides_mm / changed.voxel_mm - slack_voxels), 1))
    if counts.max() > LONGEST_GRID_SIDE:
        raise InputError(
            f"{changed.voxel_mm[counts.argmax()]:g} is too small: a side would have {counts.max():,.0f} voxels, and "
            f"the limit is {LONGEST_GRID_SIDE:,}. Is it in mm?",
            field="voxel_mm",
        )
    return replace(changed, shape=tuple(counts.tolist()))


def require_short_sides(grid: Grid) -> None:
    if (longest := max(grid.shape)) > LONGEST_GRID_SIDE:
        cause = f"is too large: a side would have {longest:,} voxels, and the limit is {LONGEST_GRID_SIDE:,}"
        raise InputError(cause, field="shape")
