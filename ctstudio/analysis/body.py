"""Telling the scanned object, with its cavities, from the air round it."""

import math

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask

SOLID_SHARE = 0.3  # of the object's typical height above vacuum


def typical_height(excess: Floats) -> float:
    """The median of the values that stand clear of the air. `excess` is the height above vacuum."""
    excess = np.maximum(excess[np.isfinite(excess)], 0)
    if not excess.any():
        return 1.0
    return float(np.median(excess[excess > SOLID_SHARE * np.average(excess, weights=excess)]))


def body_in_slice(excess: Floats, typical: float) -> Mask:
    """The pixels of the object and of all that it encloses, such as lungs."""
    parts, _ = scipy.ndimage.label(~(excess > SOLID_SHARE * typical))
    outer = np.unique(np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]]))
    return ~np.isin(parts, outer[outer > 0])


def thinned_slices(values: Floats, most_slices: int, most_pixels: int) -> Floats:
    """A few slices from all through a volume, each with at most `most_pixels` a side."""
    count = min(len(values), most_slices)
    chosen = ((np.arange(count) + 0.5) * len(values) / count).astype(int)
    down, across = (math.ceil(side / most_pixels) for side in values.shape[1:])
    return values[chosen, ::down, ::across]
