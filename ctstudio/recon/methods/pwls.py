"""Penalised weighted least squares: the likelihood's parabola about water-corrected line integrals."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.recon.iterative.likelihood import Likelihood
from ctstudio.recon.iterative.method import Model, Statistical
from ctstudio.recon.iterative.spectral_model import ITSELF, basis_model
from ctstudio.recon.methods.mono_sir import unhardened_model
from ctstudio.recon.study import Study


@dataclass(frozen=True, kw_only=True)
class Pwls(Statistical):
    """Fits water-corrected line integrals by weighted least squares. Needs no spectrum."""

    method = "pwls"
    title = "PWLS"
    solves_for = "attenuation"
    needs = "nothing"

    def _model(self, study: Study) -> Model:
        materials = study.material_model
        if materials is None:
            return replace(unhardened_model(study), likelihood=LeastSquares)
        per_mm = materials.reference.attenuation_per_mm(materials.spectrum.energies_kev)
        return Model(basis_model(ITSELF, per_mm[None], materials.spectrum), materials.linearisation, LeastSquares)


class LeastSquares(Likelihood):
    """½ Σ w (A u − length)², with w = (counts − scatter)² / counts, carried over to lengths."""

    def _compare(self, integrals: Floats, views: Indices, on_logs: bool) -> float:
        device, measurements = self.space.device, self.measurements
        self._watch_scatter(integrals, views)
        residuals_mm = device.download(integrals)[0] - measurements.by_views(self._lengths_mm, views)
        slopes = residuals_mm * measurements.by_views(self.information_per_mm2, views)
        integrals[0] = device.upload(slopes)
        return float(np.sum(slopes * residuals_mm, dtype=float)) / 2

    def _lengths_mm(self, views: Indices) -> Floats:
        return self._linearisation.length_mm(self.measurements.line_integrals(views))
