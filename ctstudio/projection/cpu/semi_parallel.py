"""Rebinning a helix to rays that are parallel when seen along z, and projecting those back.

A semi-parallel view has a direction θ, a distance t from the axis, and a height h on a virtual detector.
"""

from typing import NamedTuple

import numpy as np

from ctstudio.compute.threads import in_ranges, inlined, kernel
from ctstudio.data.arrays import Floats, Mask

_SHIFT, _LEAD, _NEAR, _REACH = range(4)


class Sampling(NamedTuple):
    """Where each semi-parallel ray lies in the scan, as fractional indices."""

    views: Floats  # [θ, t]
    columns: Floats  # [θ, t]
    first_row: Floats  # [θ, t]
    row_step: Floats  # [t]


class VirtualDetector(NamedTuple):
    """A point that is d further along its ray than the axis has h = shift + (z − z_θ − lead) · reach / (near + d)."""

    first_t_mm: float
    t_pitch_mm: float
    by_t_mm: Floats  # [t, 4]: shift, lead, near, reach
    is_parallel: bool  # then d does not count
    first_h_mm: float
    h_pitch_mm: float
    low_mm: float  # the window in h, within which a ray's weight rises over `taper_mm`
    high_mm: float
    taper_mm: float


class Directions(NamedTuple):
    """``[direction, pass]``: the views that measure the same lines, half a turn or a turn apart."""

    cosine: Floats
    sine: Floats
    z_mm: Floats
    weight: Floats  # zero where there is no such view


def rebinned(frames: Floats, sampling: Sampling, heights: int) -> Floats:
    """``[θ, h, t]`` from ``[view, row, column]``. Beyond the scan, the nearest reading stands in."""
    result = np.empty((len(sampling.views), heights, sampling.row_step.size), np.float32)
    in_ranges(lambda start, stop: _rebin(frames, sampling, start, stop, result), len(result))
    return result


def add_back(
    filtered: Floats,
    directions: Directions,
    detector: VirtualDetector,
    centres_mm: tuple[Floats, ...],
    support: Mask,
    image: Floats,
    fills_gaps: bool,
) -> None:
    """Add each direction's weighted mean over its passes. `filtered` is ``[direction, pass, t, h]``.

    Where no pass sees a voxel, it gets nothing or, with `fills_gaps`, what the nearest voxel along z gets.
    """

    def work(start: int, stop: int) -> None:
        sums, row = np.zeros((2, image.shape[2]), np.float32), np.zeros(filtered.shape[3], np.float32)
        _back(filtered, directions, detector, *centres_mm, support, start, stop, fills_gaps, sums, row, image)

    in_ranges(work, len(image), per_thread=8)


@inlined
def _between(place: float, count: int) -> tuple[int, int, np.float32]:
    place = min(max(place, 0.0), count - 1.0)
    below = int(place)
    return below, min(below + 1, count - 1), np.float32(place - below)


@inlined
def _mixed(one: float, other: float, share: float) -> float:
    return one + (other - one) * share


@kernel
def _rebin(frames: Floats, sampling: Sampling, start: int, stop: int, result: Floats) -> None:
    views, rows, columns = frames.shape
    for theta in range(start, stop):
        for t in range(result.shape[2]):
            before, after, later = _between(sampling.views[theta, t], views)
            left, right, across = _between(sampling.columns[theta, t], columns)
            for h in range(result.shape[1]):
                lower, upper, up = _between(sampling.first_row[theta, t] + h * sampling.row_step[t], rows)
                low = _mixed(
                    _mixed(frames[before, lower, left], frames[before, lower, right], across),
                    _mixed(frames[after, lower, left], frames[after, lower, right], across),
                    later,
                )
                high = _mixed(
                    _mixed(frames[before, upper, left], frames[before, upper, right], across),
                    _mixed(frames[after, upper, left], frames[after, upper, right], across),
                    later,
                )
                result[theta, h, t] = _mixed(low, high, up)


