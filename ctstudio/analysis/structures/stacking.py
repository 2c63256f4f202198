"""From loose contours to slabs. A structure set says neither how thick a contour is nor where a structure has gaps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ctstudio.analysis.sampling import Point
from ctstudio.analysis.structures.structure import DECIMALS, ContourSlab, unit_normal
from ctstudio.common.arrays import Floats, Mask

SAME_PLANE_MM, FLAT_MM = 0.05, 0.2
PARALLEL_COSINE = 0.9998  # about one degree
THICKEST_SLICE_MM = 11.0  # ten, and room for rounding
SAME_STEP = 0.1  # of a step
TAKEN_AS_GAPS = "Planes without a contour are taken as gaps in"
TAKEN_AS_SOLID = "Drawn on only some of the slices, and taken as solid between them"


@dataclass(frozen=True, eq=False)
class Planes:
    """Parallel planes at rising depths along a normal: a structure's, with their contours, or a series' slices."""

    normal: Point
    depths_mm: Floats
    contours_mm: tuple[tuple[Floats, ...], ...] = ()

    @cached_property
    def steps_mm(self) -> Floats:
        """The pairs of depths that are neighbouring slices, to judge by these depths alone."""
        pairs_mm = np.column_stack([self.depths_mm[:-1], self.depths_mm[1:]])
        return pairs_mm[_joins(self.depths_mm, pairs_mm[:0])[0]] if len(pairs_mm) > 1 else pairs_mm[:0]


def vector_area_mm2(contour_mm: Floats) -> Floats:
    """The normal of a contour, as long as the contour's area."""
    offsets_mm = contour_mm - contour_mm[0]
    moments_mm2 = offsets_mm[:-1].T @ offsets_mm[1:]
    return (moments_mm2 - moments_mm2.T)[(1, 2, 0), (2, 0, 1)] / 2


def upright(direction: Floats) -> Point:
    """The unit vector along a direction or against it, whose largest part is positive."""
    return unit_normal(direction * np.sign(direction[np.abs(direction).argmax()]))


def into_planes(contours_mm: Sequence[Floats]) -> tuple[Planes | None, int]:
    """Sort contours into the planes that most of them lie in, and count those that are not in such a plane."""
    normal = _commonest_normal(contours_mm)
    flat_mm = [one for one in contours_mm if np.ptp(one @ normal) <= FLAT_MM]
    if not flat_mm:
        return None, len(contours_mm)
    depths_mm = np.array([np.mean(one @ normal) for one in flat_mm])
    same_mm = min(SAME_PLANE_MM, np.ptp(np.concatenate(flat_mm), axis=0).max() / 500)  # less for a micro-CT's
    order = np.argsort(depths_mm, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(depths_mm[order]) > same_mm) + 1)
    by_plane = tuple(tuple(flat_mm[at] for at in group) for group in groups)
    planes = Planes(normal, np.array([depths_mm[group].mean() for group in groups]), by_plane)
    return planes, len(contours_mm) - len(flat_mm)


def into_slabs(
    planes: Planes, others: Sequence[Planes], *, spacing_mm: float = 0.0, is_xor: bool = False
) -> tuple[tuple[ContourSlab, ...], list[str]]:
    """Give each plane the slab that reaches half way to the next slices, and say what was in doubt.

    `others` are the planes of the other structures and of the images, which show where the slices lie.
    `spacing_mm` is the distance between slices, if the file states it.
    """
    depths_mm, gaps_mm = planes.depths_mm, np.diff(planes.depths_mm)
    if spacing_mm:
        is_joined, doubts = gaps_mm < 1.5 * spacing_mm, list[str]()
        lone_mm = np.full(len(depths_mm), spacing_mm)
    else:
        parallel_mm = [one.steps_mm for one in others if np.dot(one.normal, planes.normal) > PARALLEL_COSINE]
        known_mm = np.unique(np.concatenate([np.empty((0, 2)), *parallel_mm]).round(DECIMALS), axis=0)
        is_joined, doubts = _joins(depths_mm, known_mm)
        own_mm = np.column_stack([depths_mm[:-1], depths_mm[1:]])[is_joined]
        lone_mm = _nearest_steps(depths_mm, np.concatenate([known_mm, own_mm]))
    # An end reaches as far out as it does in.
    steps_mm = np.pad(np.where(is_joined, gaps_mm, 0.0), 1)
    ends_mm = np.maximum(steps_mm[:-1], steps_mm[1:])
    ends_mm = np.where(ends_mm > 0, ends_mm, lone_mm)
    room_mm = np.pad(gaps_mm, 1, constant_values=np.inf)
    below_mm = np.where(steps_mm[:-1] > 0, steps_mm[:-1], np.minimum(ends_mm, room_mm[:-1]))
    above_mm = np.where(steps_mm[1:] > 0, steps_mm[1:], np.minimum(ends_mm, room_mm[1:]))
    from_mm, to_mm = depths_mm - below_mm / 2, depths_mm + above_mm / 2
    from_mm[1:][is_joined] = to_mm[:-1][is_joined]
    slabs = (
        ContourSlab(
            contours_mm=contours_mm if is_xor else _without_repeats(contours_mm), from_mm=low, to_mm=high, is_xor=is_xor
        )
        for contours_mm, low, high in zip(planes.contours_mm, from_mm, to_mm, strict=True)
    )
    return tuple(slabs), doubts


