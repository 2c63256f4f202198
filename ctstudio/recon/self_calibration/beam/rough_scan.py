"""A scan in few enough rays that it can be reconstructed again and again."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.binning import Binning, centred_bins
from ctstudio.preprocess.measurements import (
    FEWEST_PHOTONS,
    LEAST_PRIMARY_SHARE,
    Measurements,
    fill_in,
    with_dead_filled_in,
)
from ctstudio.preprocess.object_support import ObjectSupport, measure_object_support
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.preprocess.scatter import with_estimated_scatter
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.analytic.filtered_back_projection import back_projected
from ctstudio.recon.analytic.filtering import Filtering
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.progress import finished

MOST_COLUMNS, MOST_ROWS, VOXELS_ACROSS = 256, 64, 128
VIEWS_A_TURN, VIEWS_OF_ONE_ROW, FEWEST_VIEWS = 180, 300, 36
SLAB_SHARE = 0.06  # the thickness of the central slab, over the object's width


@dataclass(frozen=True, kw_only=True, eq=False)
class RoughScan:
    """Binned readings in photons, all ``[view, row, column]``, and a grid over the object in the field of view.

    `background` is what a scatter fraction of one would add, as a share of `air`.
    """

    geometry: Geometry
    binning: Binning
    counts: Floats
    air: Floats
    scatter: Floats
    background: Floats
    dead: Mask  # [row, column]
    object_support: ObjectSupport
    view_share: float  # of the whole scan's views
    # The rays through metal, and the lengths of the reference that all rays would have with no metal and no streaks.
    metal_bridge: tuple[Mask, Floats] | None = None

    @cached_property
    def space(self) -> ImageSpace:
        geometry, support = self.geometry, self.object_support
        field_mm = RedundancyWeights(geometry).field_radius_mm
        bounds_mm = np.array([geometry.axis_reach_mm, support.bounds_mm(1), support.bounds_mm(2)])
        bounds_mm[1:] = np.clip(bounds_mm[1:], -field_mm, field_mm)
        side_mm = max(np.ptp(bounds_mm[1:], axis=1).max() / VOXELS_ACROSS, geometry.isocentre_column_mm)
        voxel_mm = (max(side_mm, geometry.isocentre_row_mm), side_mm, side_mm)
        shape = np.ceil(np.ptp(bounds_mm, axis=1) / voxel_mm - 1e-6).astype(int) + np.array([0, 2, 2])
        shape[0] = 1 if geometry.is_planar else shape[0]
        grid = Grid(shape=tuple(shape), voxel_mm=voxel_mm, centre_mm=tuple(np.mean(bounds_mm, axis=1)))
        return ImageSpace(grid, field_support(geometry, grid))

    def primary(self, scatter_fraction: float, scatter_factor: float = 1.0) -> Floats:
        scatter = np.float32(scatter_factor) * self.scatter + np.float32(scatter_fraction) * self.background * self.air
        return np.maximum(self.counts - scatter, np.maximum(LEAST_PRIMARY_SHARE * self.counts, FEWEST_PHOTONS))

    def line_integrals(self, scatter_fraction: float, scatter_factor: float = 1.0) -> Floats:
        air = np.maximum(self.air * (1 - np.float32(scatter_fraction) * self.background), FEWEST_PHOTONS)
        return with_dead_filled_in(np.log(air / self.primary(scatter_fraction, scatter_factor)), self.dead)

    def back_projected(self, lengths_mm: Floats) -> Floats:
        """The ``[y, x, z]`` FBP of line integrals."""
        overhang_mm = self.object_support.overhang_mm
        if self.metal_bridge:
            lengths_mm = _bridged(lengths_mm, *self.metal_bridge)
        return finished(
            back_projected(lengths_mm.__getitem__, self.geometry, self.space, Filtering("hann"), overhang_mm)
        )

    def with_fewer_views(self, step: int) -> "RoughScan":
        views = np.arange(0, self.geometry.views, max(1, min(step, self.geometry.views // FEWEST_VIEWS)))
        every_pixel = {"rows": range(self.geometry.rows), "columns": range(self.geometry.columns)}
        frames = {name: getattr(self, name) for name in ("counts", "air", "scatter", "background")}
        return replace(
            self,
            geometry=Binning(views=views, **every_pixel).geometry(self.geometry),
            view_share=self.view_share * views.size / self.geometry.views,
            **{name: values[views] if len(values) > 1 else values for name, values in frames.items()},
        )

    def central_slab(self) -> "RoughScan":
        """The rows about the plane of the orbit, added up to one fan. A helix has no such plane, and stays whole."""
        geometry = self.geometry
        if geometry.is_planar or geometry.is_helical:
            return self
        heights_mm = np.abs(geometry.row_centres_mm.mean(axis=0)) / geometry.magnification
        rows = heights_mm <= max(SLAB_SHARE * self.object_support.radius_mm, 1.01 * heights_mm.min())

        def added(values: Floats) -> Floats:
            return values[:, rows].sum(axis=1, keepdims=True)

        return replace(
            self,
            geometry=replace(
                geometry, rows=1, row_offset_mm=np.zeros(1), beam="parallel" if geometry.is_parallel else "fan"
            ),
            counts=added(self.counts),
            air=added(self.air),
            scatter=added(self.scatter),
            dead=self.dead[rows].all(axis=0, keepdims=True),
        )


def rough_scan(scan: Scan) -> RoughScan:
    binning = _binning(scan.geometry)
    binned = with_estimated_scatter(binning.scan(scan))
    measurements, views = Measurements(binned), np.arange(binning.views.size)
    bare = Measurements(replace(binned, beam=None, photons_per_count=measurements.photons_per_count))
    return RoughScan(
        geometry=binned.geometry,
        binning=binning,
        counts=bare.counts(views),
        air=bare.flat_field(views),
        scatter=bare.scatter(views),
        background=_background(measurements, scan.beam).astype(np.float32)[:, None, None],
        dead=bare.dead,
        object_support=measure_object_support(measurements, RedundancyWeights(binned.geometry)),
        view_share=views.size / scan.geometry.views,
    )


def _bridged(lengths_mm: Floats, is_shaded: Mask, smooth_mm: Floats) -> Floats:
    """Interpolate across the shadows of metal, but only what the smooth lengths leave unexplained."""
    rest_mm = lengths_mm - smooth_mm
    for line in zip(*np.nonzero(is_shaded.any(axis=2) & ~is_shaded.all(axis=2)), strict=True):
        fill_in(rest_mm[line], is_shaded[line])
    return smooth_mm + rest_mm


def _background(measurements: Measurements, beam: Beam | None) -> Floats:
    if beam and beam.scatter_fraction:
        return measurements.scatter_fractions / beam.scatter_fraction
    return np.ones(1)


def _binning(geometry: Geometry) -> Binning:
    turns = np.ptp(geometry.source_z_mm) / abs(geometry.feed_mm_per_turn) if geometry.is_helical else 1
    most_views = VIEWS_OF_ONE_ROW if geometry.is_planar else VIEWS_A_TURN * max(turns, 1)
    overlap_pixels = RedundancyWeights(geometry).overlap_pixels
    columns_a_bin = max(1, int(min(math.ceil(geometry.columns / MOST_COLUMNS), overlap_pixels / 4)))
    rows_a_bin = max(geometry.rows / MOST_ROWS, columns_a_bin * geometry.column_pitch_mm / geometry.row_pitch_mm)
    return Binning(
        views=np.arange(0, geometry.views, max(1, round(geometry.views / most_views))),
        rows=centred_bins(geometry.rows, min(rows_a_bin, geometry.rows / 2)),
        columns=centred_bins(geometry.columns, columns_a_bin),
    )
