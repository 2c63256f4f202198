"""Abella's object: soft tissue and bone in shares that follow the density, seen through a water curve.

The unknown u is the density of water that would attenuate alike, ρ · (f_soft + A · f_bone). It rises
with ρ, and the data are nearly linear in it.
"""

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.corrections import BoneTerms
from ctstudio.physics.water_curve import HARDEST_TISSUE_G_CM3, SOFTEST_BONE_G_CM3, bone_fraction
from ctstudio.recon.conversion_curve import ConversionCurve

ODD_A = 0.12  # of what the beam suggests
STEP_SEGMENTS = 10  # straight pieces along the smooth step
CORNERS_G_CM3 = np.array([0.0, *np.linspace(HARDEST_TISSUE_G_CM3, SOFTEST_BONE_G_CM3, STEP_SEGMENTS + 1), 3.0])


class Mixture:
    """The masses of soft tissue and of bone per volume, at the corners of u."""

    def __init__(self, terms: BoneTerms) -> None:
        self.terms = terms
        self.bone_g_cm3 = CORNERS_G_CM3 * bone_fraction(CORNERS_G_CM3)
        self.soft_g_cm3 = CORNERS_G_CM3 - self.bone_g_cm3
        self.corners = self.soft_g_cm3 + terms.a * self.bone_g_cm3
        if (np.diff(self.corners) <= 0).any():
            raise InputError(f"is {terms.a:g}, so bone would attenuate less than lighter tissue", field="bone_a")

    def curve(self, soft_per_g: float = 1.0, bone_per_g: float = 1.0) -> ConversionCurve:
        return ConversionCurve(self.corners, soft_per_g * self.soft_g_cm3 + bone_per_g * self.bone_g_cm3)
