"""Views that are unlike those around them, as after a lost frame, an arc in the tube or a fault in the read-out.

A view's mean line integral is the object's mass, as seen from that side. So it changes only smoothly with the angle.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask

LEAST_JUMP, LEAST_RELATIVE_JUMP = 0.05, 0.04  # in a mean line integral, and as a share of the usual one
TIMES_USUAL, NEARBY_STEPS = 10.0, 15
BRIGHT_JUMP = 0.5  # of the usual mean. A plate that is seen edge on brightens a view too
RETURNED = 0.4  # what is left of a jump once the bad views have ended
LONGEST_RUN = 1 / 3  # of the views
GAP_STEPS = 2.5
MOST_RUNS_NAMED = 5


def abrupt_views(means: Floats, angles_deg: Floats | None = None) -> Mask:
    """The runs of views that start and end with a jump in their mean line integral, or lie beyond a single one.

    A jump across a gap in the angles does not count.
    """
    steps, usual, count = np.diff(means), abs(float(np.median(means))), means.size
    is_bad = np.zeros(count, bool)
    if count < NEARBY_STEPS:
        return is_bad
    nearby = scipy.ndimage.median_filter(np.abs(steps), NEARBY_STEPS, mode="mirror")
    least = np.maximum(TIMES_USUAL * nearby, max(LEAST_JUMP, LEAST_RELATIVE_JUMP * usual))
    if angles_deg is not None:
        steps_deg = np.abs(np.diff(np.unwrap(angles_deg, period=360.0)))
        least[steps_deg > GAP_STEPS * np.percentile(steps_deg, 75)] = np.inf
    jumps, longest = np.flatnonzero(np.abs(steps) > least), LONGEST_RUN * count
    while jumps.size:
        levels = np.cumsum(steps[jumps[jumps <= jumps[0] + longest]])
        ends = np.flatnonzero(np.abs(levels) < RETURNED * np.maximum.accumulate(np.abs(levels)))
        start, rise = jumps[0] + 1, levels[0]
        if ends.size:
            run, jumps = np.s_[start : jumps[ends[0]] + 1], jumps[ends[0] + 1 :]
        elif start <= longest:
            run, rise, jumps = np.s_[:start], -rise, jumps[1:]
        else:
            run, jumps = np.s_[start : count if count - start <= longest else start], jumps[1:]
        is_bad[run] |= rise > 0 or -rise > BRIGHT_JUMP * usual
    return is_bad


def name_views(views: Sequence[int]) -> str:
    """Rising numbers of views in words, such as ``views 3 and 10 to 39 (from 0)``."""
    runs = np.split(np.asarray(views), np.flatnonzero(np.diff(views) > 1) + 1)
    names = [f"{run[0]} to {run[-1]}" if run.size > 1 else f"{run[0]}" for run in runs[:MOST_RUNS_NAMED]]
    if rest := sum(run.size for run in runs[MOST_RUNS_NAMED:]):
        names.append(f"{rest} more")
    listed = f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
    return f"{'views' if len(views) > 1 else 'view'} {listed} (from 0)"
