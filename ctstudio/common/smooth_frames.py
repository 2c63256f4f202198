"""Frames that are smooth enough to be held as a few cells each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctstudio.common.arrays import Floats, Indices, read_only
from ctstudio.common.threads import inlined, kernel


@dataclass(frozen=True, eq=False)
class SmoothFrames:
    """Stands in for a ``[view, row, column]`` array, of which it interpolates the views that are asked for."""

    cells: Floats  # [view, row of cells, column of cells]
    row_places: Floats  # where each row of pixels lies, counted in cells from the middle of the first
    column_places: Floats
    gains: Floats  # [row, column], by which each pixel is multiplied

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cells), self.row_places.size, self.column_places.size

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, views: int | slice | Indices) -> Floats:
        cells = self.cells[views]
        frames = np.empty((*cells.shape[:-2], *self.shape[1:]), np.float32)
        inputs = cells.reshape(-1, *cells.shape[-2:]), self.row_places, self.column_places, self.gains
        wide = np.empty((cells.shape[-2], self.shape[2]), np.float32)
        _interpolate(*map(read_only, inputs), wide, frames.reshape(-1, *self.shape[1:]))
        return frames

    def one_row(self, views: Indices, rows: Indices) -> Floats:
        """The ``[view, column]`` values of one row in each of the views."""
        values = np.empty((views.size, self.column_places.size), np.float32)
        for row in np.unique(rows):
            thin = replace(self, row_places=self.row_places[row : row + 1], gains=self.gains[row : row + 1])
            values[rows == row] = thin[views[rows == row]][:, 0]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype)


@inlined
def _beside(place: float, count: int) -> tuple[int, int, np.float32]:
    return int(place), min(int(place) + 1, count - 1), np.float32(place - int(place))


@kernel
def _interpolate(
    cells: Floats, row_places: Floats, column_places: Floats, gains: Floats, wide: Floats, frames: Floats
) -> None:
    """Not a product of matrices, whose library would start threads of its own within each of ours."""
    for view in range(len(cells)):
        for column in range(column_places.size):
            one, other, share = _beside(column_places[column], cells.shape[2])
            for row in range(len(wide)):
                wide[row, column] = cells[view, row, one] + share * (cells[view, row, other] - cells[view, row, one])
        for row in range(row_places.size):
            one, other, share = _beside(row_places[row], len(wide))
            below, above, gain, out = wide[one], wide[other], gains[row], frames[view, row]
            for column in range(out.size):
                out[column] = gain[column] * (below[column] + share * (above[column] - below[column]))
