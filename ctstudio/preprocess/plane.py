"""One plane of a cone-beam or helical scan, as a scan of one row."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.core.corrections import Corrections
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.rows import one_row_geometry, row_reader

LARGEST_SIDE = 512


def plane_at(scan: Scan, z_mm: float) -> Scan:
    """A bare one-row scan of one turn, from the row that crosses the axis nearest to `z_mm` in each view.

    That height is the scanner's, as those of the geometry are.
    """
    scan = scan.on_scanner_axes()
    geometry, grid = scan.geometry, scan.grid
    misses_mm = np.abs(geometry.source_z_mm[:, None] + geometry.row_centres_mm / geometry.magnification - z_mm)
    views = np.arange(geometry.views)
    if geometry.is_helical:
        distances_mm = np.abs(geometry.source_z_mm - z_mm)
        turn = np.count_nonzero(np.abs(geometry.source_z_mm - geometry.start_z_mm) < abs(geometry.feed_mm_per_turn))
        views = np.sort(np.argsort(distances_mm)[:turn])
    chosen = row_reader(scan, views, misses_mm[views].argmin(axis=1)[:, None])
    coarsening = math.ceil(max(grid.shape[1:]) / LARGEST_SIDE)
    return replace(
        scan,
        geometry=one_row_geometry(geometry, views),
        grid=Grid(
            shape=(1, *(math.ceil(count / coarsening) for count in grid.shape[1:])),
            voxel_mm=(grid.voxel_mm[0], *(size_mm * coarsening for size_mm in grid.voxel_mm[1:])),
            centre_mm=grid.centre_mm,
        ),
        signal=chosen(scan.signal),
        flat=chosen(scan.flat),
        scatter=None if scan.scatter is None else chosen(scan.scatter),
        beam=None,
        corrections=Corrections(),
    )
