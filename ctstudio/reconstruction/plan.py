"""What a reconstruction would cost, worked out before it starts."""

from dataclasses import dataclass

import numpy as np

from ctstudio.compute.threads import thread_count
from ctstudio.data.arrays import Mask, require_memory
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid

# Core-seconds, fitted to runs on one machine. The window scales them by how its own runs went.
COLUMN_VIEW_S = 4.4e-9  # one column of voxels in one view, forward or back
VOXEL_VIEW_S = 3.9e-10  # each voxel of it, for each basis image
RAY_S = 2.8e-7  # all that is done to one reading in an epoch, or in inspecting and filtering it
VOXEL_UPDATE_S = 2.8e-8  # the step and the penalty, for each subset


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`grid` is the one that is solved on. An iterative method has `epochs`, which may be a guess."""

    grid: Grid
    memory_bytes: float
    setup_s: float
    epoch_s: float = 0.0
    epochs: int = 0
    energies_kev: tuple[float, ...] = ()
    energy_shares: tuple[float, ...] = ()

    @property
    def seconds(self) -> float:
        return self.setup_s + self.epochs * self.epoch_s


def require_room(needed_bytes: float, grid: Grid) -> None:
    require_memory(
        needed_bytes,
        what=f"working on {grid.voxel_count:,} voxels",
        field="volume",
        remedy="use fewer or larger voxels, or less oversampling",
    )


def projection_s(geometry: Geometry, grid: Grid, support: Mask, bases: int) -> float:
    """One forward or back projection of all views."""
    column_views = int(np.count_nonzero(support)) * geometry.views
    return column_views * (COLUMN_VIEW_S + VOXEL_VIEW_S * bases * grid.shape[0]) / thread_count()


def rays_s(geometry: Geometry) -> float:
    return geometry.views * geometry.rows * geometry.columns * RAY_S / thread_count()


def updates_s(grid: Grid, updates: int) -> float:
    return grid.voxel_count * updates * VOXEL_UPDATE_S / thread_count()
