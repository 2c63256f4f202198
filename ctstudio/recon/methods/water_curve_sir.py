"""Abella, Martínez, Desco, Vaquero and Fessler's method (IEEE Trans. Med. Imaging 39, 2020).

signal = open beam · exp(−F_water(t_soft + σ(t_bone))) + scatter
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.core.corrections import BoneTerms
from ctstudio.physics.material import MM_PER_CM
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.likelihood import Likelihood
from ctstudio.recon.iterative.method import Model, Statistical, evenness_option, penalty_option
from ctstudio.recon.iterative.spectral_model import ITSELF, SpectralModel, basis_model, hinges_through
from ctstudio.recon.study import Study
from ctstudio.recon.two_tissues import TwoTissues


@dataclass(frozen=True, kw_only=True)
class WaterCurveSir(TwoTissues, Statistical):
    """Fits the counts with soft tissue and bone, from a water curve and two numbers. Needs no spectrum."""

    method = "water-curve-sir"
    title = "Water-curve SIR"
    solves_for = "mass"
    needs = "water curve"

    penalty: str = penalty_option("huber")
    keep_even: str = evenness_option("resolution")

    def _model(self, study: Study) -> Model:
        materials, mixture = study.materials, self._mixture(study)
        per_mm = materials.reference.attenuation_per_mm(materials.spectrum.energies_kev)[None]
        if mixture is None:
            return Model(basis_model(ITSELF, per_mm, materials.spectrum), materials.linearisation)
        basis_function = hinges_through(mixture.corners, np.column_stack([mixture.soft_g_cm3, mixture.bone_g_cm3])[1:])
        spectral = basis_model(basis_function, per_mm, materials.spectrum)
        return Model(spectral, materials.linearisation, partial(EquivalentWater, mixture.terms))


class EquivalentWater(Likelihood):
    """Two bases, whose line integrals meet the readings as one length of water."""

    def __init__(
        self,
        terms: BoneTerms,
        measurements: Measurements,
        model: SpectralModel,
        linearisation: Linearisation,
        space: ImageSpace,
    ) -> None:
        super().__init__(measurements, model, linearisation, space)
        self._a, self._hardening_per_mm = np.float32(terms.a), np.float32(terms.b_cm2_g / terms.a / MM_PER_CM)

    def _compare(self, integrals: Floats, views: Indices, on_logs: bool) -> float:
        water, bone = integrals[0], integrals[1]
        fading = np.reciprocal(np.maximum(bone, np.float32(0)) * self._hardening_per_mm + np.float32(1))
        water += bone * fading * self._a
        value = super()._compare(integrals[:1], views, on_logs)
        np.multiply(water * self._a, fading * fading, out=bone)
        return value
