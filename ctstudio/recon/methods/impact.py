"""IMPACT (De Man, Nuyts, Dupont, Marchal and Suetens, IEEE Trans. Med. Imaging 20, 2001)."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.core.volume import DEFAULT_ENERGY_KEV
from ctstudio.physics.attenuation_models import photoelectric_and_compton
from ctstudio.physics.material import MM_PER_CM
from ctstudio.recon.chosen_fit import chosen_fit
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.iterative.method import Model, Statistical
from ctstudio.recon.iterative.spectral_model import hinged_model
from ctstudio.recon.study import Study


@dataclass(frozen=True, kw_only=True)
class Impact(Statistical):
    """Fits the counts with photoelectric and Compton parts that follow the attenuation at one energy."""

    method = "impact"
    title = "IMPACT"
    solves_for = "attenuation"

    def _model(self, study: Study) -> Model:
        materials, at_kev = study.materials, study.energy_kev or DEFAULT_ENERGY_KEV
        spectrum, curve = materials.spectrum, materials.fit
        # The user's knees are in the quantity's unit, and shape the calibration curve.
        fit = curve if study.energy_kev else chosen_fit(replace(study.settings, knees=None), "attenuation", at_kev)
        true_per_mm = fit.attenuation_per_mm(fit.corners[1:], spectrum.energies_kev)
        weights = np.sqrt(materials.hardened + spectrum.typical / 4)
        corners_per_mm = photoelectric_and_compton(true_per_mm, spectrum.energies_kev, weights)
        corners = np.append(0.0, materials.relative(corners_per_mm))

        to_unknown = ConversionCurve(fit.corners, corners)
        bends_per_cm = curve.attenuation_per_mm(curve.corners, [at_kev])[:, 0] * MM_PER_CM
        places_per_cm = np.union1d(fit.corners.round(6), bends_per_cm.round(6))
        study.scale = ConversionCurve(
            to_unknown.read(places_per_cm), ConversionCurve(bends_per_cm, curve.corners).read(places_per_cm)
        )
        return Model(hinged_model(corners, corners_per_mm, spectrum), materials.linearisation)
