"""Total variation's proximal step and its value.

The step is a sequence of stages, primal and dual in turn, each of which needs the one before on
neighbouring voxels only. So all stages sweep along y together, in strips, each round one voxel
behind the last in x and y, and each array is read from memory once. A thread stays as many planes
inside its range as stages have gone before; the wedges left between ranges are done last. The
result is exactly that of whole stages.
"""

from typing import Any, NamedTuple

import numpy as np

from ctstudio.backends.cpu.voxels import ZERO, over_planes, planes, planes_a_thread
from ctstudio.backends.device import Variation
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import in_ranges, inlined, kernel, thread_count

VOXELS_A_STRIP = 2048  # of one plane; a strip of every stage and array stays in the second-level cache
RANGES_A_THREAD = 6
Span = tuple[int, int]
TINY = np.float32(1e-20)


class _Stencil(NamedTuple):
    """The arrays that one sweep of total variation works on. Images are ``[y, place]``."""

    slices: int
    scales: Floats  # [axis]
    z_scales: Floats  # [place], zero where no slice follows
    step: Floats
    weight: Floats
    dual: Floats  # [axis, place], flat, from the plane of zeros
    rounding: np.float32
    power: np.float32
    pull_share: np.float32  # zero where there is no pull, and the steps stand in for it
    pull: Floats


