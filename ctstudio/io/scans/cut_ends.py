"""The signs that a copy was cut short, in files whose format cannot show it."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.io.scans.stack import Stack

SUDDEN_SHARE = 0.25  # of an earlier view's total; an object that leaves a helix fades more slowly
STEADY_STEPS, ODD_STEP = 0.1, 0.5  # departures from the usual step, as shares of it
FEWEST_STEPS = 6


def blank_end(frames: Stack) -> list[str]:
    """Warn if the last views hold only zeros. Some programs give a copy its whole length before they fill it."""
    filled, blank = -1, frames.shape[0] - 1
    if frames.frame(blank).any():
        return []
    while blank - filled > 1:
        middle = (filled + blank) // 2
        filled, blank = (middle, blank) if frames.frame(middle).any() else (filled, middle)
    if blank < 2:
        return []
    # The cut may lie within the last frame that is filled.
    totals = [np.abs(frames.frame(at)).sum(dtype=float) for at in (blank - 2, blank // 2)]
    if not totals[0] > SUDDEN_SHARE * totals[1]:
        return []
    return [
        f"The last {frames.shape[0] - blank} of the {frames.shape[0]} views, from number {blank} on, hold only zeros. "
        "The data may not have been copied or written whole."
    ]


def odd_last_angle(angles_deg: Floats) -> list[str]:
    """Warn if even steps end with one that is not, as they do where a list is cut within its last number."""
    steps_deg = np.diff(np.unwrap(angles_deg, period=360.0))
    if steps_deg.size < FEWEST_STEPS or not (usual_deg := np.median(steps_deg)):
        return []
    departures = np.abs(steps_deg - usual_deg)
    if departures[:-1].max() > STEADY_STEPS * abs(usual_deg) or departures[-1] < ODD_STEP * abs(usual_deg):
        return []
    return [
        f"The last angle is {angles_deg[-1]:g}°, where the steps before it lead to {angles_deg[-2] + usual_deg:g}°. "
        "The list of angles may be cut short."
    ]
