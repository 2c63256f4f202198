"""The glare and the lag that panels are likely to have, and what a fit makes of that.

The terms are the shares of a few Gaussians and of a few decays. The air shows the middle ones best. The others
follow from them by the usual shapes, as far as the data allow.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.common.arrays import Floats

GLARE_WIDTHS = 0.011 * 2.0 ** np.arange(7)  # σ, as shares of the panel's longer side
DECAYS_VIEWS = np.array([1.0, 3.0, 9.0, 27.0, 81.0])
TERMS = GLARE_WIDTHS.size + DECAYS_VIEWS.size
GLARE, LAG = np.s_[: GLARE_WIDTHS.size], np.s_[GLARE_WIDTHS.size :]

# Glare falls off as (1 + r² / (power · core²)) ** -power. Light that spreads through a slab has a power of 1.5, and a
# high power gives a Gaussian.
CORES = 0.0065 * 2.0 ** np.arange(0, 4.5, 0.5)
POWERS, POWER_CHANCES = (1.25, 1.5, 2.0, 3.5, 8.0), (0.25, 0.5, 0.17, 0.05, 0.03)
LAG_SHAPE = np.array([0.25, 0.25, 0.23, 0.22, 0.05])
GLARE_SD, LAG_SD = 0.06, 0.035  # of the whole share, where there is any
GLARE_SHAPE_SD, LAG_SHAPE_SD = 0.15, 0.6  # of each term, as a part of that term
LEAST_STRAY = 0.01  # of the whole share, which counts as added to each term for that
PRIOR_CHANCE = 0.3  # of each
SURE = 1e3  # the odds at which one is taken to be there
LEAST_SHARE, LARGEST_SHARE = 0.005, 0.3


@dataclass(frozen=True, eq=False)
class PanelTerms:
    """The terms, and the covariance of their errors. Those that the data do not ask for are zero."""

    shares: Floats
    covariance: Floats

    def sd(self, part: slice) -> float:
        return float(np.sqrt(self.covariance[part, part].sum()))


def unseen_terms() -> PanelTerms:
    """What is known with no ray in air."""
    variances = [
        np.full((size, size), (sd / size) ** 2)
        for size, sd in ((GLARE_WIDTHS.size, GLARE_SD), (DECAYS_VIEWS.size, LAG_SD))
    ]
    return PanelTerms(np.zeros(TERMS), PRIOR_CHANCE * scipy.linalg.block_diag(*variances))


def broad_precision() -> Floats:
    return np.eye(TERMS) / LAG_SD**2


def posterior(curvature: Floats, slope: Floats, shape: tuple[int, ...], pitches_mm: tuple[float, float]) -> PanelTerms:
    """Weigh the usual shapes, and the chance that there is no glare or no lag, by the normal equations of a fit."""
    families = _glare_families(shape, pitches_mm)
    shapes = np.zeros((len(families), TERMS, 2))
    shapes[:, GLARE, 0], shapes[:, LAG, 1] = families, LAG_SHAPE
    # The whole shares say how far single terms may stray from each shape.
    across = shapes.swapaxes(1, 2)
    wholes = np.linalg.solve(across @ curvature @ shapes + np.diag([GLARE_SD**-2, LAG_SD**-2]), across @ slope[:, None])
    strays = (shapes + LEAST_STRAY * np.repeat(np.eye(2), [GLARE_WIDTHS.size, DECAYS_VIEWS.size], axis=0)) @ (
        np.maximum(wholes, 0) * [[GLARE_SHAPE_SD], [LAG_SHAPE_SD]]
    )
    roots = np.concatenate([shapes * [GLARE_SD, LAG_SD], strays * np.eye(TERMS)], axis=2)

    cases = {}
    for has in itertools.product((False, True), repeat=2):
        is_free = np.repeat(has, [GLARE_WIDTHS.size, DECAYS_VIEWS.size])
        log_evidence, mean, covariance = _mixed_fit(curvature, slope, roots * is_free[:, None])
        for part in itertools.compress((GLARE, LAG), has):  # only the positive half of each prior is possible
            log_evidence += scipy.special.log_ndtr(mean[part].sum() / np.sqrt(covariance[part, part].sum()))
            log_evidence += np.log(2 * PRIOR_CHANCE / (1 - PRIOR_CHANCE))
        cases[has] = log_evidence, mean, covariance
    logs, means, covariances = map(np.array, zip(*cases.values(), strict=True))
    chances = scipy.special.softmax(logs)
    chosen = tuple(
        bool(
            chances @ np.array(list(cases))[:, at] > 1 - 1 / SURE and chances @ means[:, part].sum(axis=1) > LEAST_SHARE
        )
        for at, part in enumerate((GLARE, LAG))
    )
    _, mean, covariance = cases[chosen]
    precision = np.linalg.inv(covariance + 1e-12 * np.eye(TERMS))
    shares = not_negative(precision, precision @ mean) * (mean != 0)
    for part in (GLARE, LAG):
        shares[part] *= LARGEST_SHARE / max(shares[part].sum(), LARGEST_SHARE)
    return PanelTerms(shares, _about(shares, chances, means, covariances))


def not_negative(precision: Floats, slope: Floats) -> Floats:
    """The likeliest terms of which none is negative."""
    scales = np.diag(precision) ** -0.5
    root = np.linalg.cholesky(precision * np.outer(scales, scales) + 1e-9 * np.eye(slope.size))
    return scales * scipy.optimize.nnls(root.T, np.linalg.solve(root, slope * scales), maxiter=1000)[0]


def _glare_families(shape: tuple[int, ...], pitches_mm: tuple[float, float]) -> Floats:
    """Each likely point spread function as shares of the Gaussians, which add up to one on this panel."""
    widths_mm, areas = GLARE_WIDTHS[:, None] * np.multiply(shape, pitches_mm).max(), np.ones(GLARE_WIDTHS.size)
    for count, pitch_mm in zip(shape, pitches_mm, strict=True):
        areas *= np.exp(-(((np.arange(count) - count // 2) * pitch_mm / widths_mm) ** 2) / 2).sum(axis=1)
    cores, powers = np.array(list(itertools.product(CORES, POWERS))).T[..., None]
    shares = areas * GLARE_WIDTHS ** (-2 * powers) * np.exp(-powers * (cores / GLARE_WIDTHS) ** 2 / 2)
    return np.asarray(shares / shares.sum(axis=1, keepdims=True))


def _mixed_fit(curvature: Floats, slope: Floats, roots: Floats) -> tuple[float, Floats, Floats]:
    """The log evidence, the mean and the covariance, where each family's prior covariance has these roots."""
    across = roots.swapaxes(1, 2)
    precisions = across @ curvature @ roots + np.eye(roots.shape[2])
    covariances = roots @ np.linalg.solve(precisions, across)
    means = covariances @ slope
    logs = (means @ slope - np.linalg.slogdet(precisions)[1]) / 2 + np.log(np.tile(POWER_CHANCES, CORES.size))
    chances = scipy.special.softmax(logs)
    mean = chances @ means
    return float(scipy.special.logsumexp(logs)), mean, _about(mean, chances, means, covariances)


def _about(centre: Floats, chances: Floats, means: Floats, covariances: Floats) -> Floats:
    return np.tensordot(chances, covariances, 1) + (means - centre).T * chances @ (means - centre)
