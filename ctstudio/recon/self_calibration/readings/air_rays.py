"""A scan's readings in bins, and which of those bins see nothing but air."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.core.corrections import Glare, Lag
from ctstudio.core.panel import without_glare_and_lag
from ctstudio.core.readings import MEDIAN_OF_ABSOLUTE_NORMAL
from ctstudio.core.scan import Scan
from ctstudio.preprocess.binning import Binning, centred_bins

MOST_ROWS, MOST_COLUMNS, MOST_COLUMNS_OF_ONE_ROW = 32, 160, 256
DIMMEST_BIN = 0.02  # of the air scan's brightest; what is dimmer lies behind a collimator
# The rest are differences of logarithms.
FAINT_SHADOW = 0.12  # below the view's brightest rays; scatter behind a bowtie makes air differ by less
DEEPEST = 7.0  # below them too
EVEN_STEP = 0.015  # from one bin to the next
SAME_PLATEAU = 0.03  # between the brightest parts of two even regions that are both air
SURELY_AIR, EVEN_SLOPE = 0.05, 0.004  # a region that is darker than the air scan must slope less than this a bin
LEAST_JUMP = 0.025  # of the brightest region, from one view to the next
MOST_NOISE = 0.025  # with more, the rim of an object cannot be told from air
NOISE_MARGIN = 4.0  # standard deviations
FEWEST_BINS = 3  # of air in a view
FEWEST_VIEWS_OF_AIR = 8
SHORTEST_RUN = 0.02  # of the views, through which a region that is darker than the air scan must last
_WITHIN_A_VIEW = np.pad(np.ones((1, 3, 3), bool), [(1, 1), (0, 0), (0, 0)])


@dataclass(frozen=True, eq=False)
class BinnedReadings:
    """Sums over bins of pixels, ``[view, row, column]``. One view of `flat` or `scatter` may stand for all."""

    signal: Floats
    flat: Floats
    scatter: Floats | None
    pitches_mm: tuple[float, float]

    @classmethod
    def of(cls, scan: Scan) -> "BinnedReadings":
        geometry, live = scan.geometry, ~scan.dead_pixels()
        rows = centred_bins(geometry.rows, math.ceil(geometry.rows / MOST_ROWS))
        most_columns = MOST_COLUMNS if geometry.rows > 1 else MOST_COLUMNS_OF_ONE_ROW
        columns = centred_bins(geometry.columns, math.ceil(geometry.columns / most_columns))
        binning = Binning(views=np.arange(geometry.views), rows=rows, columns=columns)
        return cls(
            signal=binning.binned(scan.signal, live),
            flat=binning.binned(scan.flat, live),
            scatter=None if scan.scatter is None else binning.binned(scan.scatter, live),
            pitches_mm=(rows.step * geometry.row_pitch_mm, columns.step * geometry.column_pitch_mm),
        )

    @property
    def side_mm(self) -> float:
        """The panel's longer side."""
        return float(np.multiply(self.signal.shape[1:], self.pitches_mm).max())

    @cached_property
    def is_lit(self) -> Mask:
        """The ``[row, column]`` bins that the beam reaches."""
        flat = self.flat.mean(axis=0)
        return np.asarray(flat > DIMMEST_BIN * flat.max())

    @cached_property
    def air(self) -> Floats:
        """The air scan, kept above zero so that it can divide."""
        return np.maximum(self.flat, np.float32(DIMMEST_BIN / 10) * self.flat.max(axis=(1, 2), keepdims=True))

    @cached_property
    def logs(self) -> Floats:
        """The logarithm of each bin's primary over the air scan. Bins that are not lit have their neighbours'."""
        primary = self.signal if self.scatter is None else self.signal - self.scatter
        logs = np.log(np.maximum(primary / self.air, np.float32(1e-6)))
        if self.is_lit.all():
            return logs
        rows, columns = scipy.ndimage.distance_transform_edt(~self.is_lit, return_distances=False, return_indices=True)
        return logs[:, rows, columns]

    @cached_property
    def mean_logs(self) -> Floats:
        """For each view: the logarithm of its output, less its mean line integral. Starved rays count as less dark."""
        return np.maximum(self.logs, self.logs.max(axis=(1, 2), keepdims=True) - DEEPEST).mean(axis=(1, 2), dtype=float)

    def without(self, glare: Glare | None, lag: Lag | None) -> "BinnedReadings":
        if not (glare or lag):
            return self
        live = self.flat.min(axis=0) > 0
        signal, flat = without_glare_and_lag(self.signal, self.flat, live, self.pitches_mm, glare, lag)
        return replace(self, signal=signal, flat=flat)


@dataclass(frozen=True, eq=False)
class AirRays:
    """The bins that see air, and the logarithms of what they read over the air scan."""

    is_air: Mask
    has_air: Mask  # for each view
    levels: Floats  # each view's mean; one that has no air takes it from those beside it
    brightest: Floats  # each view's highest that three bins in a row reach
    noise: Floats  # the standard deviation of each [row, column] bin


