"""Penalised weighted least squares: the likelihood's parabola about water-corrected line integrals."""

from dataclasses import dataclass

from ctstudio.recon.iterative.data_term import WeightedLeastSquaresTerm
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.spectral_model import ITSELF, model_of_curves
from ctstudio.recon.methods.mono_sir import unhardened_model
from ctstudio.recon.methods.statistical import Statistical
from ctstudio.recon.option_docs import documented
from ctstudio.recon.output import quantity_output
from ctstudio.recon.setup import Setup


@documented
@dataclass(frozen=True, kw_only=True)
class Pwls(Statistical):
    """Fits water-corrected line integrals by weighted least squares. Needs no spectrum."""

    method = "pwls"
    title = "PWLS"
    hardening_left = 0.7
    solves_for = "attenuation"
    needs = "nothing"
    data_term = WeightedLeastSquaresTerm

    def forward_model(self, setup: Setup) -> ForwardModel:
        output = quantity_output(setup)
        materials = output.material_model
        if materials is None:
            return unhardened_model(self, output)
        per_mm = materials.reference.attenuation_per_mm(materials.spectrum.energies_kev)
        return self.one_channel_model(output, ITSELF, model_of_curves(per_mm[None], materials.spectrum))