def proximal(state: Variation, target: Floats, out: Floats, rounds: int, scale: float, spans: Indices) -> None:
    stencil, stages, height = _stencil(state), 2 * rounds + 1, len(spans)
    parts = max(1, min(RANGES_A_THREAD * thread_count(), height // max(2 * stages, planes_a_thread(spans))))
    work_so_far = np.cumsum(spans[:, 1] - spans[:, 0] + 1)
    edges = [0]
    for part in range(1, parts):
        even = int(np.searchsorted(work_so_far, work_so_far[-1] * part / parts))
        edges.append(min(max(even, edges[-1] + 2 * stages), height - 2 * stages * (parts - part)))
    edges.append(height)
    arguments = stencil, spans, planes(target), planes(out), np.float32(scale), np.float32(state.upper), stages

    def ranges(start: int, stop: int) -> None:
        for part in range(start, stop):
            _sweep(*arguments, edges[part], int(part > 0), edges[part + 1], -int(part < parts - 1))

    def wedges(start: int, stop: int) -> None:
        for edge in edges[1 + start : 1 + stop]:
            _sweep(*arguments, edge, -1, edge, 1)

    in_ranges(ranges, parts, per_thread=RANGES_A_THREAD)
    in_ranges(wedges, parts - 1)


def reweight(state: Variation, image: Floats, flat_weight: Floats, softness: float, spans: Indices) -> float:
    return float(
        sum(over_planes(_reweight, spans, _stencil(state), planes(image), planes(flat_weight), np.float32(softness)))
    )


def _stencil(state: Variation) -> _Stencil:
    _, columns, slices = state.step.shape
    z_scales = np.full((columns, slices), state.scales[2], np.float32)
    z_scales[:, -1] = 0
    dual = np.reshape(state.dual, (3, -1), copy=False)
    potential = np.float32(state.rounding), np.float32(state.power)
    step, weight = planes(state.step), planes(state.weight)
    pull = (ZERO, step) if state.pull is None else (np.float32(1), planes(state.pull))
    return _Stencil(slices, state.scales, z_scales.ravel(), step, weight, dual, *potential, *pull)


@inlined
def _run(stencil: _Stencil, span: Span, y: int, part: int) -> tuple[int, int, int, int, int]:
    """Split a span in three, so that in each part all voxels have the same neighbours.

    Return its ends, the next plane, and the offsets along x and z. Where a voxel has no
    neighbour, it stands in itself, and the difference is zero.
    """
    start, stop, height, width = span[0], span[1], *stencil.step.shape
    last_column = min(max(start, width - stencil.slices), stop)
    last_voxel = min(max(start, width - 1), stop)
    ends = (start, last_column) if part == 0 else (last_column, last_voxel) if part == 1 else (last_voxel, stop)
    return ends[0], ends[1], min(y + 1, height - 1), stencil.slices * (part == 0), int(part < 2)


@inlined
def _neighbourhood(image: Floats, y: int, start: int, next_y: int, along_x: int, along_z: int) -> tuple[Floats, ...]:
    return image[y, start:], image[next_y, start:], image[y, start + along_x :], image[y, start + along_z :]


@inlined
def _potential(stencil: _Stencil, height: float, softness: float) -> Any:
    if stencil.power != 1:
        return stencil.rounding * (height / stencil.rounding) ** stencil.power / stencil.power
    if stencil.rounding:
        return height - stencil.rounding / 2 if height > stencil.rounding else height * height / (2 * stencil.rounding)
    return np.log1p(height * softness) / softness if softness else height


@kernel
def _reweight(
    spans: Indices, first: int, end: int, stencil: _Stencil, image: Floats, flat_weight: Floats, softness: float
) -> float:
    total, y_scale, x_scale = 0.0, stencil.scales[0], stencil.scales[1]
    for y in range(first, end):
        for part in range(3):
            start, stop, next_y, along_x, along_z = _run(stencil, (spans[y, 0], spans[y, 1]), y, part)
            here, by_y, by_x, by_z = _neighbourhood(image, y, start, next_y, along_x, along_z)
            flat, weight, z_scales = flat_weight[y, start:], stencil.weight[y, start:], stencil.z_scales[start:]
            for at in range(stop - start):
                a, b = (by_y[at] - here[at]) * y_scale, (by_x[at] - here[at]) * x_scale
                c = (by_z[at] - here[at]) * z_scales[at]
                height = np.sqrt(a * a + b * b + c * c)
                total += flat[at] * _potential(stencil, height, softness)
                weight[at] = flat[at] / (np.float32(1) + height * softness)
    return total


@kernel
def _ascend(stencil: _Stencil, span: Span, y: int, image: Floats, scale: float) -> None:
    # Inlined twice, so that the loop without powers stays vectorised.
    if stencil.power == 1:
        _ascend_by(stencil, span, y, image, scale, False)
    else:
        _ascend_by(stencil, span, y, image, scale, True)


@inlined
def _ascend_by(stencil: _Stencil, span: Span, y: int, image: Floats, scale: float, has_power: bool) -> None:
    rounding, half_rest = stencil.rounding, np.float32(1) - stencil.power / np.float32(2)
    y_scale, x_scale, z_scale = stencil.scales[0], stencil.scales[1], stencil.scales[2]
    bound = np.float32(4) * (y_scale * y_scale + x_scale * x_scale + z_scale * z_scale) * scale
    for part in range(3):
        start, stop, next_y, along_x, along_z = _run(stencil, span, y, part)
        here, by_y, by_x, by_z = _neighbourhood(image, y, start, next_y, along_x, along_z)
        step, step_y, step_x, step_z = _neighbourhood(stencil.step, y, start, next_y, along_x, along_z)
        own = (y + 1) * image.shape[1] + start
        firsts, seconds, thirds = stencil.dual[0, own:], stencil.dual[1, own:], stencil.dual[2, own:]
        limits, z_scales = stencil.weight[y, start:], stencil.z_scales[start:]
        for at in range(stop - start):
            # The ascent's step is 1 / curvature; multiplying through by that saves a division.
            above = step_z[at] * np.float32(z_scales[at] > 0)
            curvature = bound * max(max(step[at], step_y[at]), max(step_x[at], above))
            up, right = (by_y[at] - here[at]) * y_scale, (by_x[at] - here[at]) * x_scale
            on = (by_z[at] - here[at]) * z_scales[at]
            a, b, c = firsts[at] * curvature + up, seconds[at] * curvature + right, thirds[at] * curvature + on
            if has_power:  # Chambolle's semi-implicit step, with the step's height over the potential's slope
                slack = rounding * ((up * up + right * right + on * on) / (rounding * rounding)) ** half_rest
                shrink = limits[at] / max(limits[at] * curvature + slack, TINY)
            else:
                shrink = limits[at] / max(np.sqrt(a * a + b * b + c * c), limits[at] * curvature + rounding, TINY)
            firsts[at], seconds[at], thirds[at] = a * shrink, b * shrink, c * shrink


@kernel
def _primal(stencil: _Stencil, span: Span, y: int, target: Floats, image: Floats, scale: float, upper: float) -> None:
    y_scale, x_scale, z_scale = stencil.scales[0], stencil.scales[1], stencil.scales[2]
    start, dual = span[0], stencil.dual
    out, values, steps, own = (
        image[y, start:],
        target[y, start:],
        stencil.step[y, start:],
        (y + 1) * image.shape[1] + start,
    )
    firsts, seconds, thirds = dual[0, own:], dual[1, own:], dual[2, own:]
    before_y, before_x, before_z = dual[0, own - image.shape[1] :], dual[1, own - stencil.slices :], dual[2, own - 1 :]
    pull_share, pulls = stencil.pull_share, stencil.pull[y, start:]
    for at in range(span[1] - start):
        divergence = (
            (firsts[at] - before_y[at]) * y_scale
            + (seconds[at] - before_x[at]) * x_scale
            + (thirds[at] - before_z[at]) * z_scale
            + pull_share * pulls[at]
        )
        out[at] = min(max(values[at] + steps[at] * scale * divergence, ZERO), upper)


@kernel
def _sweep(
    stencil: _Stencil,
    spans: Indices,
    target: Floats,
    image: Floats,
    scale: float,
    upper: float,
    stages: int,
    low: int,
    low_shift: int,
    high: int,
    high_shift: int,
) -> None:
    """Take each stage over the planes from `low` to `high`, which shift from one stage to the next."""
    strip = max(1, VOXELS_A_STRIP // stencil.slices) * stencil.slices
    for left in range(0, image.shape[1] + stages * stencil.slices, strip):
        for front in range(low - stages, high + 2 * stages):
            for stage in range(stages):
                lag = (stage + 1) // 2
                y, first = front - lag, left - lag * stencil.slices
                if not low + stage * low_shift <= y < high + stage * high_shift:
                    continue
                span = max(spans[y, 0], first), min(spans[y, 1], first + strip)
                if span[0] >= span[1]:
                    continue
                if stage % 2:
                    _ascend(stencil, span, y, image, scale)
                else:
                    _primal(stencil, span, y, target, image, scale, upper)
