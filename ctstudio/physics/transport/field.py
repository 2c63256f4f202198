"""The scatter of a whole scan, from photons that are followed in some of its views.

Scatter is smooth. So it is tallied in large bins, and then smoothed and interpolated across the panel and in angle.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import in_ranges, thread_count
from ctstudio.core.beam import AntiScatterGrid, Beam
from ctstudio.core.geometry import Geometry
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.physics.transport.interactions import interactions
from ctstudio.physics.transport.medium import Medium, voxels_of
from ctstudio.physics.transport.panel import panel_in_view, response_of
from ctstudio.physics.transport.source import emission_of
from ctstudio.physics.transport.tracking import View, view_tally

SMOOTHING_RAD = 0.045  # σ on the panel, as seen from the object: about the width of Rayleigh's peak
SPREAD_WIDTHS = (1.0, 2.0)  # of that, for the narrow tally and the broad one
MOST_SMOOTHING = 0.25  # of the panel's longer side
BINS_A_SIGMA, MARGIN_BINS = 2, 2
SMOOTHING_STEPS = 1.0  # σ in angle, in the steps between the views that are followed
HISTORIES_A_REPORT = 20_000  # on each thread


@dataclass(frozen=True, kw_only=True, eq=False)
class Irradiation:
    """A scan as the transport needs it: where the photons go, how many they are, and how they are detected.

    `air` is the air scan on the cells of the geometry's `ScatterGrid`, ``[view, row, column]``, where one view may
    stand for all. The beam is taken to end at the detector's edges, or `margins_mm` beyond them: before the first row,
    after the last, and likewise for the columns.
    """

    geometry: Geometry
    beam: Beam
    air: Floats
    margins_mm: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How finely the scatter is sampled."""

    histories: int  # in each view that is followed
    step_deg: float  # between those views
    seed: int = 0


