"""Pixels that hold one count whatever the object, such as those in the gaps between a detector's modules."""

import numpy as np

from ctstudio.common.arrays import Mask
from ctstudio.io.scans.extremes import Extremes
from ctstudio.preprocess.redundancy import FEWEST_ANGLES

BRIGHTER, SHADED = 1.05, 0.8
LARGEST_STUCK_SHARE = 0.25


def stuck_pixels(views: Extremes, air: Extremes | None, air_level: float) -> Mask:
    """Return the ``[row, column]`` pixels whose count never changes, and cannot be a true reading.

    Air beside the object does not change either, where it is clipped or has no noise. `air_level` is that of a flat
    field that is only a number.
    """
    is_constant = (views.lowest == views.highest) & (views.highest > 0)
    if views.frames < FEWEST_ANGLES or not is_constant.any() or is_constant.all():
        return np.zeros_like(is_constant)
    flat = air.highest if air else np.full_like(views.highest, air_level)
    brightest = np.percentile(np.maximum(views.highest, flat)[~is_constant], 99)
    is_too_bright = views.highest > BRIGHTER * brightest
    # No ray can pass through air alone in every view if the rays on both sides of it always meet the object.
    is_shaded = ~is_constant & (views.lowest > 0) & (views.highest < SHADED * flat)
    is_enclosed = (
        np.logical_or.accumulate(is_shaded, axis=1) & np.logical_or.accumulate(is_shaded[:, ::-1], axis=1)[:, ::-1]
    )
    is_stuck = is_constant & (is_too_bright | (is_enclosed & (views.highest == flat)))
    return is_stuck if is_stuck.mean() <= LARGEST_STUCK_SHARE else np.zeros_like(is_stuck)
