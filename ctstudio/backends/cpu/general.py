"""The projector for a detector in any pose.

A ray's integral does not depend on where the ray ends. So the fast projector fills a finer, upright detector from
the true source, and each true pixel takes the mean of the fine ones that it covers.
"""

import math
from dataclasses import replace

import numpy as np

from ctstudio.backends.cpu.cone import VIEWS_A_BATCH, ConeProjector
from ctstudio.backends.cpu.planar import PlanarProjector
from ctstudio.backends.cpu.rebinning import Rebinning, exchange_areas, starts_and_steps
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.threads import in_ranges
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.misalignment import upright
from ctstudio.core.ray_map import RayMap

FINER = 2  # along each side of a pixel
BATCH_READINGS = 1 << 22  # a small detector takes more views at a time


def fast_projector(geometry: Geometry, grid: Grid, support: Mask) -> ConeProjector | PlanarProjector:
    """The projector for an upright geometry."""
    return (PlanarProjector if geometry.is_planar else ConeProjector)(geometry, grid, support)


class GeneralProjector:
    """The CPU's projector for any geometry."""

    def __init__(self, geometry: Geometry, grid: Grid, support: Mask) -> None:
        self._geometry, self._fine = geometry, _fine_detector(geometry)
        self._image_shape = (*grid.shape[1:], grid.shape[0])
        self._map, self._fast = RayMap(geometry, self._fine), fast_projector(self._fine, grid, support)

    def forward(self, images: Floats, views: Indices) -> Floats:
        images = np.ascontiguousarray(images, np.float32)
        projections = np.zeros((len(images), views.size, *self._geometry.shape[1:]), np.float32)
        for batch in self._batches(views):
            self._exchange(True, projections[:, batch], self._fast.forward(images, views[batch]), views[batch])
        return projections

    def back(self, projections: Floats, views: Indices, out: Floats | None = None) -> Floats:
        images = np.empty((len(projections), *self._image_shape), np.float32) if out is None else out
        images.fill(0)
        projections = np.require(projections, np.float32, ["C", "W"])
        for batch in self._batches(views):
            fine = np.zeros((len(projections), views[batch].size, *self._fine.shape[1:]), np.float32)
            self._exchange(False, projections[:, batch], fine, views[batch])
            self._fast.add_back(fine, views[batch], images)
        return images

    def add_back_filtered(self, projections: Floats, views: Indices, image: Floats) -> None:
        rebinning = Rebinning(self._geometry, self._fine)
        for batch in self._batches(views):
            self._fast.add_back_filtered(rebinning.frames(projections[batch], views[batch]), views[batch], image)

    def _batches(self, views: Indices) -> list[slice]:
        """So few views that their fine frames take no more memory than the fast projector's own batch."""
        size = max(VIEWS_A_BATCH // FINER**2, BATCH_READINGS // math.prod(self._fine.shape[1:]))
        return [slice(start, start + size) for start in range(0, views.size, size)]

    def _exchange(self, forward: bool, frames: Floats, fine: Floats, views: Indices) -> None:
        def work(start: int, stop: int) -> None:
            starts, steps = starts_and_steps(self._map, views[start:stop], self._geometry.rows)
            sizes = _window_sizes(starts, steps, self._geometry)
            for slot, basis in np.ndindex(stop - start, len(frames)):
                own = basis, start + slot
                exchange_areas(forward, frames[own], fine[own], starts[slot], steps[slot], sizes[slot])

        in_ranges(work, views.size)


def _window_sizes(starts: Floats, steps: Floats, geometry: Geometry) -> Floats:
    """``[view, column, 2]``: the sides of the box of fine pixels whose mean blurs as much as a true pixel does."""
    middle = starts + steps * (geometry.rows - 1) / 2
    places, above = (one[..., :2] / one[..., 2:] for one in (middle, middle + steps))
    along_rows = np.gradient(places, axis=1) if geometry.columns > 1 else np.array([FINER, 0])
    # Variances add. A fine pixel blurs twice: as it is filled, and as it is taken to be even.
    sizes = np.sqrt(np.maximum(along_rows**2 + (above - places) ** 2 * (not geometry.is_planar) - 2, 1))
    return np.ascontiguousarray(sizes)


def _fine_detector(geometry: Geometry) -> Geometry:
    """An upright flat detector that holds all of the true one's rays."""
    facing = replace(upright(geometry), detector="flat", columns=1, column_offset_mm=np.zeros(1))
    u_mm, v_mm = np.meshgrid(np.linspace(0, 1, 9), [0, 1])
    u_mm = geometry.column_edges_mm[:, :1] + u_mm.ravel() * geometry.columns * geometry.column_pitch_mm
    v_mm = geometry.row_edges_mm[:, :1] + v_mm.ravel() * geometry.rows * geometry.row_pitch_mm
    shadows = facing.poses().shadows(geometry.poses().points_mm(u_mm, v_mm))
    rim_mm = shadows[..., :2] / shadows[..., 2:]
    pitches_mm = np.array([geometry.column_pitch_mm, geometry.row_pitch_mm]) / FINER
    columns, rows = np.ceil(np.ptp(rim_mm, axis=1).max(axis=0) / pitches_mm).astype(int) + 2 * FINER
    column_offset_mm, row_offset_mm = (rim_mm.min(axis=1) + rim_mm.max(axis=1)).T / 2
    return replace(
        facing,
        beam="cone" if geometry.beam == "fan" and not geometry.is_planar else geometry.beam,
        columns=int(columns),
        rows=1 if geometry.is_planar else int(rows),
        column_pitch_mm=pitches_mm[0],
        row_pitch_mm=pitches_mm[1],
        column_offset_mm=column_offset_mm,
        row_offset_mm=row_offset_mm,
    )
