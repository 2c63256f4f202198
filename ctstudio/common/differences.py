"""Differences between an array's neighbouring elements. Nothing flows through its ends."""

import numpy as np

from ctstudio.common.arrays import Floats


def diffuse(values: Floats, axis: int, share: float) -> None:
    """Convolve with (share, 1 − 2 share, share), in place. A negative share sharpens.

    It is its own adjoint, and takes a device's arrays too.
    """
    if not share or values.shape[axis] < 2:
        return
    lower, upper = (values[part] for part in _neighbours(axis))
    flow = upper - lower
    flow *= np.float32(share)
    lower += flow
    upper -= flow


def forward_differences(values: Floats, scales: Floats) -> Floats:
    """The ``[axis, ...]`` steps to the next element, times each axis's scale."""
    steps = np.zeros((values.ndim, *values.shape), values.dtype)
    for axis in np.flatnonzero(scales).tolist():
        lower, upper = _neighbours(axis)
        np.subtract(values[upper], values[lower], out=steps[axis][lower])
        steps[axis] *= scales[axis]
    return steps


def divergence(field: Floats, scales: Floats) -> Floats:
    """The negative adjoint of `forward_differences`."""
    total = np.zeros_like(field[0])
    for axis in np.flatnonzero(scales).tolist():
        lower, upper = _neighbours(axis)
        flow = field[axis][lower] * scales[axis]
        total[lower] += flow
        total[upper] -= flow
    return total


def _neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Indices for all elements but the last along an axis, and for all but the first."""
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))
