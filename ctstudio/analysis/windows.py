"""Grey-level windows, which mean the same tissues in every quantity."""

import numpy as np
import scipy

from ctstudio.analysis.body import body_in_slice, thinned_slices, typical_height
from ctstudio.common.arrays import Floats
from ctstudio.core.volume import BOUND_PREFIX, Volume, vacuum_value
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
SAMPLED_SLICES, SAMPLED_SIDE = 9, 128
LEAST_REACH = 0.3  # of the object's median, either side of it, so that a uniform object is not all noise
SHOWN_PERCENTILES, MARGIN = (2, 99), 0.12
METAL_OVER_MEDIAN, METAL_OVER_DENSEST_TENTH = 2.2, 1.8
_AMOUNTS = ("partial-density", "mass-fraction")


def window_levels(volume: Volume, window: str) -> Levels:
    """Return the values that are shown as black and as white in one of `WINDOWS`.

    The object's median stands in for water where the beam is unknown.
    """
    vacuum = vacuum_value(volume.quantity)
    if window == "Full range":
        return vacuum, max(float(np.nanmax(volume.values)), vacuum + 1e-6)
    if window == "Automatic" and volume.quantity != "data-gap":
        is_amount = volume.quantity in _AMOUNTS or volume.quantity.startswith(BOUND_PREFIX)
        low, high = _amount_levels(volume) if is_amount else _object_levels(volume)
        return vacuum + low, vacuum + high
    if volume.quantity in _OWN_WINDOWS:
        return _OWN_WINDOWS[volume.quantity]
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
    return typical_height(sampled_values(volume.values) - vacuum_value(volume.quantity))


def _object_levels(volume: Volume) -> Levels:
    """Heights above vacuum that hold nearly all of the object and its cavities. A little metal is left white."""
    typical = typical_excess(volume)
    slices = thinned_slices(volume.values, SAMPLED_SLICES, SAMPLED_SIDE) - np.float32(vacuum_value(volume.quantity))
    # The skin is left out, since its voxels have every value between the air's and the object's.
    inside = np.concatenate([one[scipy.ndimage.binary_erosion(body_in_slice(one, typical))] for one in slices])
    low, high = (1 - LEAST_REACH) * typical, (1 + LEAST_REACH) * typical
    if not (inside := inside[np.isfinite(inside)]).size:
        return 0.0, max(high, float(np.percentile(np.nan_to_num(slices), 99.9)))
    metal = max(METAL_OVER_MEDIAN * typical, METAL_OVER_DENSEST_TENTH * float(np.percentile(inside, 90)))
    least, most = np.percentile(inside[inside <= metal], SHOWN_PERCENTILES).tolist()
    margin = MARGIN * (most - least)
    high = max(high, most + margin)
    low = min(low, least - margin, typical - (high - typical) / 2)  # bone must not leave the rest nearly black
    return max(low, 0.0), high


def _amount_levels(volume: Volume) -> Levels:
    """From zero, or from below it where the amount is negative. The material may fill only a small rod."""
    values = np.nan_to_num(sampled_values(volume.values))
    least, most = np.percentile(values, (0.5, 99.9)).tolist()
    most = most if most > 0 else max(float(values.max()), 0.0)
    return (min(least, 0.0), (1 + MARGIN) * most) if most > 0 or least < 0 else (0.0, 1.0)
