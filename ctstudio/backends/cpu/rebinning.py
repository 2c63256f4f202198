"""Kernels that carry frames from one detector to another.

Both take `starts` and `steps`, ``[column, 3]``: where each column's first pixel falls on the other detector, and what
each row adds to that, as a `RayMap` gives them.
"""

import math

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined, kernel
from ctstudio.core.geometry import Geometry
from ctstudio.core.ray_map import RayMap


def starts_and_steps(ray_map: RayMap, views: Indices, rows: int) -> tuple[Floats, Floats]:
    """Each is ``[view, column, 3]``."""
    last = max(rows - 1, 1)
    first_rows, last_rows = ray_map.homogeneous(views, np.array([0.0, last])).swapaxes(0, 1)
    return np.ascontiguousarray(first_rows), (last_rows - first_rows) / last


class Rebinning:
    """Gives what the detector of `wanted` would have read, by cubic interpolation. The rim fills the corners."""

    def __init__(self, true: Geometry, wanted: Geometry) -> None:
        self._map, self._shape = RayMap(wanted, true), wanted.shape[1:]

    def frames(self, frames: Floats, views: Indices) -> Floats:
        rebinned = np.empty((views.size, *self._shape), np.float32)
        for slot, (starts, steps) in enumerate(zip(*starts_and_steps(self._map, views, self._shape[0]), strict=True)):
            _interpolate(np.require(frames[slot], np.float32, ["C", "W"]), starts, steps, rebinned[slot])
        return rebinned


@inlined
def _place(starts: Floats, steps: Floats, row: int, column: int) -> tuple[float, float]:
    scale = 1 / (starts[column, 2] + row * steps[column, 2])
    return (starts[column, 1] + row * steps[column, 1]) * scale, (starts[column, 0] + row * steps[column, 0]) * scale


@inlined
def _cubic_weights(share: float) -> tuple[float, ...]:
    """Keys's kernel of six pixels (IEEE Trans. ASSP 29, 1981). That of four blurs FBP's edges visibly."""
    rest = 1 - share
    return _far(share), _next(share), _near(share), _near(rest), _next(rest), _far(rest)


@inlined
def _near(share: float) -> float:
    return 1 + share * share * (4 * share - 7) / 3


@inlined
def _next(share: float) -> float:
    return share * (1 - share) * (7 * share - 8) / 12


@inlined
def _far(share: float) -> float:
    return share * (1 - share) ** 2 / 12


@kernel
def _interpolate(frame: Floats, starts: Floats, steps: Floats, out: Floats) -> None:
    top, right = frame.shape[0] - 1, frame.shape[1] - 1
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            y, x = _place(starts, steps, row, column)
            y, x = min(max(y, 0.0), top), min(max(x, 0.0), right)
            up, across, total = _cubic_weights(y - int(y)), _cubic_weights(x - int(x)), 0.0
            for i in range(6):
                own_row = min(max(int(y) + i - 2, 0), top)
                for j in range(6):
                    total += up[i] * across[j] * frame[own_row, min(max(int(x) + j - 2, 0), right)]
            out[row, column] = total


@kernel
def exchange_areas(forward: bool, frame: Floats, fine: Floats, starts: Floats, steps: Floats, sizes: Floats) -> None:
    """Fill each pixel of `frame` with the mean of the `fine` pixels under it, or add the adjoint of that to those.

    `sizes` is ``[column, 2]``: the width and the height that are averaged, in fine pixels.
    """
    for row in range(frame.shape[0]):
        for column in range(frame.shape[1]):
            y, x = _place(starts, steps, row, column)
            width, height = sizes[column, 0], sizes[column, 1]
            left, low = x + 0.5 - width / 2, y + 0.5 - height / 2
            total, value = 0.0, frame[row, column] / (width * height)
            first, end = max(int(left), 0), min(math.ceil(left + width), fine.shape[1])
            for i in range(max(int(low), 0), min(math.ceil(low + height), fine.shape[0])):
                share = min(low + height, i + 1) - max(low, i)
                for j in range(first, end):
                    area = share * (min(left + width, j + 1) - max(left, j))
                    if forward:
                        total += area * fine[i, j]
                    else:
                        fine[i, j] += area * value
            if forward:
                frame[row, column] = total / (width * height)
