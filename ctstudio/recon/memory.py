"""How much memory a reconstruction takes, and what would fit where that is too much."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import describe_size, free_memory_bytes
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan

PROGRAM_BYTES = 2.5e8  # Python, the libraries and the compiled kernels
COARSER = sorted(base << power for base in (2, 3) for power in range(24))
BINNINGS = (1, 2, 4, 8)


class WorkingBytes(NamedTuple):
    """The memory that a method takes beyond the program and the scans, for images and for projections."""

    images: float
    rays: float


class MemoryEstimate:
    """The memory that one run takes. `working_bytes` gives the method's for any grid and oversampling."""

    def __init__(
        self,
        scans: Sequence[Scan],
        grid: Grid,
        oversample: int | None,
        working_bytes: Callable[[Grid, int | None], WorkingBytes],
    ) -> None:
        self._grid, self._working_bytes = grid, working_bytes
        arrays = (values for scan in scans for values in (scan.signal, scan.flat, scan.scatter))
        self._scan_bytes = sum(values.nbytes for values in arrays if values is not None)
        self._own = working_bytes(grid, oversample)

    @property
    def peak_bytes(self) -> float:
        """The peak of the whole process, were it to do nothing else."""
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
            images, rays = self._working_bytes(grid, 1)
            for binning in BINNINGS:
                binned_copy = self._scan_bytes if binning > 1 else 0
                if images + (rays + binned_copy) / binning**2 <= room_bytes:
                    changes = ["an oversampling of 1"]
                    if factor > 1:
                        changes.insert(0, f"a grid of {grid}")
                    if binning > 1:
                        changes.append(f"the detector binned {binning} × {binning}")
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
