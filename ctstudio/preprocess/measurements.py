"""A scan's readings in photons: the counts, the flat field (the air scan), and the scatter."""

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.common.threads import in_chunks
from ctstudio.core.beam import LARGEST_SCATTER_FRACTION
from ctstudio.core.readings import photons_per_count
from ctstudio.core.scan import Scan

Result = TypeVar("Result")
FEWEST_PHOTONS = 0.5  # stands in for an empty reading where a logarithm is taken
LEAST_PRIMARY_SHARE = 0.02  # of a reading, however large the scatter estimate is


class Measurements:
    """A scan's counts, flat field and scatter in photons.

    Views are read on demand, so that no second copy of a large scan is held.
    """

    def __init__(self, scan: Scan) -> None:
        self.scan = scan
        self.geometry = scan.geometry
        self.dead: Mask = scan.dead_pixels()
        self.photons_per_count = scan.photons_per_count or photons_per_count(scan.signal, scan.flat)
        fraction, record = (scan.beam.scatter_fraction, scan.beam.calibration) if scan.beam else (0.0, None)
        if scan.is_scatter_estimated and not (record and record.is_beside_kernel):
            fraction = 0.0  # it stood in for the kernel
        self.scatter_fractions = np.full(1, fraction)
        if record and fraction:
            scaled = fraction * self.forward_scatter() / record.forward_scatter
            self.scatter_fractions = np.minimum(scaled, LARGEST_SCATTER_FRACTION)

    def of_same_readings(self, scan: Scan) -> "Measurements":
        """These, for a scan that differs from theirs in nothing that they depend on."""
        measurements = copy.copy(self)
        measurements.scan = scan
        return measurements

    def in_chunks(self, work: Callable[[Indices], Result]) -> list[Result]:
        """Call `work` on all the views, a few at a time and in parallel."""
        return in_chunks(lambda part: work(np.arange(self.geometry.views)[part]), self.geometry.views, self.dead.size)

    def by_views(self, frames: Callable[[Indices], Floats], views: Indices) -> Floats:
        """Return ``frames(views)``, made a few views at a time and in parallel."""
        result = np.empty((views.size, *self.dead.shape), np.float32)
        in_chunks(lambda part: np.copyto(result[part], frames(views[part])), views.size, self.dead.size)
        return result

    def counts(self, views: Indices) -> Floats:
        return self._photons(self.scan.signal, views)

    def flat_field(self, views: Indices) -> Floats:
        """The primary photons with no object. Like `scatter`, one view may stand for all."""
        return np.maximum(self._photons(self.scan.flat, views) * (1 - self._scatter_fraction(views)), FEWEST_PHOTONS)

    def scatter(self, views: Indices) -> Floats:
        background = self._photons(self.scan.flat, views) * self._scatter_fraction(views)
        if self.scan.scatter is None:
            return background
        return background + self._photons(self.scan.scatter, views)

    def primary(self, views: Indices) -> Floats:
        """The counts less the scatter, kept above zero."""
        counts = self.counts(views)
        floor = np.maximum(LEAST_PRIMARY_SHARE * counts, FEWEST_PHOTONS)
        return np.maximum(counts - self.scatter(views), floor)

    def line_integrals(self, views: Indices) -> Floats:
        """-log(primary / flat field), with dead pixels filled in from their neighbours."""
        return with_dead_filled_in(np.log(self.flat_field(views) / self.primary(views)), self.dead)

    def overscattered_share(self) -> float:
        """The share of rays that count less than their scatter alone, by more than noise explains."""
        if self.scan.scatter is None and not self.scatter_fractions.any():
            return 0.0

        def count(views: Indices) -> int:
            scatter = self.scatter(views)
            return int(np.count_nonzero((self.counts(views) < scatter - 3 * np.sqrt(scatter)) & ~self.dead))

        return sum(self.in_chunks(count)) / self.scan.signal.size

    def forward_scatter(self) -> Floats:
        """Each view's mean of −T log T, weighted by the air scan.

        A ray of transmission T sends on singly scattered photons in that proportion: none
        from air, and few from an object that stops them again.
        """

        def means(views: Indices) -> Floats:
            flat = np.maximum(self._photons(self.scan.flat, views), FEWEST_PHOTONS)
            passed = np.clip(self.counts(views) / flat, 1e-9, 1)
            return np.sum(-flat * passed * np.log(passed), axis=(1, 2)) / flat.sum(axis=(1, 2))

        return np.concatenate(self.in_chunks(means))

    def _scatter_fraction(self, views: Indices) -> Floats:
        return _of_views(self.scatter_fractions, views).astype(np.float32)[:, None, None]

    def _photons(self, values: Floats | SmoothFrames, views: Indices) -> Floats:
        photons = np.maximum(_of_views(values, views), 0) * np.float32(self.photons_per_count)
        return np.ascontiguousarray(np.broadcast_to(photons, (len(photons), *self.dead.shape)))


def _of_views(values: Floats | SmoothFrames, views: Indices) -> Floats:
    return values[:] if len(values) == 1 else values[views]


def with_dead_filled_in(frames: Floats, dead: Mask) -> Floats:
    """Interpolate over the ``[row, column]`` dead pixels of each frame, in place."""
    for row in np.flatnonzero(dead.any(axis=1) & ~dead.all(axis=1)):
        fill_in(frames[:, row], dead[row])
    if (dead_rows := np.asarray(dead.all(axis=1))).any():
        fill_in(frames.swapaxes(1, 2), dead_rows)
    return frames


def fill_in(values: Floats, dead: Mask) -> None:
    """Interpolate linearly over the dead places of the last axis."""
    live = np.flatnonzero(~dead)
    place = np.interp(np.flatnonzero(dead), live, np.arange(live.size))
    below, share = place.astype(int), place % 1
    above = np.minimum(below + 1, live.size - 1)
    values[..., dead] = values[..., live[below]] * (1 - share) + values[..., live[above]] * share
