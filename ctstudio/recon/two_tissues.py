"""Abella's object: soft tissue and bone in shares that follow the density, seen through a water curve.

The unknown u is the density of water that would attenuate alike, ρ · (f_soft + A · f_bone). It rises
with ρ, and the data are nearly linear in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.corrections import A_RANGE, B_RANGE_CM2_G, BoneTerms
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import BONE, HARDEST_TISSUE_G_CM3, SOFTEST_BONE_G_CM3, bone_fraction, bone_terms
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.settings import Settings, option
from ctstudio.recon.study import Study

ODD_A = 0.12  # of what the beam suggests
STEP_SEGMENTS = 10  # straight pieces along the smooth step
CORNERS_G_CM3 = np.array([0.0, *np.linspace(HARDEST_TISSUE_G_CM3, SOFTEST_BONE_G_CM3, STEP_SEGMENTS + 1), 3.0])


class Mixture:
    """Masses per volume at the corners of u."""

    def __init__(self, terms: BoneTerms) -> None:
        self.terms = terms
        self.bone_g_cm3 = CORNERS_G_CM3 * bone_fraction(CORNERS_G_CM3)
        self.soft_g_cm3 = CORNERS_G_CM3 - self.bone_g_cm3
        self.corners = self.soft_g_cm3 + terms.a * self.bone_g_cm3
        if (np.diff(self.corners) <= 0).any():
            raise InputError(f"is {terms.a:g}, so bone would attenuate less than lighter tissue", field="bone_a")

    def scale(self, soft_per_g: float = 1.0, bone_per_g: float = 1.0) -> ConversionCurve:
        return ConversionCurve(self.corners, soft_per_g * self.soft_g_cm3 + bone_per_g * self.bone_g_cm3)


@dataclass(frozen=True, kw_only=True)
class TwoTissues(Settings):
    """What the methods that need only a water curve, A and B have in common."""

    bone_a: float | None = option(
        None,
        label="A",
        kind="number",
        limits=A_RANGE,
        unset="calibrated",
        help="the grams of water that attenuate like a first gram of bone; by default, calibrated or from the beam",
    )
    bone_b: float | None = option(
        None,
        label="B",
        unit="cm²/g",
        kind="number",
        limits=B_RANGE_CM2_G,
        unset="calibrated",
        help="how fast that falls as bone hardens the beam; by default, calibrated or from the beam",
    )

    def _mixture(self, study: Study) -> Mixture | None:
        """None for an object of one material, whose own curve is then used. Sets the study's scale."""
        materials, bone = study.materials, find_material(BONE)
        fit = materials.fit
        if len(fit.materials) == 1:
            study.notes.append(f"The object is taken to be {fit.densest.name} alone, so A and B play no part.")
            return None
        if self.metal or bone not in fit.materials:
            study.warnings.append(f"{self.title} knows only soft tissue and bone, so other materials read wrongly.")
        mixture = Mixture(self._bone_terms(study))
        soft_per_g, bone_per_g = (
            one.quantity(fit.quantity, study.energy_kev) / one.density_g_cm3 for one in (materials.reference, bone)
        )
        study.scale = mixture.scale(soft_per_g, bone_per_g)
        return mixture

    def _bone_terms(self, study: Study) -> BoneTerms:
        spectrum = detected_spectrum(study.stated_beam) if study.stated_beam else study.materials.spectrum
        expected, terms = bone_terms(spectrum, study.materials.typical_depth_mm), study.scan.corrections.bone
        source = "the calibration" if terms else "the spectrum" if study.stated_beam else "the water curve"
        terms = terms or expected
        typed = {name: value for name, value in (("a", self.bone_a), ("b_cm2_g", self.bone_b)) if value is not None}
        terms = replace(terms, **typed)
        source = {0: f"from {source}", 1: f"one of them from {source}", 2: "as set"}[len(typed)]
        study.notes.append(f"{terms}, {source}.")
        if "water curve" in source:
            study.warnings.append("A and B were inferred from the water curve, so bone is uncertain. Calibrate them.")
        elif abs(terms.a / expected.a - 1) > ODD_A:
            study.warnings.append(
                f"A is {terms.a:.2f}, where the beam suggests {expected.a:.2f}, so bone may read wrongly."
            )
        return terms