@inlined
def _add_pass(
    frame: Floats,
    t_mm: float,
    along_mm: float,
    bottom_mm: float,
    slice_mm: float,
    weight: float,
    detector: VirtualDetector,
    sums: Floats,
    row: Floats,
) -> None:
    """`bottom_mm` is the height of the column's first voxel above the view's central source."""
    left, right, across = _between((t_mm - detector.first_t_mm) / detector.t_pitch_mm, len(frame))
    one, other = detector.by_t_mm[left], detector.by_t_mm[right]
    rate = 1.0
    if not detector.is_parallel:
        rate = _mixed(one[_REACH], other[_REACH], across) / (_mixed(one[_NEAR], other[_NEAR], across) + along_mm)
    h_mm = _mixed(one[_SHIFT], other[_SHIFT], across) + (bottom_mm - _mixed(one[_LEAD], other[_LEAD], across)) * rate
    per_step = 1 / (slice_mm * rate)
    first = max(int(np.ceil((detector.low_mm - h_mm) * per_step)), 0)
    end = min(int(np.floor((detector.high_mm - h_mm) * per_step)) + 1, sums.shape[1])
    if first >= end:
        return
    for h in range(row.size):
        row[h] = _mixed(frame[left, h], frame[right, h], across)
    pitch_mm, step_mm = detector.h_pitch_mm, slice_mm * rate
    place, step = np.float32((h_mm + first * step_mm - detector.first_h_mm) / pitch_mm), np.float32(step_mm / pitch_mm)
    low = np.float32((detector.low_mm - detector.first_h_mm) / pitch_mm)
    high = np.float32((detector.high_mm - detector.first_h_mm) / pitch_mm)
    steepness, scale = np.float32(pitch_mm / detector.taper_mm), np.float32(weight)
    values, weights = sums[0, first:end], sums[1, first:end]
    for z in range(end - first):
        at = place + step * np.float32(z)
        inside = min(max(min(at - low, high - at) * steepness, np.float32(0)), np.float32(1))
        share = scale * inside * inside * (np.float32(3) - np.float32(2) * inside)
        below = np.uint32(at)  # the window leaves a row to spare on each side
        values[z] += share * _mixed(row[below], row[below + np.uint32(1)], at - np.float32(below))
        weights[z] += share


@inlined
def _add_means(sums: Floats, fills_gaps: bool, column: Floats) -> None:
    last, mean = -1, np.float32(0)
    for z in range(column.size):
        if sums[1, z] > 0:
            earlier, mean = mean, sums[0, z] / sums[1, z]
            column[z] += mean
            if fills_gaps:
                for gap in range(last + 1, z):
                    column[gap] += earlier if last >= 0 and gap - last < z - gap else mean
            last, sums[0, z], sums[1, z] = z, 0, 0
    if fills_gaps:
        for gap in range(last + 1, column.size):
            column[gap] += mean


@kernel
def _back(
    filtered: Floats,
    directions: Directions,
    detector: VirtualDetector,
    z_mm: Floats,
    y_mm: Floats,
    x_mm: Floats,
    support: Mask,
    start: int,
    stop: int,
    fills_gaps: bool,
    sums: Floats,
    row: Floats,
    image: Floats,
) -> None:
    slice_mm = z_mm[1] - z_mm[0] if z_mm.size > 1 else 1.0
    for y in range(start, stop):
        for direction in range(len(filtered)):
            for x in range(x_mm.size):
                if not support[y, x]:
                    continue
                for turn in range(filtered.shape[1]):
                    weight = directions.weight[direction, turn]
                    if weight > 0:
                        cosine, sine = directions.cosine[direction, turn], directions.sine[direction, turn]
                        t_mm, along_mm = x_mm[x] * cosine + y_mm[y] * sine, y_mm[y] * cosine - x_mm[x] * sine
                        bottom_mm, frame = z_mm[0] - directions.z_mm[direction, turn], filtered[direction, turn]
                        _add_pass(frame, t_mm, along_mm, bottom_mm, slice_mm, weight, detector, sums, row)
                _add_means(sums, fills_gaps, image[y, x])
