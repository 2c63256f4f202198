"""What makes the rays in air differ from the air scan, other than the tube's output: glare, lag and scatter.

Glare darkens the air beside the object, because the air scan holds glare too. Lag darkens the air that the object's
shadow has just left. Each is a sum of a few shapes, so one regression finds both. In it, each view has a free level,
and a smooth field of its own for the scatter.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.panel import blurred
from ctstudio.recon.self_calibration.readings.air_rays import (
    FEWEST_BINS,
    FEWEST_VIEWS_OF_AIR,
    NOISE_MARGIN,
    AirRays,
    BinnedReadings,
)
from ctstudio.recon.self_calibration.readings.air_regression import AirRegression
from ctstudio.recon.self_calibration.readings.panel_prior import (
    DECAYS_VIEWS,
    GLARE_WIDTHS,
    TERMS,
    PanelTerms,
    posterior,
    unseen_terms,
)

MOST_VIEWS, MOST_ROWS, MOST_BINS = 120, 8, 26_000  # that are fitted
# Scatter is a Gaussian process. Its reach is a share of the panel's longer side, and its size one of the air scan.
SCATTER_REACH, SCATTER_SHAPES = 0.2, 14
EVEN_SCATTER = 3.0  # the size of its even part, over that of the rest
SCATTER_SIZES = np.array([1e-5, 2e-4, 1e-3, 4e-3])
LIKELY_ENOUGH = 4.0  # a loss of log evidence
SCATTER_BOUND = 40.0  # the most scatter in air, over the size of its uneven part
MOST_SCATTER = 0.12  # in any air
MOST_MISFIT, MOST_UNEXPLAINED = 0.001, 0.12  # of clear air; of what glare and lag explain
SAME_LEVEL = 0.002
INDEPENDENT_VIEWS = 6  # the scatter of near views is alike, so that all count as only so many


@dataclass(frozen=True, kw_only=True, eq=False)
class AirFit:
    """The panel's terms, and what else the air shows, in shares of the air scan."""

    panel: PanelTerms
    level_sd: float = 0.0  # of the air's level, through the panel's terms
    has_scatter: bool = False
    most_scatter: float = MOST_SCATTER
    has_faint_matter: bool = False  # such as a couch or foam, among the rays that were taken for air


def fit_air(
    readings: BinnedReadings, rays: AirRays, done: Floats | None = None, *, starts_empty: bool = True
) -> AirFit:
    """Fit some of the views that see air. The terms `done` are out of the readings already.

    Faint matter darkens the air as glare does, but not in its shape, nor alike in all views. So where the fit is poor,
    only the better half of the views is used. If that fits poorly too, no glare and no lag is found.
    """
    done, views = np.zeros(TERMS) if done is None else done, np.flatnonzero(rays.has_air)
    fit, fitted, misfits = _fit_views(readings, rays, views, done, starts_empty)
    if not fit.has_faint_matter:
        return replace(fit, has_faint_matter=fit.has_scatter and _is_only_darkened(rays))
    misfits = np.interp(views, fitted, scipy.ndimage.uniform_filter1d(misfits, 3))
    fit = _fit_views(readings, rays, views[misfits <= np.median(misfits)], done, starts_empty)[0]
    return replace(fit, panel=unseen_terms() if fit.has_faint_matter else fit.panel, has_faint_matter=True)


def _is_only_darkened(rays: AirRays) -> bool:
    """Whether many views match the air scan, and the others are darker. Uneven air is then no sign of scatter."""
    darkest, *brightest = np.percentile(rays.levels[rays.has_air], [10, 80, 98])
    return bool(np.abs(brightest).max() < SAME_LEVEL + np.median(rays.noise) / 2 and darkest < -3 * SAME_LEVEL)


