"""Polyquant: the quantity itself, fitted to the counts through a polyenergetic model."""

from dataclasses import dataclass

from ctstudio.recon.iterative.method import Model, Statistical
from ctstudio.recon.iterative.spectral_model import polyquant_model
from ctstudio.recon.settings import option
from ctstudio.recon.study import Study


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
    )

    def _model(self, study: Study) -> Model:
        return Model(polyquant_model(study.materials), study.materials.linearisation)
