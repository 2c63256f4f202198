"""Pixels that cannot be used: stuck ones hardly change from view to view, and erratic ones change far too much."""

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.core.scan import Scan

SAMPLED_VIEWS, MOST_VIEWS = 8, 256  # for a first look at every pixel, and to judge the suspects
NEIGHBOURS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])  # along the row
STUCK, ERRATIC = 0.1, 5.0  # a pixel's ripple, over its neighbours'
SUSPECT = 2.0  # how much wider the net of the first look is
SMALLEST_RIPPLE, NOTABLE_ERROR = 1e-3, 0.02  # in the line integral
DARKEST = 1e-5  # a transmission
SUSPECTS_A_CHUNK = 512


def stuck_or_erratic_pixels(scan: Scan) -> Mask:
    """The ``[row, column]`` pixels that are stuck or erratic. Those with nothing in the flat field are not judged."""
    views, rows, columns = scan.geometry.shape
    middles = np.unique(np.linspace(1, views - 2, SAMPLED_VIEWS).astype(int))
    change, ripple, last = np.zeros((rows, columns), np.float32), np.zeros((rows, columns), np.float32), None
    for view in middles:
        floor = DARKEST * np.maximum(scan.flat_field[view], 1e-30)
        before, at, after = np.log(np.maximum(scan.signal[view - 1 : view + 2], floor))
        ripple += np.abs(before + after - 2 * at)
        change += np.abs(after - before) + (0 if last is None else np.abs(at - last))
        last = at
    beside = _beside(np.arange(columns), columns)
    is_suspect = change < SUSPECT * STUCK * np.median(change[:, beside], axis=-1)
    is_suspect |= ripple > ERRATIC / SUSPECT * np.median(ripple[:, beside], axis=-1) + NOTABLE_ERROR * middles.size
    suspects = np.argwhere(is_suspect & (scan.flat.min(axis=0) > 0))
    faulty = np.zeros((rows, columns), bool)
    for start in range(0, len(suspects), SUSPECTS_A_CHUNK):
        row, column = suspects[start : start + SUSPECTS_A_CHUNK].T
        faulty[row, column] = _are_faulty(scan, row, column)
    return faulty


def _are_faulty(scan: Scan, rows: Indices, columns: Indices) -> Mask:
    views = np.s_[:: 1 + scan.geometry.views // MOST_VIEWS]
    places = views, rows[:, None], np.column_stack([columns, _beside(columns, scan.geometry.columns)])
    signal, flat = scan.signal[places], np.maximum(scan.flat_field[places], 1e-30)
    logs = np.log(np.maximum(signal, DARKEST * flat))
    # The object changes smoothly with the angle, or else in few views. Noise does neither.
    change, ripple = logs.std(axis=0), np.median(np.abs(np.diff(logs, n=2, axis=0)), axis=0)
    integrals = np.log(flat) - logs
    sides = _sides(integrals)
    is_off = np.abs(integrals[..., 0] - np.clip(integrals[..., 0], *sides)).mean(axis=0) > NOTABLE_ERROR
    # At the detector's side, the last pixels may see nothing but air, while all their neighbours see the object.
    is_rim = np.minimum(columns, scan.geometry.columns - 1 - columns) < NEIGHBOURS.max()
    is_off &= ~is_rim | (np.abs(integrals[..., 0]).mean(axis=0) > NOTABLE_ERROR)
    # A wire on the axis stands still too, but it has noise.
    is_still = (change[:, 0] < STUCK * _sides(change)[0]) & (ripple[:, 0] < STUCK * _sides(ripple)[0])
    is_stuck = is_still & is_off & (_sides(change)[0] > SMALLEST_RIPPLE)
    # Behind that wire, few photons make much noise. So the readings themselves must vary more too.
    swing = np.median(np.abs(np.diff(signal / flat, n=2, axis=0)), axis=0)
    is_erratic = ripple[:, 0] > ERRATIC * _sides(ripple)[1] + NOTABLE_ERROR
    is_erratic &= ripple[:, 0] > change[:, 0] / 4  # or else it is an edge that comes and goes
    return np.asarray(is_stuck | is_erratic & (swing[:, 0] > ERRATIC * _sides(swing)[1]))


def _beside(columns: Indices, count: int) -> Indices:
    """The ``[column, neighbour]`` columns. At the detector's side, they lie further inwards."""
    beside = columns[:, None] + NEIGHBOURS
    return np.where((beside < 0) | (beside >= count), beside - np.sign(NEIGHBOURS) * (NEIGHBOURS.size + 1), beside)


def _sides(values: Floats) -> Floats:
    """The lower and the higher of the two sides' medians. Along the last axis, the suspect precedes its neighbours."""
    return np.sort([np.median(side, axis=-1) for side in np.split(values[..., 1:], 2, axis=-1)], axis=0)
