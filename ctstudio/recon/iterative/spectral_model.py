"""Attenuation as a few basis images with energy curves, summed over a few energies.

    signal = flat field · Σₑ weight(column, e) · exp(−Σₖ curveₖ(e) · [A bₖ(u)])

The unknown u is the attenuation, relative to a reference material, that the hardened beam
sees. It maps one to one onto the fitted quantity, and the data are nearly linear in it, so
one step size serves lung, bone and metal.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.backends.device import PiecewiseLinearBasis
from ctstudio.common.arrays import Floats
from ctstudio.physics.spectrum import DetectedSpectrum

RANK_TOLERANCE = 5e-4  # relative error of a line integral from dropping bases
MIXTURE_TOLERANCE = 1e-4  # the same for two energies, whose difference amplifies it
QUADRATURE_TOLERANCE = 2e-4  # the same from dropping energies
TRIAL_LINE_INTEGRALS = np.array([0.1, 0.3, 0.6, 1.0, 1.5, 2.2, 3.0, 4.0, 5.5, 7.0, 9.0])
ITSELF = PiecewiseLinearBasis(np.zeros(1, np.float32), np.ones((1, 1), np.float32))  # one basis: the unknown


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """One channel's beam: a few energies, their weights, and each basis image's attenuation at them."""

    energies_kev: Floats  # empty where the energy is not known
    curves_per_mm: Floats  # [basis, energy]
    spectral_weights: Floats  # [column, energy], or one row for all columns

    def weights_by_column(self, columns: int) -> Floats:
        """The ``[energy, column]`` weights, as `Readings` holds them."""
        return np.ascontiguousarray(np.broadcast_to(self.spectral_weights, (columns, self.spectral_weights.shape[1])).T)

    @property
    def typical_weights(self) -> Floats:
        """The weights of the least filtered column."""
        return self.spectral_weights[np.argmin(self.spectral_weights @ self.energies_kev)]


def piecewise_linear_model(
    corners: Floats, corners_per_mm: Floats, spectrum: DetectedSpectrum
) -> tuple[PiecewiseLinearBasis, SpectralModel]:
    """The model whose attenuation is zero at the first of `corners`, and `corners_per_mm` at the others."""
    lengths_mm = _trial_paths(corners_per_mm, spectrum)
    amounts, curves_per_mm = _fewest_bases(corners_per_mm, lengths_mm, spectrum.typical, RANK_TOLERANCE)
    return basis_through(corners, amounts), _on_few_energies(curves_per_mm, lengths_mm @ amounts, spectrum)


def mixture_model(per_mm: Floats, spectrum: DetectedSpectrum) -> tuple[Floats, SpectralModel]:
    """Bases that span ``[material, energy]`` curves, and each material's ``[material, basis]`` amounts of them."""
    order = np.argsort(per_mm @ spectrum.typical)
    lengths_mm = _trial_paths(per_mm[order], spectrum)[:, np.argsort(order)]
    amounts, curves_per_mm = _fewest_bases(per_mm, lengths_mm, spectrum.typical, MIXTURE_TOLERANCE)
    return amounts, _on_few_energies(curves_per_mm, lengths_mm @ amounts, spectrum)


def model_of_curves(curves_per_mm: Floats, spectrum: DetectedSpectrum) -> SpectralModel:
    """The model for bases whose ``[basis, energy]`` curves are given."""
    return _on_few_energies(curves_per_mm, _trial_paths(curves_per_mm, spectrum), spectrum)


def monoenergetic_model(per_mm: float) -> SpectralModel:
    return SpectralModel(np.zeros(0), np.full((1, 1), per_mm, np.float32), np.ones((1, 1), np.float32))


def basis_through(corners: Floats, amounts: Floats) -> PiecewiseLinearBasis:
    """Bases that are zero at the first of `corners`, and ``amounts[corner, basis]`` at the others."""
    slopes = np.diff(amounts, axis=0, prepend=0) / np.diff(corners)[:, None]
    changes = np.ascontiguousarray(np.diff(slopes, axis=0, prepend=0).T, np.float32)
    return PiecewiseLinearBasis(knees=corners[:-1].astype(np.float32), changes=changes)


