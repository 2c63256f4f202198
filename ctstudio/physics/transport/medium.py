"""The object as photons meet it: coarse voxels, each a mixture of materials."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.threads import inlined
from ctstudio.core.grid import Grid
from ctstudio.physics.material import Material
from ctstudio.physics.transport.interactions import TOTAL, Interactions
from ctstudio.physics.transport.sampling import Triple

COMPONENTS = 3  # curves that span the attenuation of all the materials; exact for so many materials
USUAL_STEP_MM = 8.0  # between a ray's samples, which lie from one to two voxels apart
JUDGED_FROM = 0.2  # of the highest energy; softer photons hardly leave an object


@dataclass(frozen=True, eq=False)
class Medium:
    """The amount of each material in each voxel. An amount of one fills a voxel at the material's density."""

    grid: Grid
    amounts: Floats  # [y, x, z, material]
    materials: tuple[Material, ...]

    @property
    def depth_mm(self) -> float:
        """The side of a square of water that is as heavy as the heaviest slice."""
        densities_g_cm3 = [material.density_g_cm3 for material in self.materials]
        return math.sqrt((self.amounts.sum(axis=(0, 1)) @ densities_g_cm3).max() * math.prod(self.grid.voxel_mm[1:]))

    def extended(self, length_mm: float) -> "Medium":
        """The medium with its two end slices repeated for so far along z."""
        slices = math.ceil(length_mm / self.grid.voxel_mm[0])
        grid = replace(self.grid, shape=(self.grid.shape[0] + 2 * slices, *self.grid.shape[1:]))
        return Medium(grid, np.pad(self.amounts, [(0, 0), (0, 0), (slices, slices), (0, 0)], "edge"), self.materials)

    def trimmed(self) -> "Medium":
        """The medium in the least box that holds all of its matter."""
        places = np.nonzero(self.amounts.any(axis=-1))
        spans = [slice(own.min(), own.max() + 1) if own.size else slice(0, 1) for own in places]
        centres_mm = [self.grid.centres_mm(axis)[spans[axis - 1]] for axis in range(3)]
        grid = Grid(
            shape=tuple(map(len, centres_mm)), voxel_mm=self.grid.voxel_mm, centre_mm=tuple(map(np.mean, centres_mm))
        )
        return Medium(grid, self.amounts[*spans], self.materials)


def mixture_amounts(values: Floats, levels: Floats) -> Floats:
    """``[material, ...]`` amounts that make each value from the two materials whose rising `levels` lie beside it.

    Vacuum is zero. Beyond the highest level, that material is compressed.
    """
    corners, amounts = np.array([0.0, *levels]), np.empty((len(levels), *values.shape), np.float32)
    for amount, at_corners in zip(amounts, np.eye(corners.size)[1:], strict=True):
        amount[:] = np.interp(values, corners, at_corners)
    amounts[-1] *= np.maximum(values / corners[-1], 1)
    return amounts


class Voxels(NamedTuple):
    """A medium, as a kernel takes it. A voxel's attenuation is its `components` times `curves_per_mm`."""

    amounts: Floats  # [y, x, z, material]
    components: Floats  # [y, x, z, component]
    curves_per_mm: Floats  # [energy, component]
    corner_mm: Triple
    voxel_mm: Triple
    step_mm: float  # between the samples of a ray


def voxels_of(medium: Medium, tables: Interactions) -> Voxels:
    per_mm, grid = tables.per_mm[:, :, TOTAL], medium.grid
    # Each material counts as much as it fills, and each energy alike.
    fills = np.sqrt(medium.amounts.sum(axis=(0, 1, 2), dtype=float) + 1e-6)
    judged = per_mm[int(JUDGED_FROM * len(per_mm)) :] * fills
    mixes = np.zeros((COMPONENTS, len(fills)))
    mixes[: len(fills)] = np.linalg.svd(judged / judged.sum(axis=1, keepdims=True), full_matrices=False)[2][:COMPONENTS]
    x_mm, y_mm, z_mm = (grid.bounds_mm(axis)[0] for axis in (2, 1, 0))
    return Voxels(
        amounts=np.ascontiguousarray(medium.amounts, np.float32),
        components=np.ascontiguousarray(medium.amounts @ (mixes / fills).T, np.float32),
        curves_per_mm=(per_mm * fills) @ mixes.T,
        corner_mm=(x_mm, y_mm, z_mm),
        voxel_mm=(grid.voxel_mm[2], grid.voxel_mm[1], grid.voxel_mm[0]),
        step_mm=float(np.clip(USUAL_STEP_MM, min(grid.voxel_mm), 2 * min(grid.voxel_mm))),
    )


