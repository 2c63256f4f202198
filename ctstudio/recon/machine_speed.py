"""How fast this computer is, from a few milliseconds of arithmetic, until a real run has been timed."""

import time
from functools import cache

import numpy as np
import scipy

from ctstudio.common.threads import in_ranges, thread_count

REFERENCE_TRIAL_S = 0.0018  # on the machine that the formulas of cost were fitted on
TRIALS, ROUNDS = 6, 12
SLOWNESS_RANGE = 0.4, 8.0


@cache
def probed_slowness() -> float:
    """This computer's time for the same work on each of its threads, over the reference machine's."""
    return float(np.clip(min(_trial_s() for _ in range(TRIALS)) / REFERENCE_TRIAL_S, *SLOWNESS_RANGE))


def _trial_s() -> float:
    """The mean of the threads' own times, which grow where they share a core. Waking them is left out."""
    return float(np.mean(in_ranges(lambda *_: _work_s(), thread_count())))


def _work_s() -> float:
    values, smooth = np.ones((2, 128, 512), np.float32)
    started_s = time.perf_counter()
    for _ in range(ROUNDS):
        scipy.ndimage.correlate1d(values, np.arange(5.0), output=smooth)
        np.multiply(smooth, np.float32(0.1), out=values)
    return time.perf_counter() - started_s
