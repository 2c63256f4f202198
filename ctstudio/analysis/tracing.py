"""Any region as contours on the slices of a DICOM series, which hold the same voxels as the region."""

from collections.abc import Iterator

import numpy as np

from ctstudio.analysis.outlines import mask_edges, outlines
from ctstudio.analysis.roi import Roi, mask_on
from ctstudio.analysis.sampling import PLANE_AXES
from ctstudio.analysis.structures.nesting import with_keyholes
from ctstudio.analysis.structures.raster import structure_voxels
from ctstudio.analysis.structures.structure import SAME_DIRECTION, ContourSlab, Structure
from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.grid import Grid
from ctstudio.core.small_turn import SmallTurn
from ctstudio.core.source_series import SourceImage, SourceSeries
from ctstudio.core.volume import Volume

SAME_SLICE = 0.2  # of a voxel; some scanners round their slices' positions


def traced(roi: Roi, volume: Volume, series: SourceSeries) -> Iterator[tuple[SourceImage, list[Floats]]]:
    """Yield each image that the region touches, with its contours there as z, y, x. Holes are keyholes.

    A contour is the region's own outline where that holds just its voxels, and else runs round those voxels.
    """
    mask, turn = mask_on(roi, volume), volume.small_turn or SmallTurn.of(np.eye(3), np.zeros(3))
    steps_mm = turn.to_grid(series.steps_mm[1:]) - turn.to_grid(np.zeros(3))
    slopes = np.abs(steps_mm / np.linalg.norm(steps_mm, axis=1, keepdims=True)).max(axis=0)
    plane = next((name for name, axes in PLANE_AXES.items() if slopes[axes[0]] < SAME_DIRECTION), "")
    for image in series.images:
        first_mm = turn.to_grid(image.first_pixel_mm)
        if plane and (index := _slice_of(volume.grid, plane, first_mm)) is not None:
            normal, lines_mm = PLANE_AXES[plane][0], _in_own_slice(roi, volume, mask, plane, index)
            contours_mm = [np.insert(line, normal, first_mm[normal], axis=1) for line in lines_mm]
        else:
            places_mm = first_mm + np.moveaxis(np.indices(series.shape), 0, -1) @ steps_mm
            contours_mm = [first_mm + line @ steps_mm for line in _edges(_at_places(mask, volume.grid, places_mm))]
        if contours_mm:
            yield image, list(map(turn.to_frame, contours_mm))


def _slice_of(grid: Grid, plane: str, place_mm: Floats) -> int | None:
    axis = PLANE_AXES[plane][0]
    index = grid.nearest_index(axis, place_mm[axis])
    is_there = abs(grid.centres_mm(axis)[index] - place_mm[axis]) <= SAME_SLICE * grid.voxel_mm[axis]
    return index if is_there else None


def _in_own_slice(roi: Roi, volume: Volume, mask: Mask, plane: str, index: int) -> list[Floats]:
    grid, (normal, *across) = volume.grid, PLANE_AXES[plane]
    inside = mask[(slice(None),) * normal + (index,)]
    if not inside.any():
        return []
    lines_mm = [] if roi.shape == "threshold" else with_keyholes(outlines(roi, volume, plane, index))
    if not (lines_mm and np.array_equal(_filled(lines_mm, grid, plane), inside)):
        corner_mm, voxel_mm = [grid.centres_mm(axis)[0] for axis in across], np.take(grid.voxel_mm, across)
        lines_mm = [corner_mm + line * voxel_mm for line in _edges(inside)]
    return lines_mm


def _filled(lines_mm: list[Floats], grid: Grid, plane: str) -> Mask:
    """The voxels of one slice that these lines hold."""
    across = PLANE_AXES[plane][1:]
    flat = Grid(
        shape=(1, *np.take(grid.shape, across)),
        voxel_mm=(1, *np.take(grid.voxel_mm, across)),
        centre_mm=(0, *np.take(grid.centre_mm, across)),
    )
    slab = ContourSlab(contours_mm=tuple(np.insert(line, 0, 0, axis=1) for line in lines_mm), from_mm=0, to_mm=0)
    box, inside = structure_voxels(Structure(slabs=(slab,)), flat)
    filled = np.zeros(flat.shape, bool)
    filled[box] = inside
    return filled[0]


def _at_places(mask: Mask, grid: Grid, places_mm: Floats) -> Mask:
    """For an image that is not a slice of the grid, whether the voxel at each pixel is inside."""
    indices = np.rint((places_mm - [grid.centres_mm(axis)[0] for axis in range(3)]) / grid.voxel_mm).astype(int)
    is_on_grid = ((indices >= 0) & (indices < grid.shape)).all(axis=-1)
    inside = np.zeros(is_on_grid.shape, bool)
    inside[is_on_grid] = mask[tuple(indices[is_on_grid].T)]
    return inside


def _edges(inside: Mask) -> list[Floats]:
    """The lines round the pixels inside, without the points that lie along a straight stretch."""
    lines = []
    for line in mask_edges(inside) if inside.any() else ():
        sides = line - np.roll(line, 1, axis=0)
        lines.append(line[(sides != np.roll(sides, -1, axis=0)).any(axis=1)])
    return with_keyholes(lines)
