"""Isotropic total variation in two or three dimensions, and its proximal step inside a box.

The penalty is  Σ weight · e · log(1 + |∇x| / e),  which is plain total variation for an infinite
edge height e. A finite one charges less for edges far higher than e, which keeps those of metal
and thin bone sharp. It is minimised by reweighting (Candès, Wakin and Boyd, 2008).

The step solves  min ½ Σ (x − v)² / step + Σ weight · |∇x|  over 0 ≤ x ≤ upper by projected
ascent on the dual (Beck and Teboulle, IEEE TIP 18, 2009), with a step size for each voxel.
The dual is kept between calls, so a few rounds suffice once the image settles.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ctstudio.compute.threads import Kernel, in_ranges, inlined, kernel
from ctstudio.data.arrays import Floats
from ctstudio.data.grid import Grid

VOXELS_A_THREAD = 1 << 16
ZERO, TINY = np.float32(0), np.float32(1e-20)


class _Stencil(NamedTuple):
    """Images are flat; an axis's neighbour lies `strides` further on."""

    strides: tuple[int, int, int]
    scales: Floats  # [axis], the finest voxel side over this axis's
    plane_edges: Floats  # [axis, place in a plane]: the scale, or zero where no neighbour follows


class TotalVariation:
    def __init__(self, grid: Grid, weight: Floats, step: Floats, upper: float, edge_height: float) -> None:
        """`weight` and `step` are ``[y, x, z]``. A voxel whose step is zero is only clipped."""
        shape = step.shape
        sizes_mm = np.array([grid.voxel_mm[axis] for axis in (1, 2, 0)])
        scales = (min(grid.voxel_mm[1:]) / sizes_mm * (np.array(shape) > 1)).astype(np.float32)
        edges = np.ones((3, *shape[1:]), np.float32) * scales[:, None, None]
        edges[1, -1, :] = edges[2, :, -1] = 0
        self._stencil = _Stencil((shape[1] * shape[2], shape[2], 1), scales, edges.reshape(3, -1))
        self._planes, self.upper, self._softness = shape[0], upper, 1 / edge_height
        self._flat_weight = np.ascontiguousarray(weight, np.float32).reshape(-1)
        self._weight = self._flat_weight.copy()
        self._step = step.reshape(-1)
        largest = np.maximum(scipy.ndimage.maximum_filter(step, size=2, origin=-1), step.max() * 1e-9)
        self._dual_step = (1 / (4 * np.sum(scales**2) * largest)).reshape(-1)
        # A plane of zeros before the duals, and one after an image, give every voxel neighbours.
        self._dual = np.zeros((3, step.size + self._stencil.strides[0]), np.float32)

    def follow(self, image: Floats) -> float:
        """Return the penalty of `image`, and weight the steps to come for its edges."""
        padded = np.pad(image.reshape(-1), (0, self._stencil.strides[0]))
        return float(sum(self._over_planes(_follow, padded, self._flat_weight, self._softness, self._weight)))

    def proximal(self, target: Floats, rounds: int, step_scale: float = 1.0) -> Floats:
        wanted, scale = target.reshape(-1), np.float32(step_scale)
        image = np.zeros(self._dual.shape[1], np.float32)
        for round_number in range(rounds + 1):
            if round_number:
                self._over_planes(_ascend, image, self._dual, self._dual_step, 1 / scale, self._weight)
            self._over_planes(_primal, image, self._dual, wanted, self._step, scale, np.float32(self.upper))
        return image[: target.size].reshape(target.shape)

    def _over_planes(self, function: Kernel, *arrays: object) -> list[float]:
        smallest = max(1, VOXELS_A_THREAD // self._stencil.strides[0])
        return in_ranges(
            lambda start, stop: function(self._stencil, start, stop, *arrays), self._planes, smallest=smallest
        )


@inlined
def _differences(stencil: _Stencil, image: Floats, at: int, place: int, has_next: float) -> tuple[float, ...]:
    index, (plane, line, _) = np.uintp(at + place), stencil.strides
    here, edges = image[index], stencil.plane_edges
    return (
        (image[index + np.uintp(plane)] - here) * has_next,
        (image[index + np.uintp(line)] - here) * edges[1, np.uintp(place)],
        (image[index + np.uintp(1)] - here) * edges[2, np.uintp(place)],
    )


@kernel
def _follow(
    stencil: _Stencil, start: int, stop: int, image: Floats, flat_weight: Floats, softness: float, weight: Floats
) -> float:
    size, total = stencil.strides[0], 0.0
    for at in range(start * size, stop * size, size):
        has_next = stencil.scales[0] if at + size < weight.size else ZERO
        for place in range(size):
            first, second, third = _differences(stencil, image, at, place, has_next)
            height = np.sqrt(first * first + second * second + third * third)
            total += flat_weight[at + place] * (np.log1p(height * softness) / softness if softness else height)
            weight[at + place] = flat_weight[at + place] / (1 + height * softness)
    return total


@kernel
def _ascend(
    stencil: _Stencil, start: int, stop: int, image: Floats, dual: Floats, step: Floats, scale: float, weight: Floats
) -> None:
    size = stencil.strides[0]
    for at in range(start * size, stop * size, size):
        has_next = stencil.scales[0] if at + size < weight.size else ZERO
        firsts, seconds, thirds = dual[0, at + size :], dual[1, at + size :], dual[2, at + size :]
        steps, limits = step[at:], weight[at:]
        for place in range(size):
            first, second, third = _differences(stencil, image, at, place, has_next)
            rate = steps[place] * scale
            first = firsts[place] + rate * first
            second = seconds[place] + rate * second
            third = thirds[place] + rate * third
            length = np.sqrt(first * first + second * second + third * third)
            shrink = limits[place] / max(length, limits[place], TINY)
            firsts[place], seconds[place], thirds[place] = first * shrink, second * shrink, third * shrink


@kernel
def _primal(
    stencil: _Stencil,
    start: int,
    stop: int,
    image: Floats,
    dual: Floats,
    wanted: Floats,
    step: Floats,
    scale: float,
    upper: float,
) -> None:
    size, line, _ = stencil.strides
    first_scale, second_scale, third_scale = stencil.scales[0], stencil.scales[1], stencil.scales[2]
    at = start * size
    out, values, steps = image[at:], wanted[at:], step[at:]
    firsts, seconds, thirds = dual[0, at:], dual[1, at + size - line :], dual[2, at + size - 1 :]
    next_firsts, next_seconds, next_thirds = firsts[size:], seconds[line:], thirds[1:]
    for place in range((stop - start) * size):
        divergence = (
            (next_firsts[place] - firsts[place]) * first_scale
            + (next_seconds[place] - seconds[place]) * second_scale
            + (next_thirds[place] - thirds[place]) * third_scale
        )
        out[place] = min(max(values[place] + steps[place] * scale * divergence, ZERO), upper)
