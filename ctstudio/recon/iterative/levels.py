"""Which rays are fitted on which grid: the level that gives the result, and a coarse one that gives its start."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.backends.fan import central_rows
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.misalignment import margins_mm
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.checks import slices_in_beam
from ctstudio.preprocess.coarse_grid import coarser_grid
from ctstudio.preprocess.object_support import ObjectSupport, z_range_mm
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import QUICK_VOXEL_VIEWS, SolverGrid, finest, object_solver_grid, target_solver_grid

MARGIN_SLICES = 2  # beyond the target, whose rays are still fitted
WORTH_CROPPING = 0.9  # of the rows
FEWEST_ROWS = 8
FEWEST_COARSE_VIEWS = 100
WIDEST_BIN = 1.25  # in voxels
USUAL_COARSE_EPOCHS, MOST_COARSE_EPOCHS = 12, 40
SETTLING_VOXELS = 4
FEWEST_COARSE_VOXELS = 96  # across the grid, where voxels are four times as large


@dataclass(frozen=True, eq=False)
class Level:
    """One resolution of the problem: a grid, and the rays of each channel that are fitted on it.

    `binnings` take the rays of the level above, or of the scans, to `geometries`.
    """

    solver_grid: SolverGrid
    binnings: Sequence[Binning]
    geometries: Sequence[Geometry]

    @property
    def is_large(self) -> bool:
        return self.solver_grid.grid.voxel_count * self.geometries[0].views > QUICK_VOXEL_VIEWS

    def has_fewer_rays(self, above: Sequence[Geometry]) -> bool:
        return any(binning.changes(whole) for binning, whole in zip(self.binnings, above, strict=True))

    def of_own_rays(self) -> "Level":
        """This level, for channels that hold only its rays already."""
        return replace(self, binnings=[_all_rays(geometry) for geometry in self.geometries])

    @property
    def settles_in_cells(self) -> bool:
        """Whether blocks of voxels are watched for change.

        Voxels as large as the rays go on refining edges, for little gain, long after all else has settled.
        """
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


def fine_level(setup: Setup, target: Grid, oversample: int | None, *, with_all_rays: bool = False) -> Level:
    """The level that gives the result.

    Unless it is `with_all_rays`, rows that miss the target are left out, and in a large problem rows are summed to
    match the slices.
    """
    geometries, support = setup.geometries, setup.object_support
    binnings, heights_mm = [], list[float]()
    for geometry in geometries:
        rows = range(geometry.rows) if with_all_rays else _rows_through(target, geometry, support)
        binnings.append(replace(_all_rays(geometry), rows=rows))
        if binnings[-1].changes(geometry):
            cropped = binnings[-1].geometry(geometry)
            heights_mm += z_range_mm(cropped, np.ones(cropped.shape[:2], bool), support.radius_mm)
        else:
            heights_mm += support.z_mm
    support = replace(support, z_mm=(max(support.z_mm[0], min(heights_mm)), min(support.z_mm[1], max(heights_mm))))
    solver_grid = object_solver_grid(target, finest(geometries), support, oversample)
    level = _level(solver_grid, binnings, geometries)
    if with_all_rays or not level.is_large:
        return level
    summed = [
        _summed_rows(binning, geometry, solver_grid) for binning, geometry in zip(binnings, geometries, strict=True)
    ]
    return _level(solver_grid, summed, geometries)


def coarse_level(fine: Level, *, for_near_start: bool = False) -> Level | None:
    """The level whose voxels are twice as large, from the same corner. A small problem gains no time, and has none.

    A near start takes only low frequencies from it, so there the voxels of a wide grid are four times as large.
    """
    grid = fine.solver_grid.grid
    if not fine.is_large:
        return None
    coarse, factor = coarser_grid(grid, np.minimum(grid.shape, 2)), 2
    if for_near_start and min(grid.shape[1:]) >= 4 * FEWEST_COARSE_VOXELS:
        coarse, factor = coarser_grid(coarse, np.minimum(coarse.shape, 2)), 4
    binnings = [_coarse_binning(geometry, coarse, factor) for geometry in fine.geometries]
    return _level(target_solver_grid(coarse, 1), binnings, fine.geometries)


def describe_rays(level: Level, wholes: Sequence[Geometry]) -> list[str]:
    notes = []
    for binning, whole in zip(level.binnings, wholes, strict=True):
        rows = binning.rows
        if len(rows) * rows.step + 2 * (rows.step - 1) < whole.rows:
            notes.append(f"Rows {rows.start} to {rows[-1] + rows.step - 1} are used; the others miss the grid.")
        if rows.step > 1:
            notes.append(f"Rows are summed {rows.step} at a time, to match the slices.")
    return list(dict.fromkeys(notes))


def _all_rays(geometry: Geometry) -> Binning:
    return Binning(views=np.arange(geometry.views), rows=range(geometry.rows), columns=range(geometry.columns))


def _level(solver_grid: SolverGrid, binnings: Sequence[Binning], above: Sequence[Geometry]) -> Level:
    return Level(solver_grid, binnings, [one.geometry(whole) for one, whole in zip(binnings, above, strict=True)])


def _summed_rows(binning: Binning, geometry: Geometry, solver_grid: SolverGrid) -> Binning:
    grid, target = solver_grid.grid, solver_grid.target
    centred = _bins(binning.rows, grid.voxel_mm[0] / geometry.isocentre_row_mm)
    for bins in (_aligned(centred, geometry, grid), centred):
        summed = replace(binning, rows=bins)
        # The rows that are left over must not be all that an end slice has.
        if np.array_equal(slices_in_beam(summed.geometry(geometry), target), slices_in_beam(geometry, target)):
            return summed
    return binning


def _coarse_binning(geometry: Geometry, coarse: Grid, factor: int) -> Binning:
    # A half fan keeps its columns where a bin could swallow its overlap.
    overlap_pixels = (geometry.column_edges_mm * [-1, 1]).min() / geometry.column_pitch_mm
    columns_a_voxel = min(coarse.voxel_mm[1:]) / geometry.isocentre_column_mm
    return Binning(
        views=np.arange(0, geometry.views, min(max(geometry.views // FEWEST_COARSE_VIEWS, 1), factor)),
        rows=_bins(range(geometry.rows), coarse.voxel_mm[0] / geometry.isocentre_row_mm),
        columns=_bins(range(geometry.columns), min(columns_a_voxel, overlap_pixels / 4)),
    )


def _rows_through(target: Grid, geometry: Geometry, object_support: ObjectSupport) -> range:
    if geometry.is_planar or geometry.is_helical:
        return range(geometry.rows)
    margin_mm = MARGIN_SLICES * max(target.voxel_mm[0], geometry.isocentre_row_mm) + margins_mm(geometry)[1]
    heights_mm = np.add(target.bounds_mm(0), [-margin_mm, margin_mm]) - geometry.source_z_mm[:, None]
    field_mm = np.abs(geometry.ray_distance_mm(geometry.column_edges_mm)).max()
    radius_mm = max(object_support.radius_mm, field_mm)
    spread = 0.0 if geometry.is_parallel else min(radius_mm / geometry.source_to_isocentre_mm, 0.9)
    v_mm = np.hstack([heights_mm / (1 - spread), heights_mm / (1 + spread)]) * geometry.magnification
    low_mm, high_mm = v_mm.min(axis=1, keepdims=True), v_mm.max(axis=1, keepdims=True)
    centres_mm, half_mm = geometry.row_centres_mm, geometry.row_pitch_mm / 2
    kept = np.flatnonzero(((centres_mm + half_mm > low_mm) & (centres_mm - half_mm < high_mm)).any(axis=0))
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