def scatter_field(
    medium: Medium, irradiation: Irradiation, grids: Sequence[AntiScatterGrid | None], effort: Effort
) -> Generator[float, None, Floats]:
    """Yield the share done, and return the scatter behind each of `grids`, as ``[grid, view, row, column]``.

    It lies on the same cells as the air scan, and has its unit. Each view has random numbers and a tally of its own,
    so the result is the same on any number of threads.
    """
    geometry, cells = irradiation.geometry, ScatterGrid(irradiation.geometry)
    sides_mm = [float(edges_mm[-1] - edges_mm[0]) for edges_mm in cells.edges_mm]
    sigma_mm = min(SMOOTHING_RAD * geometry.air_gap_mm, MOST_SMOOTHING * max(sides_mm))
    bins = [_bin_centres_mm(side_mm, sigma_mm) for side_mm in sides_mm]
    height_mm, width_mm = (size_mm * centres_mm.size for centres_mm, size_mm in bins)
    up, across = (
        np.array([smoother(_middles(edges_mm)[:, None] - centres_mm, width * sigma_mm) for width in SPREAD_WIDTHS])
        for edges_mm, (centres_mm, _) in zip(cells.edges_mm, bins, strict=True)
    )
    view_at = _ViewMaker(medium.trimmed(), irradiation, grids, cells)
    followed = spread_views(geometry, effort.step_deg)
    # Each view's output is taken out before the views are smoothed, since it may change at a stroke.
    outputs = np.broadcast_to(irradiation.air.mean(axis=(1, 2)), geometry.views)

    def follow(view: int) -> Floats:
        seed = effort.seed * geometry.views + view
        tally = view_tally(view_at(view, width_mm, height_mm), (up.shape[2], across.shape[2]), effort.histories, seed)
        return np.sum(up[:, None] @ tally @ across[:, None].swapaxes(2, 3), axis=0) / outputs[view]

    frames: list[Floats] = []
    batch = thread_count() * max(1, HISTORIES_A_REPORT // effort.histories)
    while views := followed[len(frames) :][:batch].tolist():
        parts = in_ranges(lambda start, stop: list(map(follow, views[start:stop])), len(views), per_thread=batch)
        frames += [frame for part in parts for frame in part]
        yield len(frames) / followed.size
    field = _in_every_view(np.array(frames), geometry, followed, effort.step_deg)
    return np.moveaxis(field, 1, 0) * outputs[:, None, None].astype(np.float32)


class _ViewMaker:
    """Makes the `View` of each view of a scan."""

    def __init__(
        self, medium: Medium, irradiation: Irradiation, grids: Sequence[AntiScatterGrid | None], cells: ScatterGrid
    ) -> None:
        beam, self._geometry = irradiation.beam, irradiation.geometry
        below_mm, above_mm, before_mm, after_mm = irradiation.margins_mm
        rows, self._row_edges_mm = _with_margins(cells.edges_mm[0], below_mm, above_mm)
        columns, self._column_edges_mm = _with_margins(cells.edges_mm[1], before_mm, after_mm)
        self._air = np.maximum(irradiation.air[:, rows[:, None], columns], 0)
        bowtie_mm = cells.column_means(beam.bowtie.thickness_mm if beam.bowtie else np.zeros(self._geometry.columns))
        self._tables = interactions(medium.materials, beam.highest_kev)
        self._voxels, self._response = voxels_of(medium, self._tables), response_of(beam, grids)
        self._emission = emission_of(beam, grids, bowtie_mm[columns], medium.depth_mm)

    def __call__(self, view: int, width_mm: float, height_mm: float) -> View:
        return View(
            tables=self._tables,
            voxels=self._voxels,
            emission=self._emission,
            response=self._response,
            panel=panel_in_view(self._geometry, view, width_mm, height_mm),
            air=np.ascontiguousarray(self._air[min(view, len(self._air) - 1)], float),
            row_edges_mm=self._row_edges_mm + self._geometry.row_offset_mm[view],
            column_edges_mm=self._column_edges_mm + self._geometry.column_offset_mm[view],
        )


def _middles(edges_mm: Floats) -> Floats:
    return (edges_mm[1:] + edges_mm[:-1]) / 2


def _with_margins(edges_mm: Floats, before_mm: float, after_mm: float) -> tuple[Indices, Floats]:
    """Go on with cells like the outermost. Return the cell that each one repeats, and all the edges."""
    size_mm = float(np.diff(edges_mm).max())
    before, after = (math.ceil(margin_mm / size_mm) for margin_mm in (before_mm, after_mm))
    earlier_mm = edges_mm[0] - np.linspace(before_mm, 0, before, endpoint=False)
    later_mm = edges_mm[-1] + np.linspace(after_mm, 0, after, endpoint=False)[::-1]
    return np.pad(np.arange(edges_mm.size - 1), (before, after), "edge"), np.r_[earlier_mm, edges_mm, later_mm]


def _bin_centres_mm(side_mm: float, sigma_mm: float) -> tuple[Floats, float]:
    """The middles of the tally's bins along one side of the panel, and their size. They reach beyond its ends."""
    size_mm = sigma_mm / BINS_A_SIGMA
    count = math.ceil(side_mm / size_mm) + 2 * MARGIN_BINS
    return (np.arange(count) - (count - 1) / 2) * size_mm, size_mm


def smoother(offsets: Floats, sigma: float) -> Floats:
    """``[wanted, known]`` weights of a parabola that is fitted about each wanted place, in a Gaussian window.

    `offsets` are the distances from the known places to the wanted ones. Unlike a blur, this keeps peaks and slopes.
    """
    scaled = offsets / sigma
    window = np.exp(np.min(scaled**2, axis=1, keepdims=True) / 2 - scaled**2 / 2)
    powers = scaled[..., None] ** np.arange(3)
    moments = np.einsum("wk,wki,wkj->wij", window, powers, powers) + np.diag([0, 1e-4, 1e-3])
    return np.einsum("wi,wki,wk->wk", np.linalg.inv(moments)[:, 0], powers, window)


def _travel_deg(geometry: Geometry) -> Floats:
    """Each view's place along the source's path."""
    return np.unwrap(geometry.angles_deg, period=360.0) if geometry.is_helical else geometry.angles_deg % 360


def spread_views(geometry: Geometry, step_deg: float) -> Indices:
    """Views about `step_deg` apart, with those at the ends of each arc among them."""
    travel_deg = _travel_deg(geometry)
    order = np.argsort(travel_deg, kind="stable")
    chosen = []
    for arc in np.split(order, np.flatnonzero(np.diff(travel_deg[order]) > step_deg) + 1):
        first_deg, last_deg = travel_deg[arc[[0, -1]]]
        wanted_deg = np.linspace(first_deg, last_deg, math.ceil((last_deg - first_deg) / step_deg) + 1)
        chosen.append(arc[np.rint(np.interp(wanted_deg, travel_deg[arc], np.arange(arc.size))).astype(int)])
    return np.unique(np.concatenate(chosen))


def _in_every_view(frames: Floats, geometry: Geometry, followed: Indices, step_deg: float) -> Floats:
    """Interpolate the logarithm, since the scatter behind a pelvis changes tenfold in a quarter of a turn."""
    logs = np.log(np.maximum(frames, 1e-3 * frames.mean(axis=(1, 2, 3), keepdims=True) + 1e-20))
    logs = logs.reshape(len(frames), -1).astype(np.float32)
    travel_deg, field = _travel_deg(geometry), np.empty((geometry.views, *frames.shape[1:]), np.float32)
    for views in np.array_split(np.arange(geometry.views), math.ceil(geometry.views / 256)):
        offsets_deg = travel_deg[views, None] - travel_deg[followed]
        offsets_deg = offsets_deg if geometry.is_helical else (offsets_deg + 180) % 360 - 180
        weights = smoother(offsets_deg, SMOOTHING_STEPS * step_deg).astype(np.float32)
        field[views] = np.exp(weights @ logs).reshape(-1, *frames.shape[1:])
    return field
