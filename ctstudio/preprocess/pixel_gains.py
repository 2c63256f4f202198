"""The errors of the pixels' gains, which make rings.

An error stays on its pixel while the object turns. So each pixel is compared with its neighbours along the row in
several sectors of the scan, and what the sectors agree on is the detector's. A round object in the middle stands still
too. Its edges are told apart by what lies beside them: a step or a bend, where a faulty pixel has a smooth profile.
"""

import math
from dataclasses import dataclass
from types import EllipsisType

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.readings import MEDIAN_OF_ABSOLUTE_NORMAL
from ctstudio.core.scan import Scan
from ctstudio.preprocess.measurements import fill_in

SECTORS, FEWEST_VIEWS, FEWEST_COLUMNS = 12, 36, 24
DARKEST = 1e-5  # a transmission
SMALLEST_ERROR, NOTABLE_ERROR = 1e-3, 0.01  # of gain
LARGEST_ERROR = 0.3  # beyond it, a pixel is not trusted at all
SIGNIFICANCE = 5.0  # standard deviations
AXIS_PIXELS = 1.5  # a ring this small cannot be told from a wire

SCREENED_ROWS = 16
WIDESPREAD = 1.3  # what the sectors share, over what they do not
AIR_LINE_INTEGRAL, FEWEST_IN_AIR, FEWEST_UNCONFIRMED, LEAST_CONFIRMED = 0.05, 6, 200, 0.4
UPPER_QUARTILE = 1.1503  # of the absolute value of a normal variable
QUANTILE_ERROR = 2.0  # of the spread, times the root of the number of pixels
THIRD_DIFFERENCE = np.array([-1.0, 3.0, -3.0, 1.0])
LOCAL_COLUMNS = 15
SMOOTHEST = 0.02  # the object's third differences are at least this share of the gains' spread
ROUNDS = 5

SINGLE_OVER_SPREAD = 4.0  # the smallest single error that is corrected, over the smallest spread
SIDE_PIXELS = 4  # that predict a suspect, to each side
LARGEST_BEND = 0.04  # of an error, in the profile around it
LEAST_OVER_KINK = 3.0  # an error, over the change of the profile's slope across it
NEAR_PIXELS, ALIKE = 2, 0.3  # another bump is alike from this share of a suspect's on


@dataclass(frozen=True, eq=False)
class GainErrors:
    """What was found of each ``[row, column]`` pixel's gain."""

    profile: Floats  # the mean line integral
    errors: Floats  # what the pixel adds to a line integral, or zero
    singles: Floats  # the part of that which stands far out of the others
    spread: float  # the standard deviation of the errors that all pixels have, or zero if none is seen
    spread_error: float
    untrusted: Mask  # too far off to be corrected
    ambiguous: Mask  # off, but under an edge that stays in place


def gain_errors(scan: Scan, dead: Mask, smallest: float = SMALLEST_ERROR) -> GainErrors:
    """Measure the gains. Errors are left alone if their spread is under `smallest`, but for far larger ones."""
    profiles = _sector_profiles(scan, dead)
    screened = profiles[:, :: math.ceil(len(dead) / SCREENED_ROWS)]
    spread = _spread(screened)
    singles, ambiguous = _single_errors(profiles, scan.geometry, spread, SINGLE_OVER_SPREAD * smallest)
    untrusted = (np.abs(singles) > LARGEST_ERROR) & ~dead
    errors = singles + (_widespread_errors(profiles - singles, spread) if spread >= smallest else 0)
    is_used = ~(dead | untrusted)
    return GainErrors(
        profile=profiles.mean(axis=0),
        errors=errors * is_used,
        singles=singles * is_used,
        spread=spread,
        spread_error=QUANTILE_ERROR * spread / math.sqrt(screened[0].size),
        untrusted=untrusted,
        ambiguous=ambiguous & ~dead,
    )


def _sector_profiles(scan: Scan, dead: Mask) -> Floats:
    """``[sector, row, column]`` line integrals of the mean reading. This alone reads the whole scan."""
    profiles = np.empty((SECTORS, *dead.shape), np.float32)
    bounds = np.linspace(0, scan.geometry.views, SECTORS + 1).astype(int)
    for profile, views in zip(profiles, map(slice, bounds[:-1], bounds[1:]), strict=True):
        flat = np.maximum(scan.flat[views].mean(axis=0) if len(scan.flat) > 1 else scan.flat[0], 1e-30)
        profile[:] = -np.log(np.maximum(scan.signal[views].mean(axis=0) * ~dead / flat, DARKEST))
    for row in np.flatnonzero(dead.any(axis=1) & ~dead.all(axis=1)):
        fill_in(profiles[:, row], dead[row])
    return profiles


