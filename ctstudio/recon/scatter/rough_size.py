"""A first look at how much scatter there may be, which spares a scan that has none the rest of the work."""

import math

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.recon.scatter.size import INDEPENDENT_RAYS, LEAST_MISFIT

MUCH_BETTER = 0.8  # as a share of the misfit


def rough_misfit(misfit: Floats) -> float:
    """What is left at the best size and level, where the sets are the data, the open term and the air's level."""
    return _rough_fit(misfit, is_level_free=True)[1]


def rough_bound(misfit: Floats, *, is_level_stated: bool) -> float:
    """A bound above the open term's size, from the same sets.

    The first image is far off, and so is the scatter's shape. So a free level counts only where it fits much better,
    or where the output is known to be other than stated, and then only to raise the size.
    """
    (size, left), (free_size, free_left) = (_rough_fit(misfit, is_level_free=is_free) for is_free in (False, True))
    if not is_level_stated or free_left + LEAST_MISFIT < MUCH_BETTER * (left + LEAST_MISFIT):
        size = max(size, free_size)
    return size + 2 * math.sqrt(free_left / (INDEPENDENT_RAYS * misfit[1, 1]))


def _rough_fit(misfit: Floats, *, is_level_free: bool) -> tuple[float, float]:
    end = 3 if is_level_free else 2
    size = max(0.0, -float(np.linalg.lstsq(misfit[1:end, 1:end], misfit[1:end, 0])[0][0]))
    mix = np.array([1, size, -(misfit[2, 0] + size * misfit[2, 1]) / misfit[2, 2] if is_level_free else 0])
    return size, max(float(mix @ misfit @ mix), 0.0)