def _commonest_normal(contours_mm: Sequence[Floats]) -> Point:
    """Large contours count for more, since a small one's rounded points say little of its plane."""
    areas_mm2 = np.array([vector_area_mm2(one) for one in contours_mm])
    sizes_mm2 = np.linalg.norm(areas_mm2, axis=1)
    if not sizes_mm2.any():
        return 1.0, 0.0, 0.0
    units = areas_mm2 / np.maximum(sizes_mm2, 1e-30)[:, None]
    cosines = units[np.argsort(-sizes_mm2)[:100]] @ units.T
    is_parallel = np.abs(cosines) > PARALLEL_COSINE
    best = (is_parallel @ np.sqrt(sizes_mm2)).argmax()
    return upright((np.sign(cosines[best]) * is_parallel[best]) @ areas_mm2)


def _joins(depths_mm: Floats, known_mm: Floats) -> tuple[Mask, list[str]]:
    """Tell which neighbouring planes are neighbouring slices. `known_mm` are pairs of depths that are known to be."""
    gaps_mm = np.diff(depths_mm)
    if not len(gaps_mm):
        return np.zeros(0, bool), []
    slack_mm = SAME_STEP * gaps_mm[:, None]
    from_low_mm, from_high_mm = known_mm[:, 0] - depths_mm[:-1, None], known_mm[:, 1] - depths_mm[1:, None]
    is_known = ((np.abs(from_low_mm) < slack_mm) & (np.abs(from_high_mm) < slack_mm)).any(axis=1)
    skips_slices = ((from_low_mm > -slack_mm) & (from_high_mm < slack_mm)).any(axis=1) & ~is_known
    is_regular = _is_regular(gaps_mm)
    least_mm = gaps_mm.min() if is_regular.any() else np.diff(known_mm).min(initial=gaps_mm.min())
    is_open = ~(is_regular | is_known | skips_slices)
    is_joined = is_regular | is_known | (is_open & _looks_like_a_step(gaps_mm, least_mm))
    could_be_a_step = (gaps_mm <= THICKEST_SLICE_MM) | (not is_joined.any())
    doubts = {TAKEN_AS_GAPS: is_open & ~is_joined & could_be_a_step, TAKEN_AS_SOLID: is_joined & skips_slices}
    return is_joined, [said for said, is_so in doubts.items() if is_so.any()]


def _is_regular(gaps_mm: Floats) -> Mask:
    """Tell which gaps are the least one, if that recurs. Contours on every second slice still make one solid."""
    is_least = gaps_mm < (1 + SAME_STEP) * gaps_mm.min()
    return is_least & (is_least.sum() >= (2 if gaps_mm.min() <= THICKEST_SLICE_MM else 3))


def _looks_like_a_step(gaps_mm: Floats, least_mm: float) -> Mask:
    """Tell a change in the slices' spacing from slices that were skipped, by the gaps alone."""
    counts, padded_mm = gaps_mm / least_mm, np.pad(gaps_mm, 1)
    beside_mm = np.array([padded_mm[:-2], padded_mm[2:]])
    is_multiple = (counts > 1.5) & (np.abs(counts - np.rint(counts)) < SAME_STEP)
    if np.mean(counts < 1 + SAME_STEP) >= 0.5:
        is_like_its_neighbour = (np.abs(beside_mm - gaps_mm) < SAME_STEP * gaps_mm).any(axis=0)
    else:
        is_like_its_neighbour = gaps_mm <= 1.5 * beside_mm.max(axis=0)
    return (gaps_mm <= THICKEST_SLICE_MM) & (is_like_its_neighbour | ~is_multiple)


def _nearest_steps(depths_mm: Floats, steps_mm: Floats) -> Floats:
    """The length of the step that is nearest to each depth, or zero if no step is known."""
    if not len(steps_mm):
        return np.zeros(len(depths_mm))
    return np.diff(steps_mm)[np.abs(steps_mm.mean(axis=1) - depths_mm[:, None]).argmin(axis=1), 0]


def _without_repeats(contours_mm: Sequence[Floats]) -> tuple[Floats, ...]:
    return tuple({one.tobytes(): one for one in contours_mm}.values())
