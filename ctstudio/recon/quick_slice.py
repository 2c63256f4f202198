"""Images in a moment, to judge the geometry or set thresholds by. They are no measurement."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.corrections import Corrections
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.recon.methods import final_volume
from ctstudio.recon.methods.fbp import Fbp

LARGEST_SIDE = 512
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


def plane_at(scan: Scan, z_mm: float) -> Scan:
    """A bare one-row scan of one turn, from the row that crosses the axis nearest to `z_mm` in each view."""
    geometry, grid = scan.geometry, scan.grid
    misses_mm = np.abs(geometry.source_z_mm[:, None] + geometry.row_centres_mm / geometry.magnification - z_mm)
    views = np.arange(geometry.views)
    if geometry.is_helical:
        distances_mm = np.abs(geometry.source_z_mm - z_mm)
        turn = np.count_nonzero(np.abs(geometry.source_z_mm - geometry.start_z_mm) < abs(geometry.feed_mm_per_turn))
        views = np.sort(np.argsort(distances_mm)[:turn])
    rows = misses_mm[views].argmin(axis=1)

    def chosen(values: Floats) -> Floats:
        return np.broadcast_to(values, geometry.shape)[views, rows][:, None]

    coarsening = math.ceil(max(grid.shape[1:]) / LARGEST_SIDE)
    return replace(
        scan,
        geometry=replace(
            geometry,
            angles_deg=geometry.angles_deg[views],
            rows=1,
            column_offset_mm=geometry.column_offset_mm[views],
            row_offset_mm=np.zeros(1),
            feed_mm_per_turn=0.0,
        ),
        grid=Grid(
            shape=(1, *(math.ceil(count / coarsening) for count in grid.shape[1:])),
            voxel_mm=(grid.voxel_mm[0], *(size_mm * coarsening for size_mm in grid.voxel_mm[1:])),
            centre_mm=grid.centre_mm,
        ),
        signal=chosen(scan.signal),
        flat=chosen(scan.flat),
        scatter=None if scan.scatter is None else chosen(np.asarray(scan.scatter)),
        beam=None,
        corrections=Corrections(),
    )
