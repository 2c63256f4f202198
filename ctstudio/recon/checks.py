"""Checks on a model and on a result. A density that may be wrong is never handed over in silence."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam
from ctstudio.core.corrections import WaterCurve
from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.physics.water_curve import water_line_integrals
from ctstudio.recon.material_model import MaterialModel

MISFIT_MATERIAL = 0.05
CURVE_MISMATCH = 0.02
BEYOND_DENSEST = 1.3
WORST_NLL_A_RAY = 4.5  # three times the noise; a perfect model of Poisson counts gives a half


def check_water_curve(curve: WaterCurve, beam: Beam | None) -> Iterator[str]:
    if beam and beam.calibration:
        own = water_line_integrals(detected_spectrum(replace(beam, bowtie=None)), np.array(curve.depths_mm[-1:]))
        if abs(excess := curve.line_integrals[-1] / own[0] - 1) > CURVE_MISMATCH:
            yield f"The water curve and the calibrated spectrum differ by {abs(excess):.0%}; measure the older again."


def check_fit(model: MaterialModel) -> Iterator[str]:
    errors = model.relative_errors(model.fit.materials)
    worst = int(np.argmax(np.abs(errors)))
    name, materials = model.fit.materials[worst].name, model.fit.materials
    misfits = {one for one, error in zip(materials, errors, strict=True) if abs(error) > MISFIT_MATERIAL}
    if len(misfits) == 1:
        yield f"{name} lies off the fitted curve and would be misread by {errors[worst]:+.0%}."
    elif misfits:
        yield (
            f"{len(misfits)} of the {len(set(materials))} materials lie off the fitted curve and would be misread by "
            f"over {MISFIT_MATERIAL:.0%}; the worst is {name}, at {errors[worst]:+.0%}."
        )


def check_densest(attenuation: Floats, model: MaterialModel) -> Iterator[str]:
    """Warn where a patch of ``[z, y, x]`` attenuation exceeds the fit. A peak of noise is too small to count."""
    beyond = attenuation > BEYOND_DENSEST * model.corners[-1]
    if any(scipy.ndimage.binary_erosion(plane, np.ones((3, 3), bool)).any() for plane in beyond if plane.any()):
        densest = model.fit.densest.name
        yield (
            f"{np.count_nonzero(beyond)} voxels attenuate far more than {densest}, the densest material fitted, "
            "so they and their surroundings are wrong. If they are metal, set 'metal'; if not, check "
            "the materials, that lengths are in mm, and for bad pixels."
        )


def check_upper_bound(attenuation: Floats, upper: float) -> Iterator[str]:
    if held := np.count_nonzero(attenuation > 0.9999 * upper):
        yield f"{held} voxels are held at the upper bound, and may truly be denser."


def poor_fit(nll: float, rays: int) -> GoodnessOfFit | None:
    """The verdict on a solver's image if it misses all its rays by far. The run's own verdict takes this in."""
    if nll <= WORST_NLL_A_RAY * rays:
        return None
    misfit = float(np.sqrt(2 * nll / rays))
    cause = (
        f"The image misses the data by {misfit:.1f} times their noise. "
        "Check the geometry, the air scan, the spectrum, the scatter and photons_per_count."
    )
    return GoodnessOfFit(verdict="poor", misfit=misfit, causes=(cause,))
