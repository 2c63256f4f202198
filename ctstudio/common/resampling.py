"""Moving ``[y, x, z]`` images between a grid and one whose voxels are whole multiples of its own."""

import functools
import math

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import in_chunks


def block_sums(values: Floats, factors: tuple[int, ...]) -> Floats:
    """Sum blocks of `factors` elements, one factor an axis. What is left over at the ends is dropped."""
    for axis, factor in enumerate(factors):
        end = values.shape[axis] // factor * factor
        parts = (values[(slice(None),) * axis + (slice(first, end, factor),)] for first in range(factor))
        values = functools.reduce(np.add, parts)
    return values


def block_means(values: Floats, factors: tuple[int, ...]) -> Floats:
    return block_sums(values, factors) * np.float32(1 / math.prod(factors))


def halved(fine: Floats) -> Floats:
    """The means over blocks of two along each axis; an odd last voxel is a block on its own."""
    for axis, count in enumerate(fine.shape):
        means = block_means(fine, (1,) * axis + (2,))
        fine = np.concatenate([means, fine.take([-1], axis)], axis) if count % 2 else means
    return fine


def add_doubled(coarse: Floats, fine: Floats) -> None:
    """Add `coarse`, interpolated linearly onto voxels half as large. The two share their first corner."""
    coarse = _doubled(coarse, 2, np.arange(fine.shape[2]))

    def add(planes: slice) -> None:
        fine[planes] += _doubled(_doubled(coarse, 0, np.arange(len(fine))[planes]), 1, np.arange(fine.shape[1]))

    in_chunks(add, len(fine), fine[0].size)


def _doubled(values: Floats, axis: int, places: Indices) -> Floats:
    near = values.take(places // 2, axis)
    far = values.take(places // 2 + places % 2 * 2 - 1, axis, mode="clip")
    return near + (far - near) * np.float32(0.25)
