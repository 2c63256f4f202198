"""Grey-level windows, which mean the same tissues in every quantity."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.physics.material import WATER

Levels = tuple[float, float]
# In densities relative to water, and in HU, where bone stands higher.
_TISSUE_WINDOWS = {
    "Soft tissue": ((0.8, 1.2), (-160.0, 240.0)),
    "Lung": ((0.0, 1.1), (-1000.0, 100.0)),
    "Bone": ((0.6, 2.0), (-450.0, 1550.0)),
}
# Where the tissues' windows mean nothing. A material's amount can be negative.
_OWN_WINDOWS = {
    "effective-atomic-number": (4.0, 14.0),
    "partial-density": (-0.5, 2.0),
    "mass-fraction": (-0.25, 1.25),
    "data-gap": (0.0, 1.0),
}
WINDOWS = ("Automatic", *_TISSUE_WINDOWS, "Full range")
DIFFERENCE_SHARE = 0.1  # of water's value, either side of zero
SAMPLED_VOXELS = 200_000


def window_levels(volume: Volume, window: str) -> Levels:
    """Return the values that are shown as black and as white in one of `WINDOWS`.

    'Automatic' lies about the object's median, which also stands in for water where the beam is unknown.
    """
    vacuum = vacuum_value(volume.quantity)
    if window == "Full range":
        return vacuum, max(float(volume.values.max()), vacuum + 1e-6)
    if volume.quantity in _OWN_WINDOWS:
        return _OWN_WINDOWS[volume.quantity]
    if window == "Automatic":
        typical = typical_excess(volume)
        return vacuum + 0.7 * typical, vacuum + 1.3 * typical
    in_density, in_hu = _TISSUE_WINDOWS[window]
    if volume.quantity not in ("hu", "attenuation"):
        return in_density
    low, high = (vacuum + water_excess(volume) * (1 + hu / 1000) for hu in in_hu)
    return low, high


def difference_levels(volume: Volume) -> Levels:
    reach = DIFFERENCE_SHARE * water_excess(volume)
    return -reach, reach


def water_excess(volume: Volume) -> float:
    """How far water lies above vacuum."""
    if volume.quantity == "effective-atomic-number":
        return WATER.effective_atomic_number
    if volume.quantity != "attenuation":
        return 1000.0 if volume.quantity == "hu" else 1.0
    return typical_excess(volume) if volume.energy_kev is None else WATER.quantity("attenuation", volume.energy_kev)


def sampled_values(values: Floats) -> Floats:
    return values.flat[:: (values.size // SAMPLED_VOXELS) | 1]  # odd, so that it does not keep to one column


def typical_excess(volume: Volume) -> float:
    """How far the object's median lies above vacuum."""
    excess = np.maximum(sampled_values(volume.values) - vacuum_value(volume.quantity), 0)
    if not excess.any():
        return 1.0
    return float(np.median(excess[excess > 0.3 * np.average(excess, weights=excess)]))
