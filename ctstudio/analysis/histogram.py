"""How a region's values are distributed."""

import math
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats

MOST_BINS = 64


@dataclass(frozen=True)
class Histogram:
    """The numbers of voxels in bins of equal `width`, of which the first begins at `start`."""

    start: float = math.nan
    width: float = math.nan
    counts: tuple[int, ...] = ()

    @property
    def edges(self) -> Floats:
        return self.start + self.width * np.arange(len(self.counts) + 1)


def histogram_of(values: Floats) -> Histogram:
    """Whole numbers, such as a scanner's HU, get bins of a whole width. Other bins would fill unevenly."""
    if not (values := values[np.isfinite(values)]).size:
        return Histogram()
    start, span = float(values.min()), float(np.ptp(values))
    bins = min(math.ceil(math.sqrt(values.size)), MOST_BINS)
    if not span:
        width = 0.01 * abs(start) or 0.01
        return Histogram(start - width / 2, width, (values.size,))
    width = span / bins
    if np.array_equal(values, np.rint(values)):
        start, width = start - 0.5, float(math.ceil((span + 1) / bins))
        bins = math.ceil((span + 1) / width)
    places = np.minimum(((values - start) / width).astype(int), bins - 1)
    return Histogram(start, width, tuple(np.bincount(places, minlength=bins).tolist()))
