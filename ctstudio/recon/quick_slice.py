"""Images in a moment, to judge the geometry or set thresholds by. They are no measurement."""

from dataclasses import replace

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.preprocess.plane import plane_at
from ctstudio.recon.methods import final_volume
from ctstudio.recon.methods.fbp import Fbp

ROUGH_SHAPE, OUTLINE_SHAPE = (48, 256, 256), (96, 96, 96)


class _QuickFbp(Fbp):
    """FBP that spends no time on judging its result."""

    is_judged = False


def quick_slice(scan: Scan) -> Volume:
    """Uncorrected FBP of the grid's middle slice."""
    return final_volume(plane_at(scan, scan.scanner_grid.centre_mm[0]), _QuickFbp(as_stated=True))


def quick_slices(scan: Scan, count: int) -> Volume:
    """Several images like `quick_slice`, spread evenly through the grid. One that shows only air is zero."""
    turn = scan.to_patient_axes
    grid, count = turn.grid(scan.scanner_grid), min(count, scan.grid.shape[0])
    thick = replace(grid, shape=(count, 1, 1), voxel_mm=(grid.voxel_mm[0] * grid.shape[0] / count, 1, 1))
    slices, refusals = {}, []
    for at, z_mm in enumerate(turn.signs[0] * thick.centres_mm(0)):
        try:
            slices[at] = final_volume(plane_at(scan, z_mm), _QuickFbp(as_stated=True))
        except InputError as error:  # as for a slice beyond the object's end
            refusals.append(error)
    if not slices:
        raise refusals[0]
    first = next(iter(slices.values()))
    own, empty = first.grid, np.zeros_like(first.values)
    grid = replace(own, shape=(count, *own.shape[1:]), voxel_mm=(thick.voxel_mm[0], *own.voxel_mm[1:]))
    values = np.concatenate([slices[at].values if at in slices else empty for at in range(count)])
    return replace(first, grid=grid, values=values)


def quick_ct_numbers(scan: Scan) -> Volume:
    """Water-corrected FBP of the whole grid, with larger voxels where it has many."""
    settings = _QuickFbp(quantity="hu", materials="Water", window="hann", as_stated=True)
    return replace(final_volume(_on_coarse_grid(scan, ROUGH_SHAPE), settings), energy_kev=None)


def quick_outline(scan: Scan) -> Volume:
    """Uncorrected FBP of the whole grid, just fine enough to tell the head from the feet."""
    bare = replace(_on_coarse_grid(scan, OUTLINE_SHAPE), beam=None)
    return final_volume(bare, _QuickFbp(window="hann", oversample=1, as_stated=True))


def _on_coarse_grid(scan: Scan, largest_shape: tuple[int, ...]) -> Scan:
    grid, shape = scan.grid, np.minimum(scan.grid.shape, largest_shape)
    voxel_mm = np.multiply(grid.voxel_mm, grid.shape) / shape
    return replace(scan, grid=replace(grid, shape=tuple(shape), voxel_mm=tuple(voxel_mm)))
