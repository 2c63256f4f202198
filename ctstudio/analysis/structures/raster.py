"""Which points of a lattice lie in a structure.

The lattice's lines along one axis, seen along the structure's normal, are parallel lines in the contours' planes.
So one scan-line fill serves axial, sagittal, coronal and oblique contours, and a whole grid as well as one slice.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ctstudio.analysis.structures.nesting import outer_contours
from ctstudio.analysis.structures.structure import Structure
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.core.grid import Grid

# A point on a face counts at the low side of a structure and not at the high side, so that volumes add up.
# The nudges are larger than the contours' rounding, and no usual edge is parallel to them.
NUDGES_MM = (2.3e-6, 1.9e-6, 1.3e-6)
DEPTH_NUDGE_MM = 2e-4  # more, since whole slices can lie on a face, and programs hold their places in float32
POINTS_AT_ONCE = 1 << 18
PROBES_ACROSS = 48


@dataclass(frozen=True)
class _Edges:
    """The sides of all contours in the order of their slabs, and what each contour adds to the points within it."""

    starts_mm: Floats
    ends_mm: Floats
    contours: Indices
    slabs: Indices
    signs: NDArray[Any]  # by contour: -1 for a hole
    is_xor: Mask  # by slab


_EDGES = WeakKeyDictionary[Structure, _Edges]()


def spans_on(structure: Structure, grid: Grid) -> Floats:
    """The two depths of each slab. One of no thickness is as thick as the grid's voxels."""
    spans_mm, half_mm = structure.spans_mm, float(np.abs(structure.normal) @ grid.voxel_mm) / 2
    is_flat = spans_mm[:, :1] == spans_mm[:, 1:]
    return np.where(is_flat, spans_mm + np.array([-half_mm, half_mm]), spans_mm) - DEPTH_NUDGE_MM


def structure_voxels(
    structure: Structure, grid: Grid, within: tuple[slice, ...] = np.s_[:, :, :]
) -> tuple[tuple[slice, ...], Mask]:
    """A box round the structure, and which of its voxels have their centres inside."""
    box = []
    for axis, ends_mm in enumerate(_bounds_on(structure, grid).T):
        first, last, _ = within[axis].indices(grid.shape[axis])
        box.append(slice(*np.searchsorted(grid.centres_mm(axis) + NUDGES_MM[axis], ends_mm).clip(first, last).tolist()))
    axes_mm = [grid.centres_mm(axis)[span] for axis, span in enumerate(box)]
    return tuple(box), _lattice_mask(structure, spans_on(structure, grid), axes_mm)


@lru_cache(maxsize=256)
def share_outside(structure: Structure, grid: Grid) -> float:
    """The share of the structure's volume beyond the grid. It is zero if a larger grid would add no voxel."""
    spans_mm, bounds_mm, pieces_mm = spans_on(structure, grid), _bounds_on(structure, grid), []
    for axis, (low_mm, high_mm) in enumerate(bounds_mm.T):
        (first_mm, last_mm), half_mm = grid.bounds_mm(axis), grid.voxel_mm[axis] / 2
        first_mm = low_mm if low_mm > first_mm - half_mm else min(first_mm, high_mm)
        last_mm = high_mm if high_mm < last_mm + half_mm + 2 * DEPTH_NUDGE_MM else max(last_mm, low_mm)
        pieces_mm.append([(low_mm, first_mm), (first_mm, last_mm), (last_mm, high_mm)])
    if all(middle_mm == (below_mm[0], above_mm[1]) for below_mm, middle_mm, above_mm in pieces_mm):
        return 0.0 if _overlaps(bounds_mm, grid) else 1.0
    # Each piece of the box is probed by itself, so that a thin one is not missed.
    shares, volumes_mm3 = (np.arange(PROBES_ACROSS) + 0.5) / PROBES_ACROSS, np.zeros((3, 3, 3))
    for place in itertools.product(range(3), repeat=3):
        lows_mm, highs_mm = np.transpose([pieces_mm[axis][at] for axis, at in enumerate(place)])
        if (highs_mm > lows_mm).all():
            axes_mm = list(lows_mm[:, None] + np.outer(highs_mm - lows_mm, shares))
            volumes_mm3[place] = _lattice_mask(structure, spans_mm, axes_mm).mean() * np.prod(highs_mm - lows_mm)
    return float(1 - volumes_mm3[1, 1, 1] / volumes_mm3.sum()) if volumes_mm3.any() else 0.0


def plane_axes(normal: Sequence[float], axis: int) -> Floats:
    """Unit vectors in the contours' planes: the one across a lattice's axis, and the one along it."""
    along = np.eye(3)[axis] - normal[axis] * np.array(normal)
    along /= np.linalg.norm(along)
    return np.array([np.cross(normal, along), along])


def _overlaps(bounds_mm: Floats, grid: Grid) -> bool:
    firsts_mm, lasts_mm = np.transpose([grid.bounds_mm(axis) for axis in range(3)])
    return bool((bounds_mm[0] < lasts_mm).all() and (bounds_mm[1] > firsts_mm).all())


def _bounds_on(structure: Structure, grid: Grid) -> Floats:
    thicker_mm = float(np.abs(spans_on(structure, grid) - structure.spans_mm).max())
    return structure.bounds_mm + np.outer([-thicker_mm, thicker_mm], np.abs(structure.normal))


