"""Bringing a file's voxels, whichever way they run, onto a grid along the patient's axes."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory
from ctstudio.core.grid import Grid
from ctstudio.core.small_turn import SmallTurn

NEGLIGIBLE_TURN_DEG = 0.01
# Cone-beam scans carry the couch's small corrections. Interpolating for those would alter noise and MTF.
LARGEST_IGNORED_TURN_DEG = 1.0
_MOST_GROWTH = 64  # of the number of voxels; one oblique slice may fill a cube instead


class Upright(NamedTuple):
    """Values on a grid along the patient's axes, with any turn that is left, and words on what was done."""

    values: Floats
    grid: Grid
    small_turn: SmallTurn | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def onto_patient_axes(values: Floats, steps_mm: Floats, centre_mm: Floats, vacuum: float) -> Upright:
    sizes_mm = np.linalg.norm(steps_mm, axis=1)
    with np.errstate(all="ignore"):
        is_solid = np.isfinite(steps_mm).all() and abs(np.linalg.det(steps_mm)) > 0.1 * sizes_mm.prod() > 0
    if not is_solid:
        raise InputError("its voxels have no size, or its axes are not independent", field="orientation")
    cosines = steps_mm / sizes_mm[:, None]
    order = list(max(itertools.permutations(range(3)), key=lambda axes: np.abs(cosines[list(axes)].diagonal()).sum()))
    along = cosines[order].diagonal()
    turn_deg = math.degrees(math.acos(min(np.abs(along).min(), 1.0)))
    if turn_deg > LARGEST_IGNORED_TURN_DEG:
        resampled, grid = _resampled(values, steps_mm, tuple(sizes_mm[order]), centre_mm, vacuum)
        warning = (
            f"The slices lie {turn_deg:.1f}° off the patient's axes and were interpolated onto them, "
            "which lowers noise and MTF."
        )
        return Upright(resampled, grid, warnings=(warning,))
    upright = np.flip(values.transpose(order), tuple(np.flatnonzero(along < 0).tolist()))
    grid = Grid(shape=upright.shape, voxel_mm=tuple(sizes_mm[order]), centre_mm=tuple(centre_mm))
    left_out_mm = steps_mm[order] * np.sign(along)[:, None] - np.diag(grid.voxel_mm)
    shift_mm = np.linalg.norm((np.array(grid.shape) - 1) / 2 @ np.abs(left_out_mm))
    note = (
        f"The slices lie {turn_deg:.2f}° off the patient's axes. They were not interpolated, "
        f"so places are off by up to {shift_mm:.1f} mm in the corners."
    )
    if turn_deg <= NEGLIGIBLE_TURN_DEG:
        return Upright(np.ascontiguousarray(upright), grid)
    turn = SmallTurn.of(cosines[order] * np.sign(along)[:, None], centre_mm)
    return Upright(np.ascontiguousarray(upright), grid, turn, (note,))


def _resampled(
    values: Floats, steps_mm: Floats, voxel_mm: tuple[float, ...], centre_mm: Floats, vacuum: float
) -> tuple[Floats, Grid]:
    shape = np.ceil(np.array(values.shape) @ np.abs(steps_mm) / voxel_mm - 1e-6)
    if shape.prod() > max(_MOST_GROWTH * values.size, (2 * max(*values.shape, 128)) ** 3):
        raise InputError("its voxels are too unequal in size to be turned onto the patient's axes", field="orientation")
    require_memory(4 * shape.prod(), what="the volume, turned onto the patient's axes,")
    grid = Grid(shape=tuple(shape), voxel_mm=voxel_mm, centre_mm=tuple(centre_mm))
    to_stored = np.linalg.solve(steps_mm.T, np.diag(voxel_mm))
    offset = (np.array(values.shape) - 1) / 2 - to_stored @ ((shape - 1) / 2)
    # Nothing is blended with the vacuum outside, which would pass for a lighter material.
    return scipy.ndimage.affine_transform(values, to_stored, offset, grid.shape, order=1, cval=vacuum), grid
