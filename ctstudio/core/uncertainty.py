"""How far the values of a volume can be off."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError, require_choice
from ctstudio.core.grid import Grid

MEAN_MM = 10.0  # the width of the mean that the bound is for
PARTS = ("noise", "smoothing", "unknowns", "materials")


@dataclass(frozen=True, kw_only=True, eq=False)
class Uncertainty:
    """The 95 % bound on the error of a mean over about 10 mm around each place of a volume, in its parts.

    The parts are independent, so the whole bound is the root of the sum of their squares.

    Parameters
    ----------
    parts : dict of ndarray
        ``"noise"``, ``"smoothing"``, ``"unknowns"`` and ``"materials"``, each ``[z, y, x]`` on `grid`.
    grid : Grid
        It covers the volume, and may have larger voxels.
    quantity : str
        That of the volume, whose unit the parts have.

    Raises
    ------
    InputError
        If a part is unknown, or is not of the grid's shape.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(1, 2, 2), voxel_mm=(5, 5, 5))
    >>> parts = {"noise": np.full(grid.shape, 3.0), "materials": np.full(grid.shape, 4.0)}
    >>> float(ct.Uncertainty(parts=parts, grid=grid, quantity="hu").on(grid).max())
    5.0
    """

    parts: Mapping[str, Floats]
    grid: Grid
    quantity: str

    def __post_init__(self) -> None:
        if not self.parts:
            raise InputError(f"must be one or more of {', '.join(PARTS)}", field="parts")
        for name, values in self.parts.items():
            require_choice(name, PARTS, "parts")
            if np.shape(values) != self.grid.shape:
                raise InputError(f"has shape {np.shape(values)}, and the grid {self.grid.shape}", field=name)

    def on(self, grid: Grid, part: str | None = None) -> Floats:
        """Return the bound, or one of its parts, at the voxels of a grid.

        Parameters
        ----------
        grid : Grid
            Usually the volume's own.
        part : {"noise", "smoothing", "unknowns", "materials"}, optional
            By default, all together.

        Returns
        -------
        ndarray
            float32 ``[z, y, x]``, in the volume's unit.

        Raises
        ------
        InputError
            If there is no such part.

        Examples
        --------
        >>> import numpy as np
        >>> import ctstudio as ct
        >>> coarse, fine = ct.Grid(shape=(1, 2, 2), voxel_mm=(4, 4, 4)), ct.Grid(shape=(1, 8, 8), voxel_mm=(4, 1, 1))
        >>> ct.Uncertainty(parts={"noise": np.ones(coarse.shape)}, grid=coarse, quantity="hu").on(fine, "noise").shape
        (1, 8, 8)
        """
        if part is not None:
            require_choice(part, tuple(self.parts), "part")
        values = self.parts[part] if part else np.sqrt(sum(np.square(one) for one in self.parts.values()))
        cells = (self._cells(axis, grid.centres_mm(axis)) for axis in range(3))
        return np.asarray(values, np.float32)[np.ix_(*cells)]

    def converted(self, quantity: str, grid: Grid, slopes_at: Callable[[int], Floats]) -> "Uncertainty":
        """The bound on a function of the values. `slopes_at` gives its slope at each voxel of a slice of `grid`."""
        along_z, *in_plane = (self._cells(axis, grid.centres_mm(axis)) for axis in range(3))
        cells, size = (
            np.ravel_multi_index(np.ix_(*in_plane), self.grid.shape[1:]).ravel(),
            math.prod(self.grid.shape[1:]),
        )
        sums = np.zeros((self.grid.shape[0], size))
        for index, layer in enumerate(along_z):
            sums[layer] += np.bincount(cells, np.abs(slopes_at(index)).ravel(), size)
        counts = np.outer(np.bincount(along_z, minlength=len(sums)), np.bincount(cells, minlength=size))
        slopes = (sums / np.maximum(counts, 1)).reshape(self.grid.shape).astype(np.float32)
        parts = {name: slopes * values for name, values in self.parts.items()}
        return Uncertainty(parts=parts, grid=self.grid, quantity=quantity)

    def _cells(self, axis: int, places_mm: Floats) -> Indices:
        cells = (places_mm - self.grid.bounds_mm(axis)[0]) // self.grid.voxel_mm[axis]
        return np.clip(cells.astype(int), 0, self.grid.shape[axis] - 1)
