"""The Poisson likelihood of a beam that does not harden."""

import math
from dataclasses import dataclass, replace

from ctstudio.physics.material import MM_PER_CM
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.conversion_curve import ConversionCurve
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.spectral_model import ITSELF, monoenergetic_model
from ctstudio.recon.methods.statistical import Statistical
from ctstudio.recon.option_docs import documented
from ctstudio.recon.output import QuantityOutput, quantity_output
from ctstudio.recon.setup import Setup

TYPICAL_CHORD = 0.85  # of a disc's diameter


@documented
@dataclass(frozen=True, kw_only=True)
class MonoSir(Statistical):
    """Fits the counts as if the beam had one energy, so cupping and streaks remain. Needs no spectrum."""

    method = "mono-sir"
    title = "Mono-SIR"
    hardening_left = 0.7
    solves_for = "attenuation"
    needs = "nothing"

    def forward_model(self, setup: Setup) -> ForwardModel:
        output = quantity_output(setup)
        if output.material_model and output.materials.spectrum.energies_kev.size > 1:
            setup.log.warnings.append("Mono-SIR ignores beam hardening, so values may be several per cent off.")
        return unhardened_model(self, output)


def unhardened_model(method: Statistical, output: QuantityOutput) -> ForwardModel:
    """The model with one attenuation for all rays: the one that gives a typical ray its true length.

    Where the beam is unknown, the object's mean attenuation stands in for water's.
    """
    support, (geometry,) = output.setup.object_support, output.setup.geometries
    if output.material_model:
        per_mm = support.typical_line_integral / output.materials.typical_depth_mm
    else:
        diameter_mm = max(2 * math.sqrt(support.area_mm2 / math.pi), geometry.isocentre_column_mm)
        per_mm = support.typical_line_integral / (TYPICAL_CHORD * diameter_mm)
        output = replace(output, curve=ConversionCurve.proportional(per_mm * MM_PER_CM))
    return method.one_channel_model(output, ITSELF, monoenergetic_model(per_mm), Linearisation.straight(per_mm))
