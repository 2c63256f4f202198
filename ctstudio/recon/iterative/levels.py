"""Which rays are fitted on which grid: the level that gives the result, and a coarse one that gives its start."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.backends.fan import central_rows
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.checks import slices_in_beam
from ctstudio.preprocess.object_support import ObjectSupport, z_range_mm
from ctstudio.recon.solver_grid import QUICK_VOXEL_VIEWS, SolverGrid, object_solver_grid, target_solver_grid

MARGIN_SLICES = 2  # beyond the target, whose rays are still fitted
WORTH_CROPPING = 0.9  # of the rows
FEWEST_ROWS = 8
FEWEST_COARSE_VIEWS = 100
WIDEST_BIN = 1.25  # in voxels
USUAL_COARSE_EPOCHS, MOST_COARSE_EPOCHS = 12, 40
SETTLING_VOXELS = 4


@dataclass(frozen=True, eq=False)
class Level:
    """`binning` takes the rays of the level above, or of the scan, to `geometry`."""

    solver_grid: SolverGrid
    binning: Binning
    geometry: Geometry

    @property
    def is_large(self) -> bool:
        return self.solver_grid.grid.voxel_count * self.geometry.views > QUICK_VOXEL_VIEWS

    @property
    def settles_in_cells(self) -> bool:
        """Voxels as large as the rays go on sharpening edges, into ringing, long after all else has settled."""
        return self.is_large and self.solver_grid.factors[1] == 1

    @property
    def settling_cell(self) -> tuple[int, ...]:
        """The ``[y, x, z]`` voxels whose mean is watched for change."""
        along_z, *in_plane = self.solver_grid.factors
        if not self.settles_in_cells:
            return (*in_plane, along_z)
        target = self.solver_grid.target
        side_mm = SETTLING_VOXELS * min(target.voxel_mm[1:])
        counts = [min(max(round(side_mm / target.voxel_mm[axis]), 1), target.shape[axis]) for axis in (1, 2, 0)]
        return counts[0], counts[1], counts[2] * along_z


def whole_level(solver_grid: SolverGrid, geometry: Geometry) -> Level:
    """With every ray."""
    binning = Binning(views=np.arange(geometry.views), rows=range(geometry.rows), columns=range(geometry.columns))
    return Level(solver_grid, binning, geometry)


def fine_level(target: Grid, geometry: Geometry, object_support: ObjectSupport, oversample: int | None) -> Level:
    """Rows that miss the target are left out. In a large problem, rows are summed to match the slices."""
    rows = _rows_through(target, geometry, object_support)
    binning = Binning(views=np.arange(geometry.views), rows=rows, columns=range(geometry.columns))
    if binning.changes(geometry):
        cropped = binning.geometry(geometry)
        low_mm, high_mm = z_range_mm(cropped, np.ones(cropped.shape[:2], bool), object_support.radius_mm)
        object_support = replace(
            object_support, z_mm=(max(object_support.z_mm[0], low_mm), min(object_support.z_mm[1], high_mm))
        )
    level = Level(object_solver_grid(target, geometry, object_support, oversample), binning, binning.geometry(geometry))
    if level.is_large:
        centred = _bins(rows, level.solver_grid.grid.voxel_mm[0] / geometry.isocentre_row_mm)
        for bins in (_aligned(centred, geometry, level.solver_grid.grid), centred):
            binned = replace(binning, rows=bins)
            # The rows that are left over must not be all that an end slice has.
            if np.array_equal(slices_in_beam(binned.geometry(geometry), target), slices_in_beam(geometry, target)):
                return Level(level.solver_grid, binned, binned.geometry(geometry))
    return level


def coarse_level(fine: Level) -> Level | None:
    """Voxels twice as large along each axis, from the same corner. None for a small problem, which gains no time."""
    grid, geometry = fine.solver_grid.grid, fine.geometry
    if not fine.is_large:
        return None
    factors = np.minimum(grid.shape, 2)
    shape, voxel_mm = -(-np.array(grid.shape) // factors), grid.voxel_mm * factors
    centre_mm = [grid.bounds_mm(axis)[0] + shape[axis] * voxel_mm[axis] / 2 for axis in range(3)]
    coarse = Grid(shape=tuple(shape), voxel_mm=tuple(voxel_mm), centre_mm=tuple(centre_mm))
    # A half fan keeps its columns where a bin could swallow its overlap.
    overlap_pixels = (geometry.column_edges_mm * [-1, 1]).min() / geometry.column_pitch_mm
    binning = Binning(
        views=np.arange(0, geometry.views, 2 if geometry.views >= 2 * FEWEST_COARSE_VIEWS else 1),
        rows=_bins(range(geometry.rows), voxel_mm[0] / geometry.isocentre_row_mm),
        columns=_bins(
            range(geometry.columns), min(min(voxel_mm[1:]) / geometry.isocentre_column_mm, overlap_pixels / 4)
        ),
    )
    return Level(target_solver_grid(coarse, 1), binning, binning.geometry(geometry))


def describe_rays(level: Level, whole: Geometry) -> list[str]:
    rows = level.binning.rows
    cropped = [f"Rows {rows.start} to {rows[-1] + rows.step - 1} are used; the others miss the grid."]
    binned = [f"Rows are summed {rows.step} at a time, to match the slices."]
    return cropped * (len(rows) * rows.step + 2 * (rows.step - 1) < whole.rows) + binned * (rows.step > 1)


def _rows_through(target: Grid, geometry: Geometry, object_support: ObjectSupport) -> range:
    if geometry.is_planar or geometry.is_helical:
        return range(geometry.rows)
    margin_mm = MARGIN_SLICES * max(target.voxel_mm[0], geometry.isocentre_row_mm)
    heights_mm = np.add(target.bounds_mm(0), [-margin_mm, margin_mm]) - geometry.start_z_mm
    field_mm = np.abs(geometry.ray_distance_mm(geometry.column_edges_mm)).max()
    radius_mm = max(object_support.radius_mm, field_mm)
    spread = 0.0 if geometry.is_parallel else min(radius_mm / geometry.source_to_isocentre_mm, 0.9)
    v_mm = np.outer(heights_mm, geometry.magnification / np.array([1 - spread, 1 + spread]))
    centres_mm, half_mm = geometry.row_centres_mm, geometry.row_pitch_mm / 2
    kept = np.flatnonzero(((centres_mm + half_mm > v_mm.min()) & (centres_mm - half_mm < v_mm.max())).any(axis=0))
    if not 2 <= kept.size < WORTH_CROPPING * geometry.rows:
        return range(geometry.rows)
    return range(kept[0], kept[-1] + 1)


def _aligned(rows: range, geometry: Geometry, grid: Grid) -> range:
    """Shift bins to meet the slices' faces in the source's plane. Out of step there, they would blur two slices."""
    face_mm = grid.bounds_mm(0)[0] + grid.index_at(0, geometry.start_z_mm + grid.voxel_mm[0] / 2) * grid.voxel_mm[0]
    face_row = round(central_rows(geometry).mean() + (face_mm - geometry.start_z_mm) / geometry.isocentre_row_mm)
    start = rows.start - (rows.start - face_row) % rows.step
    end = min(rows.stop + rows.step - 1, geometry.rows)
    return range(max(start, start % rows.step), end - rows.step + 1, rows.step)


def _bins(pixels: range, pixels_a_voxel: float) -> range:
    """Bins about as wide as a voxel, centred in `pixels`."""
    size = max(1, min(int(WIDEST_BIN * pixels_a_voxel), len(pixels) // FEWEST_ROWS))
    start = pixels.start + len(pixels) % size // 2
    return range(start, start + len(pixels) // size * size, size)