def _on_few_energies(curves_per_mm: Floats, trial_integrals: Floats, spectrum: DetectedSpectrum) -> SpectralModel:
    kept, factors = _fewest_energies(trial_integrals @ curves_per_mm, spectrum.spectral_weights)
    weights = spectrum.spectral_weights[:, kept] * factors
    return SpectralModel(
        energies_kev=spectrum.energies_kev[kept],
        curves_per_mm=np.ascontiguousarray(curves_per_mm[:, kept], np.float32),
        spectral_weights=(weights / weights.sum(axis=1, keepdims=True)).astype(np.float32),
    )


def _trial_paths(corners_per_mm: Floats, spectrum: DetectedSpectrum) -> Floats:
    """Return ``[path, corner]`` lengths: each corner alone, and after an equal depth of the lightest."""
    hardened = spectrum.behind(corners_per_mm[0] * 3 / (corners_per_mm[0] @ spectrum.typical))
    unit_paths_mm = np.diag(1 / (corners_per_mm @ hardened))
    mixes_mm = np.vstack([unit_paths_mm, (unit_paths_mm + unit_paths_mm[0]) / 2])
    return np.vstack([mixes_mm * depth for depth in TRIAL_LINE_INTEGRALS])


def _fewest_bases(
    corners_per_mm: Floats, lengths_mm: Floats, spectral_weights: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Factor ``[corner, energy]`` into amounts ``[corner, basis]`` and curves ``[basis, energy]``."""
    passed = spectral_weights * np.exp(-lengths_mm @ corners_per_mm)
    exact = -np.log(passed.sum(axis=1))
    importance = np.sqrt((passed / passed.sum(axis=1, keepdims=True)).mean(axis=0))
    sizes = np.linalg.norm(corners_per_mm * importance, axis=1, keepdims=True)
    directions = np.linalg.svd(corners_per_mm * importance / sizes, full_matrices=False)[0]
    for rank in range(1, directions.shape[1] + 1):
        kept = directions[:, :rank]
        amounts, curves_per_mm = kept * sizes / sizes.min(), kept.T @ (corners_per_mm / sizes) * sizes.min()
        exponents = lengths_mm @ amounts @ curves_per_mm
        if exponents.min() >= 0 and np.abs(np.log(np.exp(-exponents) @ spectral_weights) / exact + 1).max() < tolerance:
            break
    return amounts, curves_per_mm


def _fewest_energies(exponents: Floats, spectral_weights: Floats) -> tuple[list[int], Floats]:
    """Pick energies one by one, with non-negative weights that reproduce every trial path."""
    columns = spectral_weights[
        np.argsort(spectral_weights[:, 0])[
            np.linspace(0, len(spectral_weights) - 1, min(len(spectral_weights), 5)).astype(int)
        ]
    ]
    exponents = np.vstack([np.zeros(exponents.shape[1]), exponents])
    passed = (columns[:, None] * np.exp(-exponents)).reshape(-1, spectral_weights.shape[1])
    signal = passed.sum(axis=1)
    allowed = QUADRATURE_TOLERANCE * np.maximum(-np.log(signal), TRIAL_LINE_INTEGRALS[0]) / 2
    system, wanted = passed / (signal * allowed)[:, None], 1 / allowed
    norms = np.maximum(np.linalg.norm(system, axis=0), 1e-300)
    system /= norms
    kept: list[int] = []
    residual = wanted
    for _ in range(4 * spectral_weights.shape[1]):
        kept = sorted({*kept, int(np.argmax(residual @ system))})
        factors = scipy.optimize.nnls(system[:, kept], wanted, maxiter=100 * len(kept))[0]
        residual = wanted - system[:, kept] @ factors
        kept, factors = [energy for energy, factor in zip(kept, factors, strict=True) if factor], factors[factors > 0]
        if np.abs(residual).max() < 1:
            return kept, factors / norms[kept]
    return list(range(spectral_weights.shape[1])), np.ones(spectral_weights.shape[1])
