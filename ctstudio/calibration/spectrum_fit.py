"""A smooth, positive spectrum and a scatter fraction that explain transmission through known materials.

    transmission = (1 − f) · Σₑ w(e) · exp(−Σₘ μₘ(e) · Lₘ) + f

Here w is the spectral weight at energy e, f the scatter fraction, and Lₘ the ray's length in material m.
Many spectra give nearly the same curve. So the fit starts from a tube's, may add or remove
aluminium freely, and pays for any further change of shape and for scatter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import LARGEST_SCATTER_FRACTION, PhotonSpectrum
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material

DATA_SD = 0.003  # of a mean line integral: what segmentation and detector leave unexplained
SHAPE_TERMS = 4
SHAPE_SD = 0.3  # of the logarithm of the spectrum, for each term
ALUMINIUM_SD_MM = 10.0
SCATTER_SD = 0.02
MASS_SD = 0.003  # of the mass along every ray


@dataclass(frozen=True, eq=False)
class TransmissionCurve:
    """Measured line integrals against path lengths in known materials, as means over groups of similar rays."""

    materials: Sequence[Material]
    lengths_mm: Floats  # [group, material]
    bowtie_mm: Floats
    scatter_scale: Floats  # the forward scatter of the rays' views, over the scan's mean; zero for a narrow beam
    line_integral: Floats
    noise: Floats  # the standard error of `line_integral`


@dataclass(frozen=True, eq=False)
class SpectrumFit:
    """A fitted spectrum and scatter fraction, with the residuals and the uncertainty of the fit."""

    spectrum: PhotonSpectrum
    scatter_fraction: float
    rms_residual: float
    cost: float
    line_integral: Floats  # for each group
    # A row for each independent way in which the data let the spectrum's logarithm vary, by one standard deviation.
    uncertainty_modes: Floats
    determined: float  # how many of the shape's parameters the data fix, rather than the tube model

    def standard_deviation(self, figure: Callable[[Floats], Floats]) -> Floats:
        """The standard deviation of a figure that follows from the spectral weights."""
        logs, nudge = np.log(self.spectrum.photons), 1e-3
        moved = [figure(scipy.special.softmax(logs + nudge * mode)) for mode in self.uncertainty_modes]
        return np.linalg.norm(np.subtract(moved, figure(self.spectrum.photons)), axis=0) / nudge


def fit_spectrum(curve: TransmissionCurve, prior: PhotonSpectrum, bowtie: Material | None) -> SpectrumFit:
    """Fit the spectrum and the scatter fraction to `curve` by least squares, regularised towards `prior`."""
    energies_kev = prior.energies_kev
    filtered = np.outer(curve.bowtie_mm, bowtie.attenuation_per_mm(energies_kev)) if bowtie else np.zeros((1, 1))
    attenuated = filtered + curve.lengths_mm @ attenuation_table(curve.materials, energies_kev)
    span = 2 * (energies_kev - energies_kev[0]) / max(float(np.ptp(energies_kev)), 1.0) - 1
    aluminium_per_mm = find_material("Al").attenuation_per_mm(energies_kev)
    # Capped, or taking aluminium away would raise the prior's empty soft end without limit.
    aluminium_per_mm = np.minimum(aluminium_per_mm, aluminium_per_mm[np.argmax(np.cumsum(prior.photons) > 1e-3)])
    changes = np.column_stack([-aluminium_per_mm, np.polynomial.legendre.legvander(span, SHAPE_TERMS)[:, 1:]])
    prior_sds = np.array([ALUMINIUM_SD_MM, *[SHAPE_SD] * SHAPE_TERMS, SCATTER_SD])
    errors = np.hypot(curve.noise, DATA_SD) * np.sqrt(max(curve.noise.size / 64, 1.0))

    def log_photons(parameters: Floats) -> Floats:
        return np.log(prior.photons) + changes @ parameters[:-1]

    def misfit(parameters: Floats) -> Floats:
        logs = log_photons(parameters)
        passed = np.exp(
            scipy.special.logsumexp(logs - attenuated, axis=1) - scipy.special.logsumexp(logs - filtered, axis=1)
        )
        scatter = np.minimum(parameters[-1] * curve.scatter_scale, LARGEST_SCATTER_FRACTION)
        return -np.log((1 - scatter) * passed + scatter + 1e-30) - curve.line_integral

    free = np.full(prior_sds.size - 1, np.inf)
    best = scipy.optimize.least_squares(
        lambda parameters: np.concatenate([misfit(parameters) / errors, parameters / prior_sds]),
        x0=np.append(np.zeros(free.size), 1e-4),
        bounds=(np.append(-free, 0.0), np.append(free, LARGEST_SCATTER_FRACTION)),
        x_scale=prior_sds,
    )
    # The data count for less where they scatter more than expected, and share one error in density and length.
    weight = 1 / max(float(np.sqrt(np.mean((misfit(best.x) / errors) ** 2))), 1.0)
    slopes = np.column_stack([best.jac[: errors.size], curve.line_integral / errors]) * weight
    shape = np.linalg.inv(slopes.T @ slopes + np.diag(np.append(prior_sds, MASS_SD) ** -2))[:-2, :-2]
    photons = np.maximum(scipy.special.softmax(log_photons(best.x)), 1e-300)
    return SpectrumFit(
        spectrum=PhotonSpectrum(energies_kev=energies_kev, photons=photons),
        line_integral=misfit(best.x) + curve.line_integral,
        uncertainty_modes=(changes @ np.linalg.cholesky(shape)).T,
        determined=float(np.sum(1 - np.diag(shape) / prior_sds[:-1] ** 2)),
        scatter_fraction=round(float(best.x[-1]), 7),
        rms_residual=float(np.sqrt(np.average(misfit(best.x) ** 2, weights=errors**-2))),
        cost=float(best.cost),
    )
