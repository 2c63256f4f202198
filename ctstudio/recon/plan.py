"""What a reconstruction would cost, worked out before it starts."""

import math
from dataclasses import dataclass

from ctstudio.common.threads import thread_count
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.recon.iterative.levels import USUAL_COARSE_EPOCHS, Level, coarse_level
from ctstudio.recon.memory import Demand

# Core-seconds, fitted to runs on one machine. The window scales them by how its own runs went.
COLUMN_VIEW_S, PLANAR_VIEW_S = 1.8e-8, 6e-9  # one column of voxels in one view, forward or back
VOXEL_VIEW_S = 3.4e-10  # each voxel of it, for each basis image
RAY_S = 2e-8  # all that is done to one reading in an epoch
READING_S = 1e-7  # in inspecting and filtering it
VOXEL_UPDATE_S = 1.4e-8  # the step and the penalty, for each subset


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`grid` is the one that is solved on. An iterative method has `epochs`, which may be a guess."""

    grid: Grid
    memory: Demand
    setup_s: float
    epoch_s: float = 0.0
    epochs: int = 0
    energies_kev: tuple[float, ...] = ()
    energy_shares: tuple[float, ...] = ()

    @property
    def seconds(self) -> float:
        return self.setup_s + self.epochs * self.epoch_s


def fbp_s(geometry: Geometry, grid: Grid, field_radius_mm: float) -> float:
    columns = min(math.prod(grid.shape[1:]), math.pi * field_radius_mm**2 / math.prod(grid.voxel_mm[1:]))
    return (_projection_s(geometry, grid, columns, 1) + math.prod(geometry.shape) * READING_S) / thread_count()


def solver_s(
    whole: Geometry, level: Level, object_support: ObjectSupport, bases: int, subsets: int
) -> tuple[float, float]:
    """The time to set up, and that of an epoch."""

    def epoch_s(level: Level, area_mm2: float) -> float:
        grid, geometry = level.solver_grid.grid, level.geometry
        columns = min(math.prod(grid.shape[1:]), area_mm2 / math.prod(grid.voxel_mm[1:]))
        updates_s = columns * grid.shape[0] * subsets * VOXEL_UPDATE_S
        return 2 * _projection_s(geometry, grid, columns, bases) + math.prod(geometry.shape) * RAY_S + updates_s

    coarse = coarse_level(level)
    fine_s = epoch_s(level, object_support.area_mm2 if coarse else math.inf)
    coarse_s = USUAL_COARSE_EPOCHS * epoch_s(coarse, math.inf) if coarse else 0
    setup_s = math.prod(whole.shape) * READING_S + coarse_s + fine_s
    return setup_s / thread_count(), fine_s / thread_count()


def _projection_s(geometry: Geometry, grid: Grid, columns: float, bases: int) -> float:
    column_s = PLANAR_VIEW_S if geometry.is_planar else COLUMN_VIEW_S
    return columns * geometry.views * (column_s + VOXEL_VIEW_S * bases * grid.shape[0])