def _spread(profiles: Floats) -> float:
    """The standard deviation of the errors, if most pixels have one. Both halves of the sectors show those alike."""
    (first, first_noise), (second, second_noise) = (_pooled(np.diff(profiles[half::2], n=4)) for half in (0, 1))
    shared, own, noise = (first + second) / 2, (first - second) / 2, np.sqrt(first_noise + second_noise)
    shared_size, own_size = (float(np.median(np.abs(one) / noise)) for one in (shared, own))
    if shared_size <= (WIDESPREAD + SIGNIFICANCE / math.sqrt(shared.size)) * own_size:
        return 0.0
    spread = _excess(shared, own, noise <= np.quantile(noise, 0.75))

    # An object with many round edges looks alike. But it leaves the air even, and is much the same in the next row.
    deepest = scipy.ndimage.maximum_filter1d(profiles.mean(axis=0), 7)[:, 2:-2]  # a pixel more than a difference spans
    if np.count_nonzero(is_air := deepest < AIR_LINE_INTEGRAL) >= FEWEST_IN_AIR:
        confirmed = _excess(shared, own, is_air)
    elif len(shared) > 1:
        confirmed = _excess(np.diff(shared, axis=0), np.diff(own, axis=0), ...) / math.sqrt(2)
    else:
        confirmed = spread * (shared.size >= FEWEST_UNCONFIRMED)
    return spread if confirmed > LEAST_CONFIRMED * spread else confirmed


def _excess(shared: Floats, own: Floats, chosen: Mask | EllipsisType) -> float:
    """The spread that explains how far the `shared` fourth differences exceed the noise, which is all of the `own`."""
    sizes = [np.median(np.abs(one[chosen])) / MEDIAN_OF_ABSOLUTE_NORMAL for one in (shared, own)]
    chance = 1 + SIGNIFICANCE / math.sqrt(own[chosen].size)
    return math.sqrt(max(sizes[0] ** 2 - chance * sizes[1] ** 2, 0) / math.comb(8, 4))


def _pooled(differences: Floats) -> tuple[Floats, Floats]:
    """The mean over the sectors, in which each counts by how calm it is nearby, and the variance of that mean."""
    departures = np.square(differences - np.median(differences, axis=0))
    local = scipy.ndimage.uniform_filter1d(departures, LOCAL_COLUMNS, output=float)
    weights = 1 / (np.maximum(local, 0) + np.maximum(local.min(axis=0), 0) / 2 + (SMALLEST_ERROR / 10) ** 2)
    return np.sum(weights * differences, axis=0) / weights.sum(axis=0), 1 / weights.sum(axis=0)


def _widespread_errors(profiles: Floats, spread: float) -> Floats:
    """The likeliest errors, if each pixel has its own, and the object's profile is smooth in all but a few places.

    A third difference of the profile is that of the errors, the noise and the object. The object's share has its own
    variance in each place, which starts with the whole difference, and shrinks as far as the data let it.
    """
    measured, variance = _pooled(np.diff(profiles, n=3))
    gain = float(THIRD_DIFFERENCE @ THIRD_DIFFERENCE)
    deviations = np.sqrt(spread**2 + variance / gain)
    overlaps = np.correlate(THIRD_DIFFERENCE, THIRD_DIFFERENCE, "full")[THIRD_DIFFERENCE.size - 1 :]
    bands = np.zeros((overlaps.size, *measured.shape))
    for lag, overlap in enumerate(overlaps):
        end = measured.shape[1] - lag
        bands[lag, :, :end] = overlap * deviations[:, :end] * deviations[:, lag:]
    bands, own = bands.reshape(overlaps.size, -1), measured
    diagonal = bands[0].copy()
    for _ in range(ROUNDS):
        roughness = scipy.ndimage.gaussian_filter1d(own**2, 1.5) + (SMOOTHEST * spread) ** 2
        bands[0] = diagonal + roughness.ravel()
        weights = scipy.linalg.solveh_banded(bands, measured.ravel(), lower=True).reshape(measured.shape)
        own = roughness * weights
    errors = -(spread**2) * np.diff(np.pad(weights, [(0, 0), (3, 3)]), n=3)
    return np.clip(errors, -3 * spread, 3 * spread)


