"""Frames that are smooth enough to be held as a few cells each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ctstudio.common.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class SmoothFrames:
    """Stands in for a ``[view, row, column]`` array, of which it makes the views that are asked for."""

    cells: Floats  # [view, row of cells, column of cells]
    up: Floats  # [row, row of cells]
    across: Floats  # [column of cells, column]
    gains: Floats  # [row, column]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cells), len(self.up), self.across.shape[1]

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, views: int | slice | Indices) -> Floats:
        frames = self.up @ (self.cells[views] @ self.across)
        frames *= self.gains
        return frames

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype)
