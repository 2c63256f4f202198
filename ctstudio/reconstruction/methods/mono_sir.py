"""The Poisson likelihood of a beam that does not harden."""

import math
from dataclasses import dataclass

from ctstudio.physics.material import MM_PER_CM
from ctstudio.reconstruction.analytic.linearisation import Linearisation
from ctstudio.reconstruction.scale import Scale
from ctstudio.reconstruction.statistical.method import Model, Statistical
from ctstudio.reconstruction.statistical.spectral_model import monoenergetic_model
from ctstudio.reconstruction.study import Study

TYPICAL_CHORD = 0.85  # of a disc's diameter


@dataclass(frozen=True, kw_only=True)
class MonoSir(Statistical):
    """Fits the counts as if the beam had one energy, so cupping and streaks remain. Needs no spectrum."""

    method = "mono-sir"
    title = "Mono-SIR"
    _gives = "attenuation"
    _needs = "nothing"

    def _model(self, study: Study) -> Model:
        if study.material_model and study.materials.spectrum.energies_kev.size > 1:
            study.warnings.append("Mono-SIR ignores beam hardening, so values may be several per cent off.")
        return unhardened_model(study)


def unhardened_model(study: Study) -> Model:
    """One attenuation for all rays: the one that gives a typical ray its true length.

    Where the beam is unknown, the object's mean attenuation stands in for water's.
    """
    if study.material_model:
        per_mm = study.extent.typical_line_integral / study.materials.typical_depth_mm
    else:
        diameter_mm = max(2 * math.sqrt(study.extent.area_mm2 / math.pi), study.scan.geometry.isocentre_column_mm)
        per_mm = study.extent.typical_line_integral / (TYPICAL_CHORD * diameter_mm)
        study.scale = Scale.proportional(per_mm * MM_PER_CM)
    return Model(monoenergetic_model(per_mm), Linearisation.straight(per_mm))