def _lattice_mask(structure: Structure, spans_mm: Floats, axes_mm: Sequence[Floats]) -> Mask:
    """Tell which points lie inside, of the lattice with these evenly rising places along z, y and x."""
    shape, normal = tuple(map(len, axes_mm)), np.array(structure.normal)
    if not all(shape):
        return np.zeros(shape, bool)
    axis = max((at for at in (2, 1, 0) if abs(normal[at]) < 0.8), key=lambda at: shape[at] / (0.1 + abs(normal[at])))
    nudged_mm = [places_mm + nudge_mm for places_mm, nudge_mm in zip(axes_mm, NUDGES_MM, strict=True)]
    starts = np.meshgrid(*(one[:1] if at == axis else one for at, one in enumerate(nudged_mm)), indexing="ij")
    starts_mm, steps_mm = np.reshape(starts, (3, -1)).T, axes_mm[axis] - axes_mm[axis][0]
    inside, count = np.empty((len(starts_mm), shape[axis]), bool), max(POINTS_AT_ONCE // shape[axis], 1)
    for first in range(0, len(starts_mm), count):
        some = np.s_[first : first + count]
        inside[some] = _fill_lines(structure, spans_mm, starts_mm[some], axis, steps_mm)
    return np.moveaxis(inside.reshape(*np.delete(shape, axis), -1), -1, axis)


def _fill_lines(structure: Structure, spans_mm: Floats, starts_mm: Floats, axis: int, steps_mm: Floats) -> Mask:
    """Tell which points lie inside, on lines that run along `axis`. A row is one line's part in one slab."""
    depths_mm, deeper_mm = starts_mm @ structure.normal, steps_mm * structure.normal[axis]
    lines, slabs = _ranges(
        np.searchsorted(spans_mm[:, 1], depths_mm + deeper_mm.min(), "right"),
        np.searchsorted(spans_mm[:, 0], depths_mm + deeper_mm.max(), "right"),
    )
    inside = np.zeros((len(starts_mm), len(steps_mm)), bool)
    if not len(lines):
        return inside
    edges, frame = _edges(structure), plane_axes(structure.normal, axis)
    across_mm, along_mm = frame @ starts_mm[lines].T
    rows, places_mm, signs = _crossings(edges, frame, slabs, across_mm)
    columns = np.searchsorted(steps_mm * frame[1, axis], places_mm - along_mm[rows])
    changes = np.zeros((len(lines), len(steps_mm) + 1), np.int8)
    np.add.at(changes, (rows, columns), signs)
    counts = changes.cumsum(axis=1, dtype=np.int8)[:, :-1]
    counts[edges.is_xor[slabs]] &= 1
    is_in_row = counts > 0
    if deeper_mm.any():
        from_mm, to_mm = (spans_mm[slabs] - depths_mm[lines, None]).T
        is_in_row &= (from_mm[:, None] <= deeper_mm) & (deeper_mm < to_mm[:, None])
    turns = np.arange(len(lines)) - np.searchsorted(lines, lines)
    for turn in range(turns.max() + 1):
        inside[lines[turns == turn]] |= is_in_row[turns == turn]
    return inside


def _crossings(edges: _Edges, frame: Floats, slabs: Indices, across_mm: Floats) -> tuple[Indices, Floats, NDArray[Any]]:
    """Where rows cross their slabs' contours: the row, the place along it, and the change in its count there."""
    near = slice(*np.searchsorted(edges.slabs, [slabs.min(), slabs.max() + 1]))
    starts_mm, ends_mm = edges.starts_mm[near] @ frame.T, edges.ends_mm[near] @ frame.T
    # As complex numbers, the rows sort by slab and then by place.
    order = np.argsort(keys := slabs + 1j * across_mm)
    sides_mm = np.minimum(starts_mm[:, 0], ends_mm[:, 0]), np.maximum(starts_mm[:, 0], ends_mm[:, 0])
    first, last = (np.searchsorted(keys[order], edges.slabs[near] + 1j * side_mm) for side_mm in sides_mm)
    crossed, sorted_rows = _ranges(first, last)
    rows, contours = order[sorted_rows], edges.contours[near][crossed]
    (from_across_mm, from_along_mm), (to_across_mm, to_along_mm) = starts_mm[crossed].T, ends_mm[crossed].T
    shares = (across_mm[rows] - from_across_mm) / (to_across_mm - from_across_mm)
    places_mm = from_along_mm + shares * (to_along_mm - from_along_mm)
    # A row enters and leaves each contour by turns.
    in_turn = np.lexsort((places_mm, contours, rows))
    signs = edges.signs[contours[in_turn]]
    signs[1::2] *= -1
    return rows[in_turn], places_mm[in_turn], signs


def _ranges(firsts: Indices, lasts: Indices) -> tuple[Indices, Indices]:
    """Every number of the ranges from `firsts` up to `lasts`, after the index of the range that it comes from."""
    counts = np.maximum(lasts - firsts, 0)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts + counts - counts.cumsum())[owners]


def _edges(structure: Structure) -> _Edges:
    if edges := _EDGES.get(structure):
        return edges
    frame, signs = plane_axes(structure.normal, int(np.abs(structure.normal).argmin())), []
    for slab in structure.slabs:
        holes = {} if slab.is_xor else outer_contours([one @ frame.T for one in slab.contours_mm])
        signs += [-1 if at in holes else 1 for at in range(len(slab.contours_mm))]
    contours_mm = [one for slab in structure.slabs for one in slab.contours_mm]
    contours = np.repeat(np.arange(len(contours_mm)), [len(one) for one in contours_mm])
    slabs = np.repeat(np.arange(len(structure.slabs)), [len(slab.contours_mm) for slab in structure.slabs])
    _EDGES[structure] = edges = _Edges(
        starts_mm=np.concatenate(contours_mm),
        ends_mm=np.concatenate([np.roll(one, -1, axis=0) for one in contours_mm]),
        contours=contours,
        slabs=slabs[contours],
        signs=np.array(signs, np.int8),
        is_xor=np.array([slab.is_xor for slab in structure.slabs]),
    )
    return edges
