"""Abella, Martínez, Desco, Vaquero and Fessler's method (IEEE Trans. Med. Imaging 39, 2020).

signal = flat field · exp(−F_water(t_soft + σ(t_bone))) + scatter
"""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.recon.iterative.forward_model import EquivalentWater, ForwardModel
from ctstudio.recon.iterative.spectral_model import ITSELF, basis_through, model_of_curves
from ctstudio.recon.methods.statistical import Statistical, evenness_option, penalty_option
from ctstudio.recon.methods.two_tissues import TwoTissues
from ctstudio.recon.option_docs import documented
from ctstudio.recon.setup import Setup


@documented
@dataclass(frozen=True, kw_only=True)
class WaterCurveSir(TwoTissues, Statistical):
    """Fits the counts with soft tissue and bone, from a water curve and two numbers. Needs no spectrum."""

    method = "water-curve-sir"
    title = "Water-curve SIR"
    hardening_left = 0.15
    solves_for = "mass"
    needs = "water curve"

    penalty: str = penalty_option("huber")
    keep_even: str = evenness_option("resolution")

    def forward_model(self, setup: Setup) -> ForwardModel:
        mixture, output = self.two_tissue_model(setup)
        materials = output.materials
        per_mm = materials.reference.attenuation_per_mm(materials.spectrum.energies_kev)[None]
        spectral = model_of_curves(per_mm, materials.spectrum)
        if mixture is None:
            return self.one_channel_model(output, ITSELF, spectral)
        basis = basis_through(mixture.corners, np.column_stack([mixture.soft_g_cm3, mixture.bone_g_cm3])[1:])
        return replace(self.one_channel_model(output, basis, spectral), equivalent_water=EquivalentWater(mixture.terms))
