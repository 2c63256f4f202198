"""The grey levels at which a volume is first shown."""

import numpy as np

from ctstudio.analysis.windows import Levels, sampled_values, window_levels
from ctstudio.core.volume import Volume

TRACE = 0.2  # g/cm³ or g/g; a material that stays below it would not show in the usual window


def shown_levels(volume: Volume, window: str) -> Levels:
    """The levels of `window`, or narrower ones for a material such as iodine, of which there is only a trace."""
    if window not in ("Automatic", "Full range") and volume.quantity in ("partial-density", "mass-fraction"):
        highest = float(np.percentile(np.abs(sampled_values(volume.values)), 99.9))
        if 0 < highest < TRACE:
            return -0.25 * highest, 1.1 * highest
    return window_levels(volume, window)
