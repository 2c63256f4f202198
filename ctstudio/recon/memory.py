"""How much memory a reconstruction takes, and what would fit where that is too much."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from ctstudio.backends.cpu.cone import THREADS_A_VIEW, VIEWS_A_BATCH
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import describe_size, free_memory_bytes
from ctstudio.common.threads import thread_count
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.recon.analytic.filtering import VIEWS_A_STEP
from ctstudio.recon.iterative.levels import Level
from ctstudio.recon.solver_grid import SolverGrid

PROGRAM_BYTES = 2.5e8  # Python, the libraries and the compiled kernels
PROBLEM_IMAGES = 6.25  # the steps, two of weights, three duals, and a mask
FBP_FRAMES = 5.0  # for each view of a step: wider rows, filtered, and in bands, with the rows that are added
COARSER = sorted(base << power for base in (2, 3) for power in range(24))
BINNINGS = (1, 2, 4, 8)


class Need(NamedTuple):
    """Bytes beyond the program and the scan."""

    images: float
    rays: float


def solver_need(scan: Scan, level: Level, solver_images: int, bases: int, subsets: int) -> Need:
    solver_grid, (views, rows, columns) = level.solver_grid, level.geometry.shape
    images = (PROBLEM_IMAGES + solver_images + bases) * solver_grid.grid.voxel_count + solver_grid.target.voxel_count
    in_subset, copies = math.ceil(views / subsets), min(thread_count(), 2 * THREADS_A_VIEW - 1)
    frames = bases * (in_subset + copies * min(in_subset, VIEWS_A_BATCH))
    if level.binning.changes(scan.geometry):
        frames += sum(len(values) for values in (scan.signal, scan.flat, scan.scatter) if values is not None)
    return Need(4 * images, 4 * frames * rows * columns)


def fbp_need(scan: Scan, solver_grid: SolverGrid) -> Need:
    frames = FBP_FRAMES * min(VIEWS_A_STEP, scan.geometry.views) + scan.geometry.views * scan.geometry.is_helical
    return Need(4 * (solver_grid.grid.voxel_count + solver_grid.target.voxel_count), 4 * frames * scan.signal[0].size)


class Demand:
    """`need` gives a method's need for any grid and oversampling."""

    def __init__(
        self, scan: Scan, need: Callable[[Grid, int | None], Need], oversample: int | None, *others: Scan
    ) -> None:
        self._grid, self._need = scan.grid, need
        arrays = (values for one in (scan, *others) for values in (one.signal, one.flat, one.scatter))
        self._scan_bytes = sum(values.nbytes for values in arrays if values is not None)
        self._own = need(scan.grid, oversample)

    @property
    def peak_bytes(self) -> float:
        """Of the whole process, were it to do nothing else."""
        return PROGRAM_BYTES + self._scan_bytes + sum(self._own)

    def refusal(self) -> InputError | None:
        """The error to raise if the memory is not free now."""
        free_bytes = free_memory_bytes()
        if sum(self._own) <= free_bytes:
            return None
        sizes = f"{describe_size(sum(self._own))} of memory beyond the scan, and {describe_size(free_bytes)} is free"
        return InputError(f"needs {sizes}; {self._remedy(0.9 * free_bytes)}", field="volume")

    def _remedy(self, room_bytes: float) -> str:
        for factor in (1, *COARSER):
            grid = _coarser(self._grid, factor)
            images, rays = self._need(grid, 1)
            for binning in BINNINGS:
                binned_copy = self._scan_bytes if binning > 1 else 0
                if images + (rays + binned_copy) / binning**2 <= room_bytes:
                    changes = [f"a grid of {grid}"] * (factor > 1) + ["an oversampling of 1"]
                    changes += [f"the detector binned {binning} × {binning}"] * (binning > 1)
                    return f"it would fit with {' and '.join(changes)}"
        return "close other programs"


def _coarser(grid: Grid, factor: int) -> Grid:
    """The same field. Thick slices are kept until the voxels have grown as wide."""
    along_z = max(1, round(factor * min(grid.voxel_mm[1:]) / grid.voxel_mm[0])) if factor > 1 < grid.shape[0] else 1
    factors = (min(along_z, factor), factor, factor)
    return replace(
        grid,
        shape=tuple(math.ceil(count / by) for count, by in zip(grid.shape, factors, strict=True)),
        voxel_mm=tuple(size_mm * by for size_mm, by in zip(grid.voxel_mm, factors, strict=True)),
    )
