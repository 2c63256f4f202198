"""Counts that have reached the top of the detector's range: finding them, and filling in what they would have been."""

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.io.scans.extremes import Extremes
from ctstudio.preprocess.channel import FEWEST_SATURATED

NOTABLE_SHARE, FEWEST_LEVELS = 0.002, 10
PILE_UP = 5.0  # how many times as often as the next count a ceiling is met
FULL_SCALES = tuple(2**bits - 1 for bits in (8, 10, 12, 14, 16))
ROUNDING_COUNTS, NOISY_TURNS = 2.0, 0.55  # white noise turns the curvature at 73 % of the pixels
EDGE_PIXELS, LONGEST_EDGE = 2, 0.05  # the second is a share of the columns
FITTED_SPANS, FEWEST_FITTED, WORST_MISFIT = 2.0, 8, 0.03


def clipped_views(views: Extremes, is_live: Mask) -> tuple[float, float]:
    """Return the count at which the views are clipped, and the share of their readings that have it; or two zeros."""
    ceiling, share = _pile_up(views, is_live)
    if not ceiling or any((values != np.rint(values)).any() for values in (views.lowest, views.highest)):
        return 0.0, 0.0
    least = max(FEWEST_SATURATED, NOTABLE_SHARE * is_live.size)
    # Air without noise is level too, but its level follows the tube.
    has_lower_plateau = any(peak < ceiling and pixels >= least for peak, pixels in views.frame_peaks)
    is_made_of_steps = np.unique(views.lowest).size < FEWEST_LEVELS  # as no measured shadow is
    return (0.0, 0.0) if has_lower_plateau or is_made_of_steps else (ceiling, share)


def clipped_air(air: Extremes, views: Extremes, is_live: Mask) -> Mask:
    """Return the ``[row, column]`` pixels at which an air frame is clipped.

    A level top proves nothing by itself, since a flat field may be simulated or normalised.
    """
    ceiling, _ = _pile_up(air, is_live)
    if not ceiling:
        return np.zeros_like(is_live)
    is_clipped = is_live & (air.highest == ceiling)
    is_range_end = ceiling in FULL_SCALES and views.highest[is_live].max() <= ceiling
    is_proven = is_range_end or clipped_views(views, is_live)[0] == ceiling
    return is_clipped & (is_proven or _is_noisy(air.highest, is_live & ~is_clipped))


def filled_air(flat: Floats, is_clipped: Mask, bowtie_mm: Floats) -> Floats | None:
    """Return the air scan with its clipped part continued along the bowtie's profile, or None if that is not sound.

    Each row is fitted where the bowtie is next thinnest, so neither its material nor the spectrum is needed.
    """
    filled = flat.copy()
    for row, is_wanted in zip(filled, is_clipped, strict=True):
        if not is_wanted.any():
            continue
        thinnest_mm, thickest_mm = bowtie_mm[is_wanted].min(), bowtie_mm[is_wanted].max()
        is_used = ~is_wanted & (row > 0) & (bowtie_mm <= thickest_mm + FITTED_SPANS * (thickest_mm - thinnest_mm))
        if np.unique(bowtie_mm[is_used]).size < FEWEST_FITTED or np.ptp(bowtie_mm[is_used]) < thickest_mm - thinnest_mm:
            return None
        curve = np.polynomial.Polynomial.fit(bowtie_mm[is_used], np.log(row[is_used]), 2)
        misfit = np.std(curve(bowtie_mm[is_used]) - np.log(row[is_used]))
        expected = np.exp(curve(bowtie_mm[is_wanted]))
        if misfit > WORST_MISFIT or np.median(expected / np.maximum(row[is_wanted], 1)) < 1 - WORST_MISFIT:
            return None
        row[is_wanted] = np.maximum(expected, row[is_wanted])
    return filled


def filled_view(frame: Floats, is_clipped: Mask, air: Floats) -> Floats:
    """Return the view with each clipped reading between its own value and the air scan's.

    Towards a round edge, the square of the line integral falls in a straight line. That line is continued from
    the nearest sound readings on both sides, until it reaches air.
    """
    air = np.broadcast_to(air, frame.shape)
    is_wanted = is_clipped & (air > frame) & (frame > 0)
    if not is_wanted.any():
        return frame
    is_lit = (frame > 0) & (air > 0)
    squares = np.square(np.log(np.divide(air, frame, out=np.ones_like(frame), where=is_lit & (air > frame))))
    is_sound = is_lit & ~is_clipped
    continued = np.maximum(_continued(squares, is_sound), _continued(squares[:, ::-1], is_sound[:, ::-1])[:, ::-1])
    return np.where(is_wanted, air * np.exp(-np.sqrt(np.clip(continued, 0, squares))), frame)


def _continued(squares: Floats, is_sound: Mask) -> Floats:
    """Continue each row to the right from its last sound pixel. With none, there is no object."""
    columns = np.arange(squares.shape[1], dtype=np.int32)
    last = np.maximum.accumulate(np.where(is_sound, columns, -1), axis=1)
    edge, inner = (np.take_along_axis(squares, np.maximum(last - back, 0), axis=1) for back in (0, EDGE_PIXELS))
    fall = np.maximum((inner - edge) / EDGE_PIXELS, edge / max(LONGEST_EDGE * columns.size, 2 * EDGE_PIXELS))
    return np.where(last < 0, 0, edge - fall * (columns - last).astype(np.float32))


def _pile_up(extremes: Extremes, is_live: Mask) -> tuple[float, float]:
    """Return the largest count with its share of the readings, if far more have it than noise would leave there."""
    highest = extremes.highest[is_live]
    ceiling = float(highest.max())
    readings = int(extremes.times_highest[is_live][highest == ceiling].sum())
    next_pixels = np.count_nonzero(highest == highest.max(where=highest < ceiling, initial=-np.inf))
    share = readings / (extremes.frames * highest.size)
    is_piled = ceiling > 0 and share > NOTABLE_SHARE and readings >= max(FEWEST_SATURATED, PILE_UP * next_pixels)
    return (ceiling, share) if is_piled else (0.0, 0.0)


def _is_noisy(frame: Floats, is_used: Mask) -> bool:
    """Whether the curvature along the rows keeps changing its sign, by more than rounding explains."""
    curvature = np.diff(np.where(is_used, frame, np.nan), n=2, axis=1)
    products = (curvature[:, 1:] * curvature[:, :-1]).ravel()
    products = products[np.isfinite(products)]
    return products.size >= FEWEST_SATURATED and bool(np.mean(products < -(ROUNDING_COUNTS**2)) > NOISY_TURNS)
