"""Zingers: single hot readings, from photons that hit the detector's electronics directly.

Whatever the object lets through shows in the views before and after too, if a little to the side. So a zinger is a
reading that is far brighter than all that lies around it, in its own view and in those two.
"""

import math

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.free_memory import require_memory
from ctstudio.common.threads import in_chunks
from ctstudio.core.estimate import Estimate
from ctstudio.core.geometry import Geometry
from ctstudio.core.readings import MEDIAN_OF_ABSOLUTE_NORMAL, photons_per_count
from ctstudio.core.scan import Scan

SIGNIFICANCE = 6.0  # standard deviations above the brightest neighbour
LEAST_EXCESS = 1.1  # times the brightest neighbour
PLAIN_CONTRAST = 3.0  # likewise
BRIGHTER_THAN_AIR = 1.3  # a transmission beyond that of a fringe of phase contrast
BLOT_PIXELS = 2  # a zinger may be this wide, so the neighbours in its own view are taken from this far away
FARTHEST_MOVE_PIXELS = 12
NOISE_VIEWS = 6  # to each side
ROUNDS = 3  # a zinger hides a weaker one beside it
SUSPECTS_A_CHUNK = 4096
_NEAREST = np.concatenate([np.eye(3, dtype=int), -np.eye(3, dtype=int)])