@inlined
def along(start: Triple, direction: Triple, distance: float) -> Triple:
    return start[0] + distance * direction[0], start[1] + distance * direction[1], start[2] + distance * direction[2]


@inlined
def _slab_steps(place: float, stride: float, count: int) -> tuple[float, float]:
    """The steps between which a ray is within `count` voxels along one axis."""
    inverse = 1 / (stride if abs(stride) > 1e-12 else 1e-12)
    one, other = -place * inverse, (count - 1e-6 - place) * inverse
    return min(one, other), max(one, other)


@inlined
def samples(voxels: Voxels, start_mm: Triple, direction: Triple, shift: float) -> tuple[Triple, Triple, int, int]:
    """Where a ray is sampled: sample n lies n + `shift` steps from its start.

    Return the place of sample 0 and the stride, both in voxels, and the range of the samples that lie in the box.
    """
    corner_mm, voxel_mm, shape = voxels.corner_mm, voxels.voxel_mm, voxels.components.shape
    stride = (
        direction[0] * voxels.step_mm / voxel_mm[0],
        direction[1] * voxels.step_mm / voxel_mm[1],
        direction[2] * voxels.step_mm / voxel_mm[2],
    )
    start = (
        (start_mm[0] - corner_mm[0]) / voxel_mm[0],
        (start_mm[1] - corner_mm[1]) / voxel_mm[1],
        (start_mm[2] - corner_mm[2]) / voxel_mm[2],
    )
    place = along(start, stride, shift)
    across, down, up = (
        _slab_steps(place[0], stride[0], shape[1]),
        _slab_steps(place[1], stride[1], shape[0]),
        _slab_steps(place[2], stride[2], shape[2]),
    )
    enter, leave = max(across[0], down[0], up[0], 0.0), min(across[1], down[1], up[1])
    if leave < enter:
        return place, stride, 0, 0
    return place, stride, math.ceil(enter), int(leave) + 1


@inlined
def voxel_at(place: Triple) -> tuple[np.uint32, np.uint32, np.uint32]:
    """The ``[y, x, z]`` index. Unsigned, it needs no check for a count from the end."""
    return np.uint32(int(place[1])), np.uint32(int(place[0])), np.uint32(int(place[2]))


@inlined
def attenuation_per_mm(voxels: Voxels, place: Triple, energy: int) -> float:
    (y, x, z), components, curves = voxel_at(place), voxels.components, voxels.curves_per_mm
    first = components[y, x, z, 0] * curves[energy, 0] + components[y, x, z, 1] * curves[energy, 1]
    return max(float(first + components[y, x, z, 2] * curves[energy, 2]), 0.0)


@inlined
def line_integral(voxels: Voxels, start_mm: Triple, direction: Triple, energy: int, shift: float) -> float:
    """The attenuation from a place to the end of the box. With a random `shift`, its mean is exact."""
    place, stride, first, stop = samples(voxels, start_mm, direction, shift)
    place, components = along(place, stride, first), voxels.components
    one = two = three = np.float32(0)
    for _ in range(first, stop):
        y, x, z = voxel_at(place)
        one, two, three = one + components[y, x, z, 0], two + components[y, x, z, 1], three + components[y, x, z, 2]
        place = along(place, stride, 1.0)
    curves = voxels.curves_per_mm
    return max(float(one * curves[energy, 0] + two * curves[energy, 1] + three * curves[energy, 2]), 0) * voxels.step_mm
