"""Images in a moment, to judge the geometry or set thresholds by. They are no measurement."""

from dataclasses import replace

import numpy as np

from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.preprocess.plane import plane_at
from ctstudio.recon.methods import final_volume
from ctstudio.recon.methods.fbp import Fbp

ROUGH_SHAPE = (48, 256, 256)


class _QuickFbp(Fbp):
    """FBP that spends no time on judging its result."""

    is_judged = False


def quick_slice(scan: Scan) -> Volume:
    """Uncorrected FBP of the grid's middle slice."""
    return final_volume(plane_at(scan, scan.grid.centre_mm[0]), _QuickFbp(as_stated=True))


def quick_slices(scan: Scan, count: int) -> Volume:
    """Several images like `quick_slice`, spread evenly through the grid."""
    grid, count = scan.grid, min(count, scan.grid.shape[0])
    thick = replace(grid, shape=(count, 1, 1), voxel_mm=(grid.voxel_mm[0] * grid.shape[0] / count, 1, 1))
    slices = [final_volume(plane_at(scan, z_mm), _QuickFbp(as_stated=True)) for z_mm in thick.centres_mm(0)]
    own = slices[0].grid
    grid = replace(own, shape=(count, *own.shape[1:]), voxel_mm=(thick.voxel_mm[0], *own.voxel_mm[1:]))
    return replace(slices[0], grid=grid, values=np.concatenate([one.values for one in slices]))


def quick_ct_numbers(scan: Scan) -> Volume:
    """Water-corrected FBP of the whole grid, with larger voxels where it has many."""
    shape = np.minimum(scan.grid.shape, ROUGH_SHAPE)
    grid = replace(
        scan.grid, shape=tuple(shape), voxel_mm=tuple(np.multiply(scan.grid.voxel_mm, scan.grid.shape) / shape)
    )
    volume = final_volume(
        replace(scan, grid=grid), _QuickFbp(quantity="hu", materials="Water", window="hann", as_stated=True)
    )
    return replace(volume, energy_kev=None)
