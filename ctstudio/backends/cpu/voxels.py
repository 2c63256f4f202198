"""The solver's steps that treat each voxel on its own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ctstudio.backends.cpu.simd import prefetch
from ctstudio.backends.device import PiecewiseLinearBasis
from ctstudio.backends.vector_width import LANES
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import Kernel, in_ranges, inlined, kernel

BLOCK = 256  # voxels that stay in the first-level cache while the hinges are added up
VOXELS_A_THREAD = 1 << 17
ZERO = np.float32(0)


def bases(basis_function: PiecewiseLinearBasis, image: Floats, out: Floats, spans: Indices) -> None:
    over_planes(_bases, spans, basis_function, planes(image), planes(out))


def chain(basis_function: PiecewiseLinearBasis, image: Floats, by_basis: Floats, spans: Indices) -> None:
    def work(start: int, stop: int) -> None:
        _chain(spans, start, stop, basis_function, planes(image), planes(by_basis), np.empty(BLOCK, np.float32))

    _in_planes(work, spans)


def descend(gradient: Floats, image: Floats, step: Floats, scale: float, spans: Indices) -> None:
    over_planes(_descend, spans, planes(gradient), planes(image), planes(step), np.float32(scale))


def extrapolate(previous: Floats, image: Floats, momentum: float, spans: Indices) -> None:
    over_planes(_extrapolate, spans, planes(previous), planes(image), np.float32(momentum))


def planes(images: Floats) -> Floats:
    """A view with x and z as one axis."""
    return np.reshape(images, (*images.shape[:-2], -1), copy=False)


def planes_a_thread(spans: Indices) -> int:
    return max(1, VOXELS_A_THREAD // max(1, int(spans.max())))


def over_planes(function: Kernel, spans: Indices, *arguments: Any) -> list[Any]:
    def work(start: int, stop: int) -> Any:
        return function(spans, start, stop, *arguments)

    return _in_planes(work, spans)


def _in_planes(work: Callable[[int, int], Any], spans: Indices) -> list[Any]:
    return in_ranges(work, len(spans), smallest=planes_a_thread(spans), per_thread=8)


@inlined
def _prefetch_ahead(plane: Floats, at: int) -> None:
    """Memory would otherwise stand idle while a block's hinges are added up."""
    for place in range(at + 2 * BLOCK, at + 3 * BLOCK, 2 * LANES):
        prefetch(plane, place)


@kernel
def _bases(
    spans: Indices, start: int, stop: int, basis_function: PiecewiseLinearBasis, image: Floats, bases: Floats
) -> None:
    for y in range(start, stop):
        for at in range(spans[y, 0], spans[y, 1], BLOCK):
            values = image[y, at : min(at + BLOCK, spans[y, 1])]
            _prefetch_ahead(image[y], at)
            for basis in range(len(bases)):
                _prefetch_ahead(bases[basis, y], at)
                out, slope = bases[basis, y, at:], basis_function.changes[basis, 0]
                for index in range(values.size):
                    out[index] = slope * values[index]
                for segment in range(1, basis_function.knees.size):
                    knee, change = basis_function.knees[segment], basis_function.changes[basis, segment]
                    for index in range(values.size):
                        out[index] += change * max(values[index] - knee, ZERO)


@kernel
def _chain(
    spans: Indices,
    start: int,
    stop: int,
    basis_function: PiecewiseLinearBasis,
    image: Floats,
    by_basis: Floats,
    slopes: Floats,
) -> None:
    for y in range(start, stop):
        for at in range(spans[y, 0], spans[y, 1], BLOCK):
            values, out = image[y, at : min(at + BLOCK, spans[y, 1])], by_basis[0, y, at:]
            _prefetch_ahead(image[y], at)
            for basis in range(len(by_basis)):
                _prefetch_ahead(by_basis[basis, y], at)
                slopes[:] = basis_function.changes[basis, 0]
                for segment in range(1, basis_function.knees.size):
                    knee, change = basis_function.knees[segment], basis_function.changes[basis, segment]
                    for index in range(values.size):
                        slopes[index] += change if values[index] >= knee else ZERO
                partial = by_basis[basis, y, at:]
                if basis:
                    for index in range(values.size):
                        out[index] += partial[index] * slopes[index]
                else:
                    for index in range(values.size):
                        out[index] *= slopes[index]


@kernel
def _descend(
    spans: Indices, start: int, stop: int, gradient: Floats, image: Floats, step: Floats, scale: float
) -> None:
    for y in range(start, stop):
        span = slice(spans[y, 0], spans[y, 1])
        out, values, steps = gradient[y, span], image[y, span], step[y, span]
        for index in range(out.size):
            out[index] = values[index] - scale * steps[index] * out[index]


@kernel
def _extrapolate(spans: Indices, start: int, stop: int, previous: Floats, image: Floats, momentum: float) -> None:
    for y in range(start, stop):
        span = slice(spans[y, 0], spans[y, 1])
        out, values = previous[y, span], image[y, span]
        for index in range(out.size):
            out[index] = values[index] + momentum * (values[index] - out[index])
