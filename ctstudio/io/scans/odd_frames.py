"""Air and dark frames that are unlike the others, such as a dark frame that was lit or an air frame with the object."""

import math

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import block_means
from ctstudio.common.word_lists import listed
from ctstudio.core.readings import MEDIAN_OF_ABSOLUTE_NORMAL
from ctstudio.io.scans.stack import Stack

MOST_BLOCKS = (16, 32)  # down and across a frame
NOISE_SDS, TIMES_USUAL = 10.0, 5.0  # an odd frame departs by more than both
LARGEST_ODD_SHARE = 1 / 3
# As shares of the air level. A small error in the dark field is a large share of the darkest rays.
ODD_DEPARTURE = {"air": 0.02, "dark": 2e-4}
NOTABLE_DEPARTURE = {"air": 0.08, "dark": 2e-3}
JUDGED_PERCENTILE = {"air": 100, "dark": 90}  # of the blocks. An object may be small, but stray light is widespread


def without_odd_frames(mean: Stack, word: str, air_level: float, *, may_mend: bool) -> tuple[Stack, list[str]]:
    """Return the mean of the ``"air"`` or ``"dark"`` frames that agree, and a warning if some do not."""
    parts = mean.parts
    if parts is None or (count := parts.shape[0]) < 2:
        return mean, []
    blocks = np.array([_blocks(parts.frame(at)) for at in range(count)])
    if not np.isfinite(blocks).all():  # which is refused later
        return mean, []
    if word == "air":
        if parts.outputs and parts.outputs.is_usable:
            blocks /= parts.outputs.values[:, None]
        air_level = float(np.percentile(blocks, 90))
    if air_level <= 0:
        return mean, []
    departures = _departures(blocks, word) / air_level
    odd = np.flatnonzero(departures > max(ODD_DEPARTURE[word], TIMES_USUAL * float(np.median(departures))))
    if 0 < odd.size <= LARGEST_ODD_SHARE * count:
        if len(parts.files) == count:
            names = listed([parts.files[at].name for at in odd.tolist()])
        else:
            names = f"number {listed(list(map(str, odd)))} (from 0)"
        found = (
            f"Of the {count} {word} frames, {names} {'is' if odd.size == 1 else 'are'} unlike the rest, "
            f"by up to {100 * departures.max():.2g}% of the air level."
        )
        if may_mend and not mean.needs_all_parts:
            return parts.chosen(np.setdiff1d(range(count), odd).tolist()).averaged(), [
                f"{found} Only the rest are used."
            ]
        return mean, [f"{found} All are used, so densities may be far off."]
    if word == "air":  # the mean of air frames at several levels is still an air scan
        levels = np.maximum(blocks.mean(axis=1, keepdims=True), 1e-6 * air_level)
        departures = _departures(blocks * levels.mean() / levels, word) / air_level
    if departures.max() > NOTABLE_DEPARTURE[word]:
        return mean, [
            f"The {count} {word} frames depart from their median by up to {departures.max():.1%} of the air level. "
            "It is not clear which are right, so all are averaged, and densities may be far off."
        ]
    return mean, []


def _blocks(frame: Floats) -> Floats:
    sizes = tuple(math.ceil(count / most) for count, most in zip(frame.shape, MOST_BLOCKS, strict=True))
    return block_means(frame, sizes).ravel().astype(float)


def _departures(blocks: Floats, word: str) -> Floats:
    """How far each frame is from the median frame, or zero where noise explains that."""
    differences = blocks - np.median(blocks, axis=0)
    steps = np.diff(blocks - blocks.mean(axis=0), axis=1)  # a fault is smooth, and so drops out of most steps
    noise = np.median(np.abs(steps)) / MEDIAN_OF_ABSOLUTE_NORMAL / math.sqrt(2) if steps.size else 0.0
    largest = np.percentile(np.abs(differences), JUDGED_PERCENTILE[word], axis=1)
    return np.where(largest > NOISE_SDS * noise, largest, 0.0)