def _fit_views(
    readings: BinnedReadings, rays: AirRays, views: Indices, done: Floats, starts_empty: bool
) -> tuple[AirFit, Indices, Floats]:
    """The fit, the views that it used, and the squared misfit of each."""
    height, width = readings.signal.shape[1:]
    rows = np.s_[:: -(-height // MOST_ROWS)]
    views = views[np.count_nonzero(rays.is_air[views, rows], axis=(1, 2)) >= FEWEST_BINS]
    if views.size < FEWEST_VIEWS_OF_AIR:
        return AirFit(panel=unseen_terms()), views, np.zeros(views.size)
    views = views[:: -(-views.size // min(MOST_VIEWS, MOST_BINS // (len(range(height)[rows]) * width)))]
    outputs = np.exp(rays.levels).astype(np.float32)[:, None, None]

    def shadows(views: Indices | slice, rows: slice) -> Floats:
        """What the object takes from each bin. It is zero in air, whose noise would otherwise explain itself."""
        flat = np.broadcast_to(readings.flat, readings.signal.shape)[views, rows]
        is_dark = readings.logs[views, rows] < rays.levels[views, None, None] - NOISE_MARGIN * rays.noise[rows]
        return (readings.signal[views, rows] - outputs[views] * flat) * (is_dark & ~rays.is_air[views, rows])

    own = shadows(views, np.s_[:])
    shapes = [blurred(own, share * readings.side_mm, readings.pitches_mm, rows) for share in GLARE_WIDTHS]
    shapes += list(_histories(shadows(np.s_[:], rows), views, starts_empty))
    air = np.broadcast_to(readings.air, readings.signal.shape)[views, rows]
    is_air = rays.is_air[views, rows]
    regression = AirRegression(
        shapes=np.array(shapes) / (air * outputs[views]),
        scatter_shapes=_scatter_shapes(readings, rows)[:, None] * air.mean(axis=(1, 2), keepdims=True) / air,
        values=np.exp(readings.logs[views, rows]) / outputs[views] - 1,
        is_air=is_air,
        noise=rays.noise[rows],
    )
    logs = np.array([regression.log_evidence(size) for size in SCATTER_SIZES])
    size, largest = SCATTER_SIZES[logs.argmax()], SCATTER_SIZES[logs > logs.max() - LIKELY_ENOUGH].max()
    curvature, slope = regression.normal_equations(size * np.sqrt(max(views.size / INDEPENDENT_VIEWS, 1)))
    panel = posterior(curvature, slope + curvature @ done, readings.signal.shape[1:], readings.pitches_mm)
    misfit, misfits = regression.misfits(panel.shares - done, size)
    dimness = np.mean((air.mean(axis=(1, 2), keepdims=True) / air)[is_air])
    fit = AirFit(
        panel=panel,
        level_sd=float(np.sqrt(regression.mean_shapes @ panel.covariance @ regression.mean_shapes)),
        has_scatter=bool(logs.max() > logs[0] + LIKELY_ENOUGH * views.size),  # gains repeat in every view
        most_scatter=min(float(SCATTER_BOUND * largest * dimness), MOST_SCATTER),
        has_faint_matter=misfit > max(MOST_MISFIT, MOST_UNEXPLAINED * regression.effect(panel.shares)),
    )
    return fit, views, misfits


def _histories(frames: Floats, views: Indices, starts_empty: bool) -> Floats:
    """For each decay, the mean of the frames before each of the views."""
    decays = DECAYS_VIEWS.astype(np.float32)[:, None]
    by_age = (1 - np.exp(-1 / decays)) * np.exp(-np.minimum(np.arange(len(frames), dtype=np.float32) / decays, 25))
    weights = np.pad(by_age, [(0, 0), (1, 0)])[:, np.maximum(views[:, None] - np.arange(len(frames)), 0)]
    if not starts_empty:
        weights[..., 0] += 1 - weights.sum(axis=2)
    return np.tensordot(weights, frames, 1)


def _scatter_shapes(readings: BinnedReadings, rows: slice) -> Floats:
    """The main ``[shape, row, column]`` parts of a smooth field of unit size, each of which has a unit weight."""
    sides = []
    for count, pitch_mm, kept in zip(readings.signal.shape[1:], readings.pitches_mm, (rows, np.s_[:]), strict=True):
        places = (np.arange(count)[kept] - (count - 1) / 2) * pitch_mm / (SCATTER_REACH * readings.side_mm)
        centres = np.linspace(places[0] - 1, places[-1] + 1, 24)
        bumps = np.exp(-((places[:, None] - centres) ** 2))
        vectors, sizes, _ = np.linalg.svd(bumps / np.linalg.norm(bumps, axis=1, keepdims=True), full_matrices=False)
        sides.append((vectors * sizes).T[:SCATTER_SHAPES])
    shapes = (sides[0][:, None, :, None] * sides[1][:, None]).reshape(-1, sides[0].shape[1], sides[1].shape[1])
    shapes = shapes[np.argsort(-np.sum(shapes**2, axis=(1, 2)), kind="stable")[:SCATTER_SHAPES]]
    return np.concatenate([shapes, np.full_like(shapes[:1], EVEN_SCATTER)]).astype(np.float32)
