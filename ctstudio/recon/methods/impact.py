"""IMPACT (De Man, Nuyts, Dupont, Marchal and Suetens, IEEE Trans. Med. Imaging 20, 2001)."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.core.volume import DEFAULT_ENERGY_KEV
from ctstudio.physics.attenuation_models import photoelectric_and_compton
from ctstudio.physics.material import MM_PER_CM
from ctstudio.recon.chosen_fit import chosen_fit
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.spectral_model import piecewise_linear_model
from ctstudio.recon.methods.statistical import Statistical
from ctstudio.recon.option_docs import documented
from ctstudio.recon.output import quantity_output
from ctstudio.recon.setup import Setup


@documented
@dataclass(frozen=True, kw_only=True)
class Impact(Statistical):
    """Fits the counts with photoelectric and Compton parts that follow the attenuation at one energy."""

    method = "impact"
    title = "IMPACT"
    solves_for = "attenuation"

    def forward_model(self, setup: Setup) -> ForwardModel:
        output = quantity_output(setup)
        materials, at_kev = output.materials, output.energy_kev or DEFAULT_ENERGY_KEV
        spectrum, curve = materials.spectrum, materials.fit
        # The user's knees are in the quantity's unit, and shape the calibration curve.
        fit = (
            curve if output.energy_kev else chosen_fit(replace(output.fit_settings, knees=None), "attenuation", at_kev)
        )
        true_per_mm = fit.attenuation_per_mm(fit.corners[1:], spectrum.energies_kev)
        weights = np.sqrt(materials.hardened + spectrum.typical / 4)
        corners_per_mm = photoelectric_and_compton(true_per_mm, spectrum.energies_kev, weights)
        corners = np.append(0.0, materials.relative(corners_per_mm))

        to_unknown = ConversionCurve(fit.corners, corners)
        bends_per_cm = curve.attenuation_per_mm(curve.corners, [at_kev])[:, 0] * MM_PER_CM
        places_per_cm = np.union1d(fit.corners.round(6), bends_per_cm.round(6))
        reading = ConversionCurve(
            to_unknown.read(places_per_cm), ConversionCurve(bends_per_cm, curve.corners).read(places_per_cm)
        )
        basis, spectral = piecewise_linear_model(corners, corners_per_mm, spectrum)
        return self.one_channel_model(replace(output, curve=reading), basis, spectral)
