"""Robust least squares over the air of some views, with terms of no interest for each view and for each bin."""

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.recon.self_calibration.readings.panel_prior import TERMS, broad_precision, not_negative

INDEPENDENT_BINS = 300  # errors of the model are smooth, so that all the bins count as only so many
FIRST_MISFIT, LEAST_MISFIT = 0.001, 5e-5  # shares of the air scan
FIRST_SCATTER_SIZE = 0.001
LASTING, STILL = 0.25, 0.9  # of the views, in which a bin sees air; the same, as the mean beside a still shadow
OUTLIER = 3.0  # standard deviations, at which a bin has half of its weight
NEGLIGIBLE_GAINS = 0.5  # their variance, over that of a bin's mean through the views


class AirRegression:
    """The values are fitted by `shapes` that all views share. Both kinds of shape are ``[shape, view, row, column]``.

    Each view has its own level and its own mix of `scatter_shapes`, and each bin its own gain.
    """

    def __init__(self, shapes: Floats, scatter_shapes: Floats, values: Floats, is_air: Mask, noise: Floats) -> None:
        self._is_air = is_air
        # Only the air is kept: each view's comes first, and then as much else as makes the views equally long.
        by_view = is_air.reshape(len(is_air), -1)
        self._bins = np.argsort(~by_view, axis=1, kind="stable")[:, : by_view.sum(axis=1).max()]
        self._kept = self._bins + np.arange(len(is_air))[:, None] * by_view.shape[1]
        entries = (*shapes, *scatter_shapes, np.ones_like(values), values)
        self._entries = np.stack([entry.take(self._kept) for entry in entries], axis=1, dtype=float)
        self.mean_shapes = shapes[:, is_air].mean(axis=1)

        self._weigh(is_air / (noise**2 + FIRST_MISFIT**2))
        self._noise, residuals = noise, self._residuals()
        variances = noise**2 + max(_shared(residuals, self._weights), LEAST_MISFIT**2)
        self._weigh(is_air / variances / (1 + (residuals**2 / (variances * OUTLIER**2)) ** 2))

    def log_evidence(self, scatter_size: float) -> float:
        left, _, precisions = self._without_views(scatter_size)
        precision, slope = left[:TERMS, :TERMS] + broad_precision(), left[:TERMS, -1]
        terms = not_negative(precision, slope)  # or a negative glare would pass for scatter
        misfit = left[-1, -1] - 2 * terms @ slope + terms @ precision @ terms
        return float(-(misfit + np.linalg.slogdet(precisions)[1].sum() + np.linalg.slogdet(precision)[1]) / 2)

    def normal_equations(self, scatter_size: float) -> tuple[Floats, Floats]:
        """The curvature and the slope of half the χ² of the shared shapes, once all else is fitted."""
        weights, residuals = self._weights, self._residuals()
        by_bin = weights.sum(axis=0)
        gains = np.sum(weights * residuals, axis=0) / np.maximum(by_bin, 1e-30)
        residuals -= gains
        # The weights allow for the gains as if those were noise. This share of that is left without them.
        count, bins = self._is_air.sum(), np.count_nonzero(by_bin)
        noise_share = float(np.clip(np.sum(weights * residuals**2) / max(count - bins, count / 2), 0, 1))
        noise_share = max(noise_share, LEAST_MISFIT**2 * weights.sum() / count)
        gain_variance = (np.sum(by_bin * gains**2) - noise_share * bins) / by_bin.sum()
        scatter_size /= np.sqrt(noise_share)
        left, fits, precisions = self._without_views(scatter_size)
        if gain_variance > NEGLIGIBLE_GAINS * noise_share * bins / by_bin.sum():
            left -= self._explained_by_gains(gain_variance / noise_share, scatter_size, fits, precisions)
        misfit = max(_shared(residuals, weights), LEAST_MISFIT**2)
        left /= noise_share + misfit * weights.sum() / INDEPENDENT_BINS
        return left[:TERMS, :TERMS], left[:TERMS, -1]

    def misfits(self, terms: Floats, scatter_size: float) -> tuple[float, Floats]:
        """The root mean square of what the terms leave beyond noise and gains, and its square in each view."""
        weights = self._is_air / (self._noise**2 + FIRST_MISFIT**2)
        residuals = self._residuals(terms, min(scatter_size, FIRST_SCATTER_SIZE))
        # Gains that were mended in part are alike in neighbours. Unlike faint matter, they stay through the views.
        # So does a wrap of foam, though, if the shadow hardly moves.
        counts = self._is_air.sum(axis=0)
        if counts[counts > 0].mean() < STILL * len(residuals):
            is_lasting = counts > LASTING * len(residuals)
            residuals -= self._is_air * residuals.sum(axis=0) / np.maximum(counts, 1) * is_lasting
        variance = np.sum(weights * residuals**2) / weights.sum()
        by_chance = 2 * variance / np.sqrt(max(np.count_nonzero(self._is_air.any(axis=0)), self._is_air.sum() / 4))
        by_view = np.sum(residuals[..., 1:] * residuals[..., :-1], axis=(1, 2)) / self._is_air.sum(axis=(1, 2))
        return float(np.sqrt(max(_shared(residuals, weights) - by_chance, 0))), by_view

    def effect(self, terms: Floats) -> float:
        """The root mean square of what the terms explain within a view."""
        weights, fitted = self._is_air.take(self._kept), terms @ self._entries[:, :TERMS]
        fitted -= np.sum(weights * fitted, axis=1, keepdims=True) / np.maximum(weights.sum(axis=1, keepdims=True), 1)
        return float(np.sqrt(np.sum(weights * fitted**2) / weights.sum()))

    def _weigh(self, weights: Floats) -> None:
        self._weights, self._weighted = weights, self._entries * weights.take(self._kept)[:, None]
        self._products = self._weighted @ self._entries.swapaxes(1, 2)

    def _own_sds(self, scatter_size: float) -> Floats:
        return np.r_[np.full(self._entries.shape[1] - TERMS - 2, scatter_size), 1.0]

    def _without_views(self, scatter_size: float) -> tuple[Floats, Floats, Floats]:
        """The entries' products that the views' own terms leave, those terms' fit to each entry, and its precision."""
        sds = self._own_sds(scatter_size)
        scaled = self._products[:, TERMS:-1] * sds[:, None]
        precisions = scaled[:, :, TERMS:-1] * sds + np.eye(sds.size)
        fits = np.linalg.inv(precisions) @ scaled
        left = self._products.sum(axis=0) - np.tensordot(scaled, fits, ([0, 1], [0, 1]))
        return left, fits * sds[:, None], precisions

    def _residuals(self, terms: Floats | None = None, scatter_size: float = FIRST_SCATTER_SIZE) -> Floats:
        """What the terms leave, or else a free fit. The gains are still in it."""
        left, fits, _ = self._without_views(scatter_size)
        if terms is None:
            terms = np.linalg.solve(left[:TERMS, :TERMS] + broad_precision(), left[:TERMS, -1])
        mix = np.zeros(self._entries.shape[:2])
        mix[:, :TERMS], mix[:, -1] = -terms, 1
        mix[:, TERMS:-1] = -fits @ mix[0]
        residuals = np.zeros(self._is_air.shape)
        residuals.put(self._kept, mix[:, None] @ self._entries)
        return residuals * self._is_air

    def _explained_by_gains(self, variance: float, scatter_size: float, fits: Floats, precisions: Floats) -> Floats:
        """What the bins' gains take from the products, by Woodbury's identity."""
        used, places = np.unique(self._bins, return_inverse=True)
        spread = np.zeros((len(self._bins), used.size, self._entries.shape[1]))  # [view, bin, entry]
        spread[np.arange(len(spread))[:, None], places.reshape(self._bins.shape)] = self._weighted.swapaxes(1, 2)
        own = spread[..., TERMS:-1]
        sums = spread.sum(axis=0) - np.tensordot(own, fits, ([0, 2], [0, 1]))
        roots = np.linalg.inv(np.linalg.cholesky(precisions)) * self._own_sds(scatter_size)
        taken = (roots @ own.swapaxes(1, 2)).reshape(-1, used.size)
        precision = np.diag(self._weights.sum(axis=0).take(used) + 1 / variance) - taken.T @ taken
        return np.asarray(sums.T @ scipy.linalg.solve(precision, sums, assume_a="pos", check_finite=False))


def _shared(residuals: Floats, weights: Floats) -> float:
    """The covariance of neighbours, who share a misfit and not their noise."""
    pairs = np.minimum(weights[..., 1:], weights[..., :-1])
    return float(np.sum(pairs * residuals[..., 1:] * residuals[..., :-1]) / max(pairs.sum(), 1e-30))