def find_air(readings: BinnedReadings) -> AirRays:
    """Air is the brightest even region of a view that reaches the panel's rim, whatever its level."""
    logs = readings.logs
    steps = np.diff(logs, axis=2)
    # One hot bin is not the brightest part.
    lasting = np.minimum(np.minimum(logs[..., :-2], logs[..., 2:]), logs[..., 1:-1])
    brightest = lasting.max(axis=(1, 2), keepdims=True)
    noise = _noise(readings, steps, logs > brightest - 2 * FAINT_SHADOW)
    is_even = (logs > brightest - FAINT_SHADOW - NOISE_MARGIN * noise) & ~_is_beside_step(
        logs, steps, noise, readings.pitches_mm
    )

    labels, count = scipy.ndimage.label(is_even, _WITHIN_A_VIEW)
    is_open = np.zeros(count + 1, bool)
    is_open[labels[:, :, [0, 1, -2, -1]]] = True
    if logs.shape[1] > 1:
        is_open[labels[:, [0, -1]]] = True
    is_top = np.zeros(count + 1, bool)
    is_top[labels[logs > brightest - SAME_PLATEAU - noise]] = True
    is_open[0] = False
    is_air = (is_open & is_top)[labels] & (readings.is_lit & (noise < MOST_NOISE))

    counts = np.count_nonzero(is_air, axis=(1, 2))
    levels, has_air = np.sum(logs * is_air, axis=(1, 2)) / np.maximum(counts, 1), counts >= FEWEST_BINS
    is_dim = brightest.ravel() < -SURELY_AIR
    for view in np.flatnonzero(has_air & is_dim):
        has_air[view] = counts[view] >= 2 * FEWEST_BINS and _is_level(steps[view], is_air[view], noise)
    has_air &= ~is_dim | scipy.ndimage.binary_opening(has_air, np.ones(max(3, round(SHORTEST_RUN * has_air.size))))
    views = np.flatnonzero(has_air)
    has_air[views] = ~_is_covered(levels[views], readings.mean_logs[views], views)
    if has_air.any():
        levels = np.interp(np.arange(levels.size), np.flatnonzero(has_air), levels[has_air])
    return AirRays(is_air & has_air[:, None, None], has_air, levels * has_air.any(), brightest.ravel(), noise)


def _noise(readings: BinnedReadings, steps: Floats, is_bright: Mask) -> Floats:
    """It is measured between neighbours, so it holds the pixels' gains too. It goes as that of photons."""
    some, air = np.s_[:: max(1, len(steps) // 24)], readings.air.mean(axis=0)
    bends = np.diff(steps[some], axis=2) * np.sqrt(air[:, 1:-1] / 6)
    chosen = bends[(is_bright[some] & readings.is_lit)[..., 1:-1]]
    spread = np.median(np.abs(chosen)) / MEDIAN_OF_ABSOLUTE_NORMAL if chosen.size else 0.0
    return np.asarray(spread / np.sqrt(air), np.float32)


def _is_beside_step(logs: Floats, steps: Floats, noise: Floats, pitches_mm: tuple[float, float]) -> Mask:
    """The bins on both sides of a step. The object may graze the brighter one too."""
    margins = np.float32(NOISE_MARGIN * math.sqrt(2)) * noise
    is_step = np.abs(steps) > EVEN_STEP + margins[:, 1:]
    is_beside = np.zeros(logs.shape, bool)
    is_beside[..., 1:] = is_step
    is_beside[..., :-1] |= is_step
    is_step = np.abs(np.diff(logs, axis=1)) > EVEN_STEP * max(pitches_mm[0] / pitches_mm[1], 1) + margins[1:]
    is_beside[:, 1:] |= is_step
    is_beside[:, :-1] |= is_step
    return is_beside


def _is_covered(levels: Floats, mean_logs: Floats, views: Indices) -> Mask:
    """Which of the views have a brightest region that is not air, as when a couch or an arm covers that.

    The level of such a region jumps as the last air goes, and the rest of the view does not jump with it.
    """
    is_covered = np.zeros(views.size, bool)
    if views.size < 2:
        return is_covered
    gaps, rises = np.diff(views), np.diff(levels)
    growths = np.diff(levels - mean_logs)  # of the mean line integral
    usual = scipy.ndimage.median_filter(growths / gaps, 5, mode="mirror")
    allowed = LEAST_JUMP + (gaps - 1) * 2 * np.percentile(np.abs(usual), 90)
    jumps = np.flatnonzero(((growths - usual) * np.sign(rises) > allowed) & (np.abs(rises) > LEAST_JUMP))
    ends = np.r_[0, jumps + 1, views.size]
    for at, jump in enumerate(jumps):
        side = slice(*ends[at : at + 2]) if rises[jump] > 0 else slice(*ends[at + 1 : at + 3])
        is_covered[side] |= levels[side] < levels[jump : jump + 2].mean()
    return is_covered


def _is_level(steps: Floats, is_air: Mask, noise: Floats) -> bool:
    """Whether a region is not the thin rim of an object that leaves the panel, which brightens outwards."""
    is_inner = is_air[:, 1:] & is_air[:, :-1]
    outwards = (steps * np.sign(np.arange(steps.shape[1]) - (steps.shape[1] - 1) / 2))[is_inner]
    return bool(outwards.size and outwards.mean() < EVEN_SLOPE + np.median(noise) / outwards.size)
