"""The Poisson likelihood of a beam that does not harden."""

import math
from dataclasses import dataclass

from ctstudio.physics.material import MM_PER_CM
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.iterative.method import Model, Statistical
from ctstudio.recon.iterative.spectral_model import monoenergetic_model
from ctstudio.recon.study import Study

TYPICAL_CHORD = 0.85  # of a disc's diameter


@dataclass(frozen=True, kw_only=True)
class MonoSir(Statistical):
    """Fits the counts as if the beam had one energy, so cupping and streaks remain. Needs no spectrum."""

    method = "mono-sir"
    title = "Mono-SIR"
    solves_for = "attenuation"
    needs = "nothing"

    def _model(self, study: Study) -> Model:
        if study.material_model and study.materials.spectrum.energies_kev.size > 1:
            study.warnings.append("Mono-SIR ignores beam hardening, so values may be several per cent off.")
        return unhardened_model(study)


def unhardened_model(study: Study) -> Model:
    """One attenuation for all rays: the one that gives a typical ray its true length.

    Where the beam is unknown, the object's mean attenuation stands in for water's.
    """
    if study.material_model:
        per_mm = study.object_support.typical_line_integral / study.materials.typical_depth_mm
    else:
        diameter_mm = max(
            2 * math.sqrt(study.object_support.area_mm2 / math.pi), study.scan.geometry.isocentre_column_mm
        )
        per_mm = study.object_support.typical_line_integral / (TYPICAL_CHORD * diameter_mm)
        study.scale = ConversionCurve.proportional(per_mm * MM_PER_CM)
    return Model(monoenergetic_model(per_mm), Linearisation.straight(per_mm))
