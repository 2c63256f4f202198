"""The one energy at which a beam's image can be read, and how far apart two beams are."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER, Material
from ctstudio.physics.water_curve import BONE

_ENERGIES_KEV = np.geomspace(12.0, 400.0, 200)
SAME_BEAMS, CLOSE_BEAMS = 0.02, 0.08  # in `separation`; 80 and 140 kVp have about 0.35
# Above iodine's K edge, and where a ratio still changes with the energy.
CALIBRATED_KEV = np.arange(38.0, 160.0, 0.5)


def effective_energy_kev(energies_kev: Floats, shares: Floats) -> float:
    """Where bone stands as high above water as it does in this beam."""
    bone = find_material(BONE)
    ratio = (bone.attenuation_per_mm(energies_kev) @ shares) / (WATER.attenuation_per_mm(energies_kev) @ shares)
    return float(np.interp(-ratio, -_ratios(bone, WATER, _ENERGIES_KEV), _ENERGIES_KEV))


def energy_of_ratio_kev(ratio: float, dense: Material, light: Material) -> float:
    """Where `dense` attenuates `ratio` times as much as `light`."""
    ratios = _ratios(dense, light, CALIBRATED_KEV)
    if not (np.diff(ratios) < 0).all():
        raise InputError(f"{dense.name} does not fall steadily against {light.name}; name the lighter first")
    if not ratios[-1] < ratio < ratios[0]:
        raise InputError(
            f"reads {ratio:.2f} times the other region, and {dense.name} is {ratios[-1]:.2f} to {ratios[0]:.2f} times "
            f"{light.name} at any energy of CT; are the basis materials those of the two regions?"
        )
    return float(np.interp(-ratio, -ratios, CALIBRATED_KEV))


def separation(low_kev: float, high_kev: float) -> float:
    """By what share bone stands higher above water at the first energy than at the second."""
    low, high = _ratios(find_material(BONE), WATER, np.array([low_kev, high_kev]))
    return float(low / high - 1)


def check_separation(low_kev: float, high_kev: float) -> list[str]:
    """Refuse energies that cannot separate materials, and return warnings."""
    apart, energies = separation(low_kev, high_kev), f"effective energies of {low_kev:.1f} and {high_kev:.1f} keV"
    if apart < SAME_BEAMS:
        raise InputError(f"the two beams are too alike to separate materials, with {energies}; use two voltages")
    if apart < CLOSE_BEAMS:
        return [f"The beams are close, with {energies}: noise and any error in a spectrum are much amplified."]
    return []


def _ratios(dense: Material, light: Material, energies_kev: Floats) -> Floats:
    return dense.attenuation_per_mm(energies_kev) / light.attenuation_per_mm(energies_kev)
