"""The projector for detectors with several rows, and for helices.

Magnification changes slowly with depth. So the voxel columns of a tile are sorted into depth
bins, and rows are resampled to slices once for each bin. What is left for each voxel column is a
contiguous multiply-add. This file shares the work among threads; the kernel is in `layers`.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ctstudio.backends.cpu.buffers import aligned_zeros
from ctstudio.backends.cpu.footprints import TILE_SIDE, TILE_SIZE, make_footprints, make_tiles
from ctstudio.backends.cpu.frames import collect_frame, make_padded, pad_frame
from ctstudio.backends.cpu.layers import BACK, BACK_FILTERED, FORWARD, Axial, ConeScratch, project_tiles
from ctstudio.backends.cpu.ordering import make_order
from ctstudio.backends.cpu.simd import WIDE
from ctstudio.backends.fan import central_rows, checked_views, make_fan, outer_radius_mm, rows_per_slope
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.threads import even_ranges, in_chunks, in_ranges, thread_count
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

# The most that binning moves a voxel along z, in slices or in rows, whichever are thicker.
BINNING_SHIFT = 0.125
SLICES_A_LAYER = 12 * WIDE  # processors with wider vectors have more cache
VIEWS_A_BATCH = 48  # bounds the padded copy of the projections
THREADS_A_VIEW = 4  # each needs a copy of it
TRIPS_A_COPY = 3  # to memory: a copy is cleared, filled and collected
FEWEST_VIEWS_A_THREAD = 4
TURNS_LEFT = 4  # a thread divides its remaining tiles by this, so its turns get shorter towards the end

_ScratchOfThread = Callable[[], ConeScratch]


@dataclass
class _Job:
    """Tiles that are still to be exchanged with some views in one copy of the detector."""

    padded: Floats
    slots: range
    tiles: Indices


class ConeProjector:
    """The CPU's projector for several detector rows."""

    def __init__(self, geometry: Geometry, grid: Grid, support: Mask) -> None:
        self._geometry = geometry
        self._image_shape = (*grid.shape[1:], grid.shape[0])
        self._tiles = make_tiles(grid, support)
        radius_mm = outer_radius_mm(grid, support)
        self._fan = make_fan(geometry, grid, radius_mm)
        self._axial = _make_axial(geometry, grid, radius_mm)
        self._filtered = self._padded(1, 0)  # kept, because FBP comes batch by batch and fresh pages are slow

    def forward(self, images: Floats, views: Indices) -> Floats:
        views = checked_views(views, self._fan)
        voxels = self._columns(np.ascontiguousarray(images, np.float32))
        projections = np.empty((len(voxels), views.size, *self._geometry.shape[1:]), np.float32)
        copies = self._copies(views.size)
        padded, scratch = self._padded(copies * len(voxels), views.size), self._scratch(len(voxels), views.size)
        for batch in _batches(views.size):
            if batch.start:
                in_chunks(lambda slots: padded[:, slots].fill(0), padded.shape[1], padded[:, 0].size)
            self._forward_into(projections[:, batch], voxels, views[batch], np.split(padded, copies), scratch)
        return projections

    def back(self, projections: Floats, views: Indices, out: Floats | None = None) -> Floats:
        images = np.zeros((len(projections), *self._image_shape), np.float32) if out is None else out
        self._back(images, projections, views, BACK, adds=False)
        return images

    def add_back(self, projections: Floats, views: Indices, images: Floats) -> None:
        self._back(images, projections, views, BACK, adds=True)

    def add_back_filtered(self, projections: Floats, views: Indices, image: Floats) -> None:
        self._back(image[None], projections[None], views, BACK_FILTERED, adds=True)

    def _forward_into(
        self, projections: Floats, voxels: Floats, views: Indices, padded: list[Floats], scratch: _ScratchOfThread
    ) -> None:
        """Threads share out the tiles among the copies of the detector, and the views within each copy.

        Once one thread is done, the tiles that are left are shared out by views. Each copy of a view
        gets the same tiles in the same order whatever the timing, so sums repeat to the last bit.
        """
        parts, by_size = len(padded), np.argsort(self._tiles.sizes, kind="stable")
        jobs = [
            _Job(padded[part], slots, np.sort(by_size[part::parts]))
            for slots in even_ranges(range(views.size), thread_count() // parts)
            for part in range(parts)
        ]
        one_is_done = threading.Event()

        def project(start: int, stop: int) -> None:
            for job in jobs[start:stop]:
                while job.tiles.size and not one_is_done.is_set():
                    count = -(-job.tiles.size // TURNS_LEFT)
                    turn, job.tiles = replace(job, tiles=job.tiles[:count]), job.tiles[count:]
                    self._run(voxels, views, turn, FORWARD, scratch(), adds=False)
            one_is_done.set()

        def finish(start: int, stop: int) -> None:
            for job in left[start:stop]:
                self._run(voxels, views, job, FORWARD, scratch(), adds=False)

        def collect(start: int, stop: int) -> None:
            for slot in range(start, stop):
                secant = self._geometry.cone_secants(views[slot, None])[0]
                for basis, part in np.ndindex(len(voxels), parts):
                    frame, own = projections[basis, slot], padded[part][basis, slot]
                    collect_frame(frame, secant, self._fan.margin, own, part > 0)

        in_ranges(project, len(jobs))
        shares = max(parts, 2)
        left = [replace(job, slots=slots) for job in jobs if job.tiles.size for slots in even_ranges(job.slots, shares)]
        in_ranges(finish, len(left), per_thread=len(jobs))
        in_ranges(collect, views.size)

    def _back(self, images: Floats, frames: Floats, views: Indices, mode: int, *, adds: bool) -> None:
        views, voxels = checked_views(views, self._fan), self._columns(images)
        is_kept = mode == BACK_FILTERED and self._filtered.shape[1] >= _batch_size(views.size)
        padded = self._filtered if is_kept else self._padded(len(voxels), views.size)
        if mode == BACK_FILTERED:
            self._filtered = padded
        scratch = self._scratch(len(voxels), views.size)
        for batch in _batches(views.size):
            self._pad(frames[:, batch], views[batch], mode, padded)
            self._back_into(voxels, padded, views[batch], mode, scratch, adds=adds or batch.start > 0)

    def _pad(self, projections: Floats, views: Indices, mode: int, padded: Floats) -> None:
        ones = np.ones(self._geometry.shape[1:], np.float32)

        def pad(start: int, stop: int) -> None:
            for slot in range(start, stop):
                scales = self._geometry.cone_secants(views[slot, None])[0] if mode == BACK else ones
                for frame, own in zip(projections[:, slot], padded[:, slot], strict=True):
                    frame = np.require(frame, np.float32, ["C", "W"]).reshape(ones.shape)
                    pad_frame(frame, scales, self._fan.margin, own)

        in_ranges(pad, views.size)

    def _back_into(
        self, voxels: Floats, padded: Floats, views: Indices, mode: int, scratch: _ScratchOfThread, *, adds: bool
    ) -> None:
        def project(start: int, stop: int) -> None:
            job = _Job(padded, range(views.size), np.arange(start, stop))
            self._run(voxels, views, job, mode, scratch(), adds=adds)

        in_ranges(project, self._tiles.sizes.size, smallest=2, per_thread=16)

    def _columns(self, images: Floats) -> Floats:
        return np.reshape(images, (len(images), math.prod(self._image_shape[:2]), self._image_shape[2]), copy=False)

    def _run(self, voxels: Floats, views: Indices, job: _Job, mode: int, scratch: ConeScratch, *, adds: bool) -> None:
        work, layout = (job.tiles, job.slots.start, job.slots.stop), (self._tiles, self._fan, self._axial)
        project_tiles(voxels, job.padded, views, *work, mode, adds, *layout, scratch)

    def _copies(self, views: int) -> int:
        """How many threads share a view, each with its own copy. Threads that share none must each read every voxel."""
        groups, batch = max(1, thread_count() // THREADS_A_VIEW), _batch_size(views)
        voxels, pixels = self._tiles.sizes.sum() * self._image_shape[2], batch * math.prod(self._geometry.shape[1:])
        if batch >= FEWEST_VIEWS_A_THREAD * thread_count() and voxels * groups < TRIPS_A_COPY * pixels:
            return 1
        return thread_count() // groups

    def _padded(self, images: int, views: int) -> Floats:
        return make_padded(self._fan, self._geometry.rows, images, _batch_size(views))

    def _scratch(self, images: int, views: int) -> _ScratchOfThread:
        fan, axial = self._fan, self._axial
        # An order that serves one layer only is made a view ahead of its use, and so stays in the cache.
        slots = 2 if images == 1 and axial.layer_slices >= self._image_shape[2] else _batch_size(views)

        @cache
        def make(thread: int) -> ConeScratch:
            return ConeScratch(
                prints=make_footprints(),
                order=make_order(fan, slots, axial.most_bins),
                layer=aligned_zeros(TILE_SIZE, axial.layer_slices),
                slab=aligned_zeros(fan.stride, axial.layer_slices + WIDE),  # a last vector may overhang
            )

        return lambda: make(threading.get_ident())


def _batch_size(views: int) -> int:
    return max((batch.stop - batch.start for batch in _batches(views)), default=0)


def _batches(views: int) -> list[slice]:
    return [slice(part.start, part.stop) for part in even_ranges(range(views), -(-views // VIEWS_A_BATCH))]


def _make_axial(geometry: Geometry, grid: Grid, radius_mm: float) -> Axial:
    slice_mm = grid.voxel_mm[0]
    heights_mm = np.array(grid.bounds_mm(0)) - geometry.source_z_mm[:, None]
    if geometry.is_parallel:
        bin_mm = 2.0  # every depth is 1, the middle of the only bin
    else:
        steepest = min(
            np.abs(geometry.row_edges_mm).max() / geometry.source_to_detector_mm,
            np.abs(heights_mm).max() / (geometry.source_radii_mm.min() - radius_mm),
        )
        resolution_mm = max(slice_mm, geometry.isocentre_row_mm)
        bin_mm = min(2 * BINNING_SHIFT * resolution_mm / steepest, 0.05 * geometry.source_to_isocentre_mm)
    layers = math.ceil(grid.shape[0] / SLICES_A_LAYER)
    return Axial(
        rows=geometry.rows,
        slice_mm=slice_mm,
        layer_slices=math.ceil(grid.shape[0] / layers / WIDE) * WIDE,
        bin_mm=float(bin_mm),
        most_bins=int(TILE_SIDE * math.hypot(*grid.voxel_mm[1:]) / bin_mm) + 3,
        rows_per_slope=rows_per_slope(geometry),
        bottom_mm=np.ascontiguousarray(heights_mm[:, 0]),
        central_row=central_rows(geometry),
    )