def without_zingers(scan: Scan) -> Scan:
    """The scan with each zinger replaced by the median of its nearest neighbours."""
    if min(scan.geometry.views, scan.geometry.columns) <= 2 * NOISE_VIEWS:
        return scan
    gain = scan.photons_per_count or photons_per_count(scan.signal, scan.flat)
    signal, suspects, count = scan.signal, _suspects(scan.signal, gain), 0
    for _ in range(ROUNDS):
        readings = _Readings(signal, scan.flat, scan.geometry, gain)
        chunks = np.array_split(suspects, 1 + len(suspects) // SUSPECTS_A_CHUNK)
        is_zinger = np.concatenate([readings.are_zingers(chunk) for chunk in chunks])
        if not is_zinger.any():
            break
        zingers, suspects = suspects[is_zinger], suspects[~is_zinger]
        if not count:
            require_memory(signal.nbytes, what="a mended copy of the readings", cure="bin the detector")
            signal = signal.copy()
        signal[*zingers.T] = readings.expected(zingers)
        count += len(zingers)
    evidence = "readings far brighter than all their neighbours"
    estimate = Estimate(name="Zingers", value=count, unit="readings", evidence=evidence, is_applied=count > 0)
    return scan.with_estimates(estimate, signal=signal) if count else scan.with_estimates(estimate)


def _suspects(signal: Floats, gain: float) -> Indices:
    """The view, row and column of each reading that stands out of its own pixel's. This alone reads the whole scan."""
    views = len(signal)
    least_rise = np.float32(SIGNIFICANCE / 2 / math.sqrt(gain))  # the root of a count has a deviation of a half

    def of(part: slice) -> Indices:
        found = []
        for own, before, after in _with_adjacent(part, views):
            limit = np.maximum(signal[before], signal[after])
            np.sqrt(np.maximum(limit, 0, out=limit), out=limit)
            limit += least_rise
            places = np.flatnonzero(signal[own] > np.square(limit, out=limit)) + own.start * signal[0].size
            found.append(np.transpose(np.unravel_index(places, signal.shape)))
        return np.concatenate(found)

    return np.concatenate(in_chunks(of, views, signal[0].size))


def _with_adjacent(part: slice, views: int) -> list[tuple[slice, slice, slice]]:
    """Runs of views, each with those before and after it. The first and the last view have one neighbour."""
    start, stop = max(part.start, 1), min(part.stop, views - 1)
    runs = [(slice(start, stop), slice(start - 1, stop - 1), slice(start + 1, stop + 1))]
    for end, beside in ((0, 1), (views - 1, views - 2)):
        if part.start <= end < part.stop:
            runs.append((slice(end, end + 1), slice(beside, beside + 1), slice(beside, beside + 1)))
    return runs


class _Readings:
    """A scan's transmissions around chosen places, each of which is a view, a row and a column."""

    def __init__(self, signal: Floats, flat: Floats, geometry: Geometry, gain: float) -> None:
        self._signal, self._flat, self._gain = signal, np.broadcast_to(flat, signal.shape), gain
        self._has_rows = geometry.rows > BLOT_PIXELS
        step_rad = np.radians(np.median(np.abs(np.diff(np.unwrap(geometry.angles_deg, period=360.0)))))
        move_pixels = step_rad * np.abs(geometry.column_edges_mm).max() / geometry.column_pitch_mm
        self._reach = min(math.ceil(move_pixels) + 1, FARTHEST_MOVE_PIXELS)

    def are_zingers(self, places: Indices) -> Mask:
        found = np.zeros(len(places), bool)
        beside = [(0, 0, side * BLOT_PIXELS) for side in (-1, 1)]
        beside += [(0, side * BLOT_PIXELS, column) for side in (-1, 1) for column in (-1, 0, 1) if self._has_rows]
        own, near = self._around(places, [(0, 0, 0)])[:, 0], self._around(places, [*beside, (-1, 0, 0), (1, 0, 0)])
        left = np.flatnonzero(own > LEAST_EXCESS * np.maximum(near.max(axis=1), 0))
        if not left.size:
            return found
        places, own, near = places[left], own[left], near[left]

        brightest = np.maximum(near.max(axis=1), 0)
        photons = self._flat[*places.T] * self._gain
        noise = np.maximum(np.sqrt((brightest + 1 / photons) / photons), self._ripple(places))
        # A gap between pieces of metal flashes up too. But it has steep shadows beside it, and is no brighter than air.
        is_no_gap = own * np.maximum(near.min(axis=1), noise) > brightest**2
        is_alone = is_no_gap & ~self._moves_on(places, own, own / np.maximum(brightest, noise), noise)
        found[left] = (own > brightest + SIGNIFICANCE * noise) & (is_alone | (own > BRIGHTER_THAN_AIR))
        return found

    def expected(self, places: Indices) -> Floats:
        """The readings that the nearest neighbours imply."""
        steps = _NEAREST if self._has_rows else _NEAREST[_NEAREST[:, 1] == 0]
        nearest = self._around(places, steps.tolist())
        # Dead pixels read zero, and the rest of a blot is hot. Neither can decide between the two other views.
        low, high = np.sort(nearest[:, steps[:, 0] != 0], axis=1).T
        return np.clip(np.median(nearest, axis=1), low, high) * self._flat[*places.T]

    def _moves_on(self, places: Indices, own: Floats, contrast: Floats, noise: Floats) -> Mask:
        """Whether the view before or after may show the same bright detail, as far to the side as the turn allows."""
        rows, reach = (-1, 0, 1) if self._has_rows else (0,), self._reach + BLOT_PIXELS
        steps = [(view, row, column) for view in (-1, 1) for row in rows for column in range(-reach, reach + 1)]
        lines = np.maximum(self._around(places, steps), noise[:, None]).reshape(len(places), -1, 2 * reach + 1)
        within = lines[..., BLOT_PIXELS:-BLOT_PIXELS]
        contrasts = within / np.maximum(lines[..., : -2 * BLOT_PIXELS], lines[..., 2 * BLOT_PIXELS :])
        # Beside an edge, a faint detail is no peak. And the pixels' borders may take most of any detail's contrast.
        has_like = (contrast < PLAIN_CONTRAST) | (contrasts.max(axis=(1, 2)) > np.cbrt(contrast))
        return has_like & (own < LEAST_EXCESS * within.max(axis=(1, 2)) + SIGNIFICANCE * noise)

    def _ripple(self, places: Indices) -> Floats:
        """The noise as measured from view to view, which includes that of the electronics."""
        steps = [(view, 0, column) for column in (-1, 0, 1) for view in range(-NOISE_VIEWS, NOISE_VIEWS + 1)]
        bends = np.diff(self._around(places, steps).reshape(len(places), 3, -1), n=2)
        return np.median(np.abs(bends), axis=(1, 2)) / (MEDIAN_OF_ABSOLUTE_NORMAL * math.sqrt(6))

    def _around(self, places: Indices, steps: list[tuple[int, int, int]]) -> Floats:
        """``[place, step]`` transmissions. A step that would leave the scan is taken the other way."""
        ahead, behind = places[:, None] + steps, places[:, None] - steps
        last = np.array(self._signal.shape) - 1
        at = tuple(np.moveaxis(np.clip(np.where((ahead < 0) | (ahead > last), behind, ahead), 0, last), -1, 0))
        flat = self._flat[at]
        return np.divide(self._signal[at], flat, out=np.zeros(flat.shape), where=flat > 0)
