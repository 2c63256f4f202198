"""Polyquant: the quantity itself, fitted to the counts through a polyenergetic model."""

from dataclasses import dataclass

from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.spectral_model import piecewise_linear_model
from ctstudio.recon.methods.statistical import Statistical
from ctstudio.recon.option_docs import documented
from ctstudio.recon.output import quantity_output
from ctstudio.recon.settings import option
from ctstudio.recon.setup import Setup


@documented
@dataclass(frozen=True, kw_only=True)
class Polyquant(Statistical):
    """Fits the counts through the spectrum and the materials' curve (Mason, Perelli, Nailon and Davies, 2017)."""

    method = "polyquant"
    title = "Polyquant"

    knee_steepness: float | None = option(
        None,
        label="Logistic knees",
        kind="number",
        limits=(5.0, 1e4),
        unset="sharp",
        advanced=True,
        help="round the knees with a logistic function this steep, such as 200, per unit of the quantity",
        advice="Set it only to repeat the paper, or if values gather at a knee.",
    )

    def forward_model(self, setup: Setup) -> ForwardModel:
        output = quantity_output(setup)
        fit, spectrum = output.materials.fit, output.materials.spectrum
        corners_per_mm = fit.attenuation_per_mm(fit.corners[1:], spectrum.energies_kev)
        return self.one_channel_model(
            output, *piecewise_linear_model(output.materials.corners, corners_per_mm, spectrum)
        )