def _single_errors(profiles: Floats, geometry: Geometry, spread: float, smallest: float) -> tuple[Floats, Mask]:
    """The errors that stand far out of all others, on up to three pixels side by side; and those that may be edges."""
    bumps = np.pad(np.abs(np.median(np.diff(profiles, n=4), axis=0)) / 6, [(0, 0), (2, 2)])
    is_peak = bumps == scipy.ndimage.maximum_filter1d(bumps, 5)
    is_suspect = is_peak & (bumps > max(smallest, SIGNIFICANCE * spread))
    errors, ambiguous = np.zeros(bumps.shape), np.zeros(bumps.shape, bool)
    for half_width in (0, 1):  # one pixel is predicted better than three
        reach = half_width + SIDE_PIXELS
        is_suspect[:, :reach] = is_suspect[:, -reach:] = False
        rows, columns = np.nonzero(is_suspect)
        cluster = _Cluster(profiles[:, rows[:, None], columns[:, None] + np.arange(-reach, reach + 1)], spread)
        from_axis = geometry.column_centres_mm.mean(axis=0)[columns] / geometry.column_pitch_mm
        # Noise may hide the bend beside a round object's edge. But that edge has its like across the axis.
        is_unique = _largest_near(bumps, rows, columns - 2 * from_axis) < ALIKE * bumps[rows, columns]
        is_smooth = cluster.bend < LARGEST_BEND * cluster.size + cluster.deviation * is_unique
        is_clear = is_smooth & (cluster.size > LEAST_OVER_KINK * cluster.kink) & (np.abs(from_axis) > AXIS_PIXELS)
        if half_width:  # a cubic across so wide a gap also fits one of many round edges in a row
            others = [_largest_near(bumps, rows, columns + side * (reach + 1)) for side in (-1, 1)]
            is_clear &= np.maximum(*others) < ALIKE * bumps[rows, columns]
        is_sure = cluster.size > np.maximum(SIGNIFICANCE * cluster.deviation, smallest)
        is_found = is_sure & is_clear
        is_off = np.abs(cluster.errors) > np.maximum(3 * cluster.deviation, smallest / 2)[:, None]
        places = rows[:, None], columns[:, None] + np.arange(-half_width, half_width + 1)
        errors[places] += cluster.errors * (is_off & is_found[:, None])
        ambiguous[rows, columns] = is_sure & ~is_clear & (cluster.size > NOTABLE_ERROR)
        is_suspect[rows, columns] = ~is_found
    return errors, ambiguous


class _Cluster:
    """Suspect pixels, against a cubic through those to both sides. `values` are ``[sector, suspect, column]``."""

    def __init__(self, values: Floats, spread: float) -> None:
        steps = np.arange(values.shape[2]) - values.shape[2] // 2
        is_side = np.abs(steps) > steps[-1] - SIDE_PIXELS
        left = values - values[..., is_side] @ (np.vander(steps, 4) @ np.linalg.pinv(np.vander(steps[is_side], 4))).T
        agreed = np.median(left, axis=0)
        self.errors = agreed[:, ~is_side]
        self.size = np.abs(self.errors).max(axis=1)
        scatter = np.quantile(np.abs(left - agreed)[..., ~is_side], 0.75, axis=0).max(axis=1) / UPPER_QUARTILE
        self.deviation = np.hypot(1.25 * scatter / math.sqrt(SECTORS), 1.2 * spread)  # of a median, and of the others
        self.bend = np.sqrt(np.mean(agreed[:, is_side] ** 2, axis=1))

        # How far the slope changes across the suspects, unless the curvature to their sides explains that.
        sides = np.median(values[..., is_side], axis=0).reshape(-1, 2, SIDE_PIXELS)
        change = np.diff(np.diff(sides).mean(axis=2))[:, 0]
        explained = np.diff(sides, n=2).mean(axis=(1, 2)) * (steps.size - SIDE_PIXELS)
        self.kink = np.minimum(np.abs(change), np.abs(change - explained))


def _largest_near(bumps: Floats, rows: Indices, columns: Floats | Indices) -> Floats:
    """The largest bump near each place, or zero where that is off the detector."""
    widened = scipy.ndimage.maximum_filter1d(bumps, 2 * NEAR_PIXELS + 1)
    nearest = np.clip(np.rint(columns).astype(int), 0, bumps.shape[1] - 1)
    return np.asarray(widened[rows, nearest] * (np.abs(columns - nearest) < 1))
