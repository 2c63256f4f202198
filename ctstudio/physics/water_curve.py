"""A measured water curve as a sum of exponentials, and bone as the water that would attenuate alike.

After Abella, Martínez, Desco, Vaquero and Fessler (IEEE Trans. Med. Imaging 39, 2020).
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam, PhotonSpectrum
from ctstudio.core.corrections import B_RANGE_CM2_G, BoneTerms, WaterCurve
from ctstudio.physics.library import find_material
from ctstudio.physics.material import MM_PER_CM, WATER
from ctstudio.physics.spectrum import DetectedSpectrum

BONE = "Mineral bone"
SOFTEST_BONE_G_CM3, HARDEST_TISSUE_G_CM3 = 1.5, 1.1
TERM_ENERGIES_KEV = np.geomspace(6.0, 500.0, 120)
CURVE_PRECISION, WORST_MISFIT = 3e-4, 0.01  # of a line integral
BONE_RANGE = 0.8  # of the water's depth: how much bone A and B are fitted over


def bone_fraction(density_g_cm3: Floats) -> Floats:
    """A smooth step, from soft tissue to bone."""
    along = np.clip((density_g_cm3 - HARDEST_TISSUE_G_CM3) / (SOFTEST_BONE_G_CM3 - HARDEST_TISSUE_G_CM3), 0, 1)
    return along**2 * (3 - 2 * along)


def water_line_integrals(spectrum: DetectedSpectrum, depths_mm: Floats) -> Floats:
    return -np.log(np.exp(-np.outer(depths_mm, WATER.attenuation_per_mm(spectrum.energies_kev))) @ spectrum.typical)


@lru_cache(maxsize=4)
def beam_of(curve: WaterCurve) -> Beam:
    """Fit a sum of exponentials to the curve, and return it as a beam. It is no measured spectrum.

    Each exponential is filed under the energy at which water attenuates so.

    A positive sum rises and bends the right way at every depth, and goes on sensibly beyond the last.
    """
    depths_mm, integrals = np.array([0.0, *curve.depths_mm]), np.array([0.0, *curve.line_integrals])
    system = np.exp(integrals[:, None] - np.outer(depths_mm, WATER.attenuation_per_mm(TERM_ENERGIES_KEV)))
    weights = np.where(depths_mm > 0, 1.0, 10.0) / CURVE_PRECISION
    # Of the many sums that fit, take the one that is spread most evenly.
    spread = np.eye(TERM_ENERGIES_KEV.size)
    wanted = np.concatenate([weights, np.zeros(len(spread))])
    spectral_weights = scipy.optimize.nnls(np.vstack([system * weights[:, None], spread]), wanted, maxiter=10_000)[0]
    misfits = np.abs(np.log(np.maximum(system @ spectral_weights, 1e-30)))
    if not (misfits < WORST_MISFIT * np.maximum(integrals, 1)).all():
        raise InputError("is not that of any X-ray beam in water; are its depths in mm?", field="water_curve")
    return Beam(
        source=PhotonSpectrum(energies_kev=TERM_ENERGIES_KEV, photons=spectral_weights),
        weighting="included",
        scatter_fraction=curve.scatter_fraction,
        calibration=replace(curve.record, voltage="given"),  # the curve holds whatever the voltage
    )


def beam_in_place_of(stated: Beam | None, curve: WaterCurve) -> Beam:
    """Return the curve's beam with the stated bowtie and anti-scatter grid.

    The curve is that before any bowtie. It includes what the grid does to the primary beam, but not to scatter.
    """
    beam = beam_of(curve)
    return replace(beam, bowtie=stated.bowtie, anti_scatter_grid=stated.anti_scatter_grid) if stated else beam


def equivalent_water(spectrum: DetectedSpectrum, water_mm: float) -> tuple[Floats, Floats]:
    """Amounts of bone behind `water_mm`, and the further water that would attenuate as much, both in g/cm²."""
    bone = find_material(BONE)
    bone_g_cm2 = np.linspace(0, BONE_RANGE * water_mm / MM_PER_CM, 17)[1:]
    energies_kev = spectrum.energies_kev
    exponents = np.outer(bone_g_cm2 * MM_PER_CM / bone.density_g_cm3, bone.attenuation_per_mm(energies_kev))
    integrals = -np.log(np.exp(-exponents - water_mm * WATER.attenuation_per_mm(energies_kev)) @ spectrum.typical)
    depths_mm = water_mm * np.linspace(1, 6, 1000)
    return bone_g_cm2, (
        np.interp(integrals, water_line_integrals(spectrum, depths_mm), depths_mm) - water_mm
    ) / MM_PER_CM


def bone_terms(spectrum: DetectedSpectrum, water_mm: float) -> BoneTerms:
    """Fit A and B. Bone over its equivalent water is 1 / A + bone · B / A², a straight line."""
    bone_g_cm2, water_g_cm2 = equivalent_water(spectrum, water_mm)
    slope, inverse_a = np.polyfit(bone_g_cm2, bone_g_cm2 / water_g_cm2, 1)
    return BoneTerms(a=float(1 / inverse_a), b_cm2_g=float(np.clip(slope / inverse_a**2, *B_RANGE_CM2_G)))
