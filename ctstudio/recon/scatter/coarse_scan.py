"""A scan in few rays, with a grid of few voxels that holds all that they pass."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import block_means
from ctstudio.core.corrections import Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.readings import photons_per_count
from ctstudio.core.scan import Scan
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.preprocess.binning import Binning, centred_bins
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.object_support import ObjectSupport, measure_object_support, z_range_mm
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.solver_grid import within_orbit

BINS_ACROSS = 128  # of the detector
MOST_VIEWS_A_TURN = 120
VOXELS_ACROSS = 48  # of the object's longer side
BINS_A_VOXEL = 2  # at least
MARGIN = 0.04  # of the object's radius
CUT_LINE_INTEGRAL = 0.5  # at the detector's side; a couch gives less
FEWEST_ROWS = 4


class CoarseScan:
    """A scan's readings in `bins` of a few pixels, and its rays, each of which is a block of those bins.

    A ray's line integral is the mean of its bins' logarithms. The logarithm of their mean would be too low at edges.
    """

    def __init__(self, scan: Scan) -> None:
        whole = scan.geometry
        self.cells, self.binning = ScatterGrid(whole), _binning(whole)
        gain = scan.photons_per_count or photons_per_count(scan.signal, scan.flat)
        bare = replace(scan, beam=None, corrections=Corrections(), scatter=None, photons_per_count=gain)
        self.bins = Measurements(self.binning.scan(bare))
        redundancy, views = RedundancyWeights(self.bins.geometry), np.arange(self.bins.geometry.views)
        self.object_support = support = _object_support(self.bins, redundancy)
        self.counts, self.flat_field = self.bins.counts(views), self.bins.flat_field(views)
        self.bin_integrals = self.bins.line_integrals(views)
        rims = [-1 if redundancy.long_side > 0 else 0] if redundancy.is_half_fan else [0, -1]
        # The share of the views in which the object leaves the field of view.
        self.cut_share = float(np.mean(self.bin_integrals[:, :, rims].mean(axis=1).max(axis=1) > CUT_LINE_INTEGRAL))
        live = ~scan.dead_pixels()
        self._photons_a_count = gain * self.binning.binned(np.ones((1, 1, 1)), live)

        voxel_mm = max(np.ptp(support.bounds_mm(axis)) for axis in (1, 2)) / VOXELS_ACROSS
        voxel_mm = max(voxel_mm, BINS_A_VOXEL * self.bins.geometry.isocentre_column_mm)
        self.blocks = _blocks(self.bins.geometry, redundancy, voxel_mm)
        self.geometry = self.blocks.geometry(self.bins.geometry)
        heights_mm = z_range_mm(self.geometry, np.ones(self.geometry.shape[:2], bool), support.radius_mm)
        grid = _grid([heights_mm, support.bounds_mm(1), support.bounds_mm(2)], voxel_mm, self.geometry)
        self.space = ImageSpace(grid, support.holds(grid) & within_orbit(whole, grid.radii_mm()))

    def of_rays(self, bins: Floats) -> Floats:
        """The mean of ``[view, row, column]`` values over each ray's bins."""
        rows, columns = self.blocks.rows, self.blocks.columns
        return block_means(bins[:, rows.start :, columns.start :], (1, rows.step, columns.step))

    def of_columns(self, by_column: Floats) -> Floats:
        """The mean over each ray's columns, along the first axis."""
        return self.blocks.column_means(self.binning.column_means(by_column))

    def photons_in_bins(self, cells: Floats) -> Floats:
        """Turn counts a pixel, on the cells of every view of the whole scan, into photons a bin."""
        kept = cells[..., self.binning.views, :, :]
        return self.cells.to_bins(kept, self.binning.rows, self.binning.columns) * self._photons_a_count


def _object_support(bins: Measurements, redundancy: RedundancyWeights) -> ObjectSupport:
    """Scatter brightens the air, and so hides a couch's faint shadow. A ray that is wrongly taken for air misleads."""
    support = measure_object_support(bins, redundancy)
    if support.air_transmission > 1:
        brighter = replace(bins.scan, flat=bins.scan.flat * support.air_transmission)
        support = measure_object_support(Measurements(brighter), redundancy)
    return replace(support, reach_mm=support.reach_mm + MARGIN * support.radius_mm)


def _binning(geometry: Geometry) -> Binning:
    turns = np.ptp(geometry.source_z_mm) / abs(geometry.feed_mm_per_turn) if geometry.is_helical else 1
    view_step = math.ceil(geometry.views / (MOST_VIEWS_A_TURN * max(turns, 1)))
    bin_mm = geometry.columns * geometry.column_pitch_mm / BINS_ACROSS
    overlap_pixels = RedundancyWeights(geometry).overlap_pixels
    return Binning(
        views=np.arange(0, geometry.views, view_step),
        rows=centred_bins(geometry.rows, min(bin_mm / geometry.row_pitch_mm, geometry.rows / FEWEST_ROWS)),
        columns=centred_bins(geometry.columns, min(bin_mm / geometry.column_pitch_mm, overlap_pixels / 4)),
    )


def _blocks(bins: Geometry, redundancy: RedundancyWeights, voxel_mm: float) -> Binning:
    return Binning(
        views=np.arange(bins.views),
        rows=centred_bins(bins.rows, min(voxel_mm / bins.isocentre_row_mm + 0.3, bins.rows / FEWEST_ROWS)),
        columns=centred_bins(
            bins.columns, min(voxel_mm / bins.isocentre_column_mm + 0.3, redundancy.overlap_pixels / 3)
        ),
    )


def _grid(bounds_mm: list[tuple[float, float]], side_mm: float, geometry: Geometry) -> Grid:
    voxel_mm = (max(side_mm, geometry.isocentre_row_mm), side_mm, side_mm)
    shape = [math.ceil((high - low) / size_mm) + 1 for (low, high), size_mm in zip(bounds_mm, voxel_mm, strict=True)]
    if geometry.is_planar:
        shape[0] = 1
    return Grid(shape=tuple(shape), voxel_mm=voxel_mm, centre_mm=tuple(np.mean(bounds_mm, axis=1)))
