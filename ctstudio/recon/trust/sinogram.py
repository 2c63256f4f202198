"""The rays of one plane of a scan, which are enough to judge a fit by."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.resampling import block_means
from ctstudio.core.corrections import Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.rows import one_row_geometry, row_reader

MOST_RAYS, FEWEST_VIEWS = 7e4, 96  # that are read of a plane
VIEW_GROUPS, STRIP_WIDTH = 36, 0.02
OUTER_PLANES = 0.25  # of the rows, from the middle one
RAYS_FOR_OUTER_PLANES = 4e6  # a smaller scan is reconstructed so soon that more planes would be felt


@dataclass(frozen=True, kw_only=True, eq=False)
class Sinogram:
    """One plane's readings, each ``[view, column]``, in the order in which they were taken."""

    geometry: Geometry  # of one row
    integrals: Floats  # of the primary, as they would be within the plane
    counts: Floats  # in photons, like the primary
    primary: Floats
    dead: Mask
    tilt_errors: Floats  # by how much an integral may be off, because its ray leaves the plane

    @cached_property
    def side_levels(self) -> Floats:
        """The mean integrals of two strips at each side, the outer one first, as ``[group of views, side, strip]``."""
        views, columns = self.integrals.shape
        cell = max(1, views // VIEW_GROUPS), max(1, round(STRIP_WIDTH * columns))
        return np.stack([block_means(self.integrals[:, ::side][:, : 2 * cell[1]], cell) for side in (1, -1)], axis=1)


def sinograms(measurements: Measurements, radius_mm: float) -> list[Sinogram]:
    """The planes that stand for a scan whose object reaches `radius_mm` from the axis. All have the same angles."""
    geometry = measurements.geometry
    if geometry.is_helical:
        return [_plane(measurements, *_helix_rays(measurements), radius_mm)]
    views = _thinned(np.arange(geometry.views), geometry)
    live = _live_rows(measurements)
    places = [0.5, 0.5 - OUTER_PLANES, 0.5 + OUTER_PLANES]
    places = places if geometry.rows > 4 and math.prod(geometry.shape) > RAYS_FOR_OUTER_PLANES else places[:1]
    rows = live[(np.array(places) * live.size).astype(int)]
    central = live[np.abs(geometry.row_centres_mm[0, live]).argmin()]
    if not geometry.is_parallel and live[0] < central < live[-1]:  # its rays alone stay in one plane
        rows[np.abs(rows - central).argmin()] = central
    return [_plane(measurements, views, np.full(views.size, row), radius_mm) for row in sorted(rows)]


def _live_rows(measurements: Measurements) -> Indices:
    dead_shares = measurements.dead.mean(axis=1)
    return np.flatnonzero(dead_shares <= max(0.5, dead_shares.min()))


def _thinned(views: Indices, geometry: Geometry) -> Indices:
    return views[:: math.ceil(views.size / max(MOST_RAYS / geometry.columns, FEWEST_VIEWS))]


def _helix_rays(measurements: Measurements) -> tuple[Indices, Indices]:
    """The views that see the middle of a helix, and in each the row that crosses the axis there."""
    geometry, live = measurements.geometry, _live_rows(measurements)
    rises_mm = geometry.row_centres_mm[:, live] / geometry.magnification
    misses_mm = np.abs((geometry.source_z_mm - geometry.source_z_mm.mean())[:, None] + rises_mm)
    nearest_mm, reach_mm = misses_mm.min(axis=1), max(geometry.isocentre_row_mm, abs(geometry.feed_mm_per_turn) / 4)
    views = _thinned(np.flatnonzero(nearest_mm <= nearest_mm.min() + reach_mm), geometry)
    return views, live[misses_mm[views].argmin(axis=1)]


def _plane(measurements: Measurements, views: Indices, rows: Indices, radius_mm: float) -> Sinogram:
    whole = measurements.geometry
    own, at = _one_row(measurements, views, rows), np.arange(views.size)
    integrals = own.line_integrals(at)[:, 0]
    tilt_errors = np.zeros_like(integrals)
    if whole.rows > 1 or whole.is_helical:
        v_mm = whole.row_centres_mm[views, rows]
        heights_mm = whole.source_z_mm[views] + v_mm / whole.magnification
        strays_mm = np.abs(heights_mm - np.median(heights_mm))
        if not whole.is_parallel:
            strays_mm += np.abs(v_mm) * radius_mm / whole.source_to_detector_mm
        tilt_errors = strays_mm[:, None].astype(np.float32) * _slopes_per_mm(measurements, views, rows, integrals)
        if not whole.is_parallel:
            integrals *= np.cos(np.arctan(v_mm / whole.source_to_detector_mm), dtype=np.float32)[:, None]
    return Sinogram(
        geometry=own.geometry,
        integrals=integrals,
        counts=own.counts(at)[:, 0],
        primary=own.primary(at)[:, 0],
        dead=measurements.dead[rows] if whole.is_ideal else np.broadcast_to(own.dead, integrals.shape),
        tilt_errors=tilt_errors,
    )


def _slopes_per_mm(measurements: Measurements, views: Indices, rows: Indices, integrals: Floats) -> Floats:
    """How fast the line integrals change along z."""
    whole, live = measurements.geometry, _live_rows(measurements)
    if live.size == 1:  # nothing shows it, so the object is taken to change within its own width
        return integrals / np.float32(whole.columns * whole.isocentre_column_mm)
    others = live[np.abs(np.searchsorted(live, rows) - 1)]
    beside = _one_row(measurements, views, others).line_integrals(np.arange(views.size))[:, 0]
    return (integrals - beside) / np.asarray((rows - others) * whole.isocentre_row_mm, np.float32)[:, None]


def _one_row(measurements: Measurements, views: Indices, rows: Indices) -> Measurements:
    """One row of each view, with the noise and the scatter that were worked out for all."""
    scan, whole = measurements.scan, measurements.geometry
    chosen = row_reader(scan, views, rows[:, None])
    flat = chosen(scan.flat)
    least = np.float32(1e-3 / measurements.photons_per_count)  # a scan may have no view that is all zero
    own = Measurements(
        replace(
            scan,
            geometry=one_row_geometry(whole, views),
            grid=replace(scan.grid, shape=(1, 1, 1)),
            signal=np.maximum(chosen(scan.signal), least),
            flat=np.maximum(flat, least),
            scatter=None if scan.scatter is None else chosen(scan.scatter),
            photons_per_count=measurements.photons_per_count,
            beam=None,
            corrections=Corrections(),
        )
    )
    dead = measurements.dead[np.unique(rows)] if whole.is_ideal else flat.min(axis=0) <= 0
    own.dead = np.asarray(dead[:1] if dead.any(axis=0).all() else dead.any(axis=0, keepdims=True))
    own.scatter_fractions = np.broadcast_to(measurements.scatter_fractions, whole.views)[views]
    return own
