"""How much memory a reconstruction takes, and what would fit where that is too much."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import describe_free, describe_size, free_memory_bytes
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan

PROGRAM_BYTES = 3e8  # Python, the libraries, the compiled kernels, and what the allocator keeps
COARSER = sorted(base << power for base in (2, 3) for power in range(24))
BINNINGS = (1, 2, 4, 8)
NEEDLESSLY_FINE = 4  # voxels along a detector pixel


class WorkingBytes(NamedTuple):
    """The memory that a method takes beyond the program and the scans, for images and for projections."""

    images: float
    rays: float


class MemoryEstimate:
    """The memory that one run takes. `working_bytes` gives the method's for any grid and oversampling.

    The arrays of `scans` that are not those of the `stated` ones are the run's own copies, such as mended readings.
    With `frees_copies`, the method lets go of them before it makes its images.
    """

    def __init__(
        self,
        stated: Sequence[Scan],
        scans: Sequence[Scan],
        grid: Grid,
        oversample: int | None,
        working_bytes: Callable[[Grid, int | None], WorkingBytes],
        *,
        frees_copies: bool = False,
    ) -> None:
        self._grid, self._working_bytes = grid, working_bytes
        self._pixel_mm = min(scan.geometry.isocentre_column_mm for scan in stated)
        self._scan_bytes = sum(values.nbytes for values in _arrays(stated))
        self._signal_bytes = sum(scan.signal.nbytes for scan in stated)
        self._copy_bytes = sum(values.nbytes for values in _arrays(scans) if not _is_part_of(values, stated))
        self._own, self._frees_copies = working_bytes(grid, oversample), frees_copies

    def with_mends(self) -> "MemoryEstimate":
        """The estimate for a run that is still to mend its readings, as it does in nearly every real scan."""
        mended = copy.copy(self)
        mended._copy_bytes += self._signal_bytes
        return mended

    @property
    def peak_bytes(self) -> float:
        """The peak of the whole process, were it to do nothing else."""
        images, rays = self._own
        in_turn = max if self._frees_copies else sum
        return PROGRAM_BYTES + self._scan_bytes + rays + in_turn([images, self._copy_bytes])

    def refusal(self) -> InputError | None:
        """The error to raise if the memory is not free now."""
        free_bytes = free_memory_bytes()
        if sum(self._own) <= free_bytes:
            return None
        sizes = f"{describe_size(sum(self._own))} of memory beyond the scan, and {describe_free(free_bytes)}"
        field, remedy = self._remedy(0.9 * free_bytes)
        return InputError(f"needs {sizes}; {remedy}{_about_voxels(self._grid, self._pixel_mm)}", field=field)

    def _remedy(self, room_bytes: float) -> tuple[str, str]:
        """The field to change, and how."""
        for grid in _ever_coarser(self._grid):
            images, rays = self._working_bytes(grid, 1)
            for binning in BINNINGS:
                binned_copy = self._scan_bytes if binning > 1 else 0
                if images + (rays + binned_copy) / binning**2 <= room_bytes:
                    changes = ["an oversampling of 1"]
                    if grid != self._grid:
                        changes.insert(0, f"a grid of {grid}")
                    if binning > 1:
                        changes.append(f"the detector binned {binning} × {binning}")
                    field = "data.binning" if binning > 1 and grid == self._grid else "volume"
                    return field, f"it would fit with {' and '.join(changes)}"
        return "volume", "close other programs"


def _about_voxels(grid: Grid, pixel_mm: float) -> str:
    if (ratio := pixel_mm / min(grid.voxel_mm[1:])) < NEEDLESSLY_FINE:
        return ""
    return f". Check the 'voxel_mm', which is {ratio:.0f} times finer than the detector samples the isocentre"


def _ever_coarser(grid: Grid) -> Iterator[Grid]:
    """The grid itself, and then its field in fewer and fewer voxels."""
    yield grid
    yield from (_coarser(grid, factor) for factor in COARSER if factor <= max(grid.shape))


def _arrays(scans: Sequence[Scan]) -> list[Floats | SmoothFrames]:
    return [values for scan in scans for values in (scan.signal, scan.flat, scan.scatter) if values is not None]


def _is_part_of(values: Floats | SmoothFrames, scans: Sequence[Scan]) -> bool:
    held = (one for one in _arrays(scans) if isinstance(one, np.ndarray))
    return isinstance(values, np.ndarray) and any(np.may_share_memory(values, one) for one in held)


def _coarser(grid: Grid, factor: int) -> Grid:
    """The same field. Thick slices are kept until the voxels have grown as wide."""
    along_z = max(1, round(factor * min(grid.voxel_mm[1:]) / grid.voxel_mm[0])) if factor > 1 < grid.shape[0] else 1
    factors = (min(along_z, factor), factor, factor)
    return replace(
        grid,
        shape=tuple(math.ceil(count / by) for count, by in zip(grid.shape, factors, strict=True)),
        voxel_mm=tuple(size_mm * by for size_mm, by in zip(grid.voxel_mm, factors, strict=True)),
    )
