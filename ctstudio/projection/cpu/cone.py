"""The projector for detectors with several rows, and for helices.

Magnification changes slowly with depth. So the voxel columns of a tile are sorted into depth
bins, and rows are resampled to slices once for each bin, into a slab ``[column, z]`` that fits
the first-level cache. What is left for each voxel column is a contiguous multiply-add.
"""

import math
from typing import NamedTuple

import numpy as np

from ctstudio.compute.buffers import aligned_zeros, clear
from ctstudio.compute.simd import LANES, load8, splat8, store, transpose_8x8
from ctstudio.compute.threads import in_ranges, inlined, kernel
from ctstudio.data.arrays import Floats, Indices, Mask
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid
from ctstudio.projection.cpu.footprints import (
    TILE_SIDE,
    TILE_SIZE,
    Fan,
    Footprints,
    Tiles,
    checked_views,
    compute_footprints,
    make_fan,
    make_footprints,
    make_tiles,
    outer_radius_mm,
)

# The most that binning moves a voxel along z, in slices or in rows, whichever are thicker.
BINNING_SHIFT = 0.125
TAPS_A_PASS = 3
VIEWS_A_BATCH = 48  # bounds the padded copy of the projections


class Axial(NamedTuple):
    """The geometry along z."""

    rows: int
    slice_mm: float
    bin_mm: float
    most_bins: int
    rows_per_slope: float  # a height h at depth d lands rows_per_slope · h / d rows up
    bottom_mm: Floats  # [view], the grid's lower face above the source
    central_row: Floats  # [view]


class Scratch(NamedTuple):
    members: Indices  # [bin, place], the tile's voxels by depth
    member_count: Indices  # [bin]
    slab: Floats  # [column, z]
    strip: Floats  # [8 slices, column], the slab's transpose on its way to or from the rows
    wanted: Mask  # [basis]


class Slab(NamedTuple):
    """The columns and slices that one depth bin touches, and where its slices land."""

    bin: int
    first_column: int
    columns: int
    first_slice: int
    slices: int
    bottom_row: float
    rows_per_slice: float


class ConeProjector:
    def __init__(self, geometry: Geometry, grid: Grid, support: Mask) -> None:
        self._geometry = geometry
        self._image_shape = (*grid.shape[1:], grid.shape[0])
        self._padded_slices = -(-grid.shape[0] // LANES) * LANES
        self._tiles = make_tiles(grid, support)
        self._fan = make_fan(geometry, grid, self._tiles)
        self._axial = _make_axial(geometry, grid, outer_radius_mm(self._tiles))
        self._detector = np.s_[..., : geometry.rows, self._fan.margin : self._fan.end]
        is_steady = not (np.ptp(geometry.column_offset_mm) or np.ptp(geometry.row_offset_mm))
        self._steady_secant = geometry.cone_secant(0) if is_steady else None

    def forward(self, images: Floats, views: Indices) -> Floats:
        views = checked_views(views, self._fan)
        bases = len(images)
        images = np.ascontiguousarray(images, np.float32).reshape(bases, *self._image_shape)
        if missing := self._padded_slices - images.shape[-1]:
            images = np.pad(images, [(0, 0)] * 3 + [(0, missing)])
        voxels = images.reshape(bases, -1, self._padded_slices)
        projections = np.empty((bases, views.size, *self._geometry.shape[1:]), np.float32)

        def work(start: int, stop: int) -> None:
            padded = self._padded_projections(bases, stop - start)
            self._run(voxels, padded, views[start:stop], range(self._tiles.sizes.size), _FORWARD)
            for slot in range(start, stop):
                detected = padded[:, slot - start][self._detector]
                np.multiply(detected, self._secant(views[slot]), out=projections[:, slot])

        in_ranges(work, views.size, per_thread=-(-views.size // VIEWS_A_BATCH))
        return projections

    def back(self, projections: Floats, views: Indices) -> Floats:
        return self._back(projections, views, _BACK)

    def back_filtered(self, projections: Floats, views: Indices) -> Floats:
        return self._back(projections, views, _BACK_FILTERED)

    def _back(self, projections: Floats, views: Indices, mode: int) -> Floats:
        views = checked_views(views, self._fan)
        images = aligned_zeros(len(projections), *self._image_shape[:2], self._padded_slices)
        voxels = images.reshape(len(images), -1, self._padded_slices)
        for start in range(0, views.size, VIEWS_A_BATCH):
            batch = slice(start, start + VIEWS_A_BATCH)
            self._back_into(voxels, projections[:, batch], views[batch], mode)
        return np.ascontiguousarray(images[..., : self._image_shape[2]])

    def _back_into(self, voxels: Floats, projections: Floats, views: Indices, mode: int) -> None:
        padded = self._padded_projections(len(projections), views.size)
        for slot, view in enumerate(views):
            scale = self._secant(view) if mode == _BACK else np.float32(1)
            np.multiply(projections[:, slot], scale, out=padded[:, slot][self._detector])

        def work(start: int, stop: int) -> None:
            self._run(voxels, padded, views, range(start, stop), mode)

        in_ranges(work, self._tiles.sizes.size, per_thread=4)

    def _secant(self, view: int) -> Floats:
        return self._geometry.cone_secant(view) if self._steady_secant is None else self._steady_secant

    def _padded_projections(self, bases: int, views: int) -> Floats:
        return np.zeros((bases, views, self._geometry.rows + TAPS_A_PASS, self._fan.stride), np.float32)

    def _run(self, voxels: Floats, padded: Floats, views: Indices, tiles: range, mode: int) -> None:
        scratch = Scratch(
            members=np.empty((self._axial.most_bins, TILE_SIZE), np.int32),
            member_count=np.empty(self._axial.most_bins, np.intp),
            slab=aligned_zeros((self._fan.stride + LANES) * self._padded_slices),
            strip=aligned_zeros(LANES * (self._fan.stride + LANES)),
            wanted=np.ones(len(voxels), bool),
        )
        system = self._tiles, self._fan, self._axial
        _project(voxels, padded, views, tiles.start, tiles.stop, mode, *system, make_footprints(self._fan), scratch)


def _make_axial(geometry: Geometry, grid: Grid, radius_mm: float) -> Axial:
    slice_mm = grid.voxel_mm[0]
    heights_mm = np.array(grid.bounds_mm(0)) - geometry.source_z_mm[:, None]
    if geometry.is_parallel:
        bin_mm, distance_mm = 2.0, 1.0  # every depth is 1, the middle of the only bin
    else:
        distance_mm = geometry.source_to_detector_mm
        steepest = min(
            np.abs(geometry.row_edges_mm).max() / distance_mm,
            np.abs(heights_mm).max() / (geometry.source_to_isocentre_mm - radius_mm),
        )
        resolution_mm = max(slice_mm, geometry.isocentre_row_mm)
        bin_mm = min(2 * BINNING_SHIFT * resolution_mm / steepest, 0.05 * geometry.source_to_isocentre_mm)
    return Axial(
        rows=geometry.rows,
        slice_mm=slice_mm,
        bin_mm=float(bin_mm),
        most_bins=int(TILE_SIDE * math.hypot(*grid.voxel_mm[1:]) / bin_mm) + 3,
        rows_per_slope=distance_mm / geometry.row_pitch_mm,
        bottom_mm=np.ascontiguousarray(heights_mm[:, 0]),
        central_row=geometry.rows / 2 - geometry.row_offset_mm / geometry.row_pitch_mm,
    )


_FORWARD, _BACK, _BACK_FILTERED = range(3)


@inlined
def _exchange(
    forward: bool, one: Floats, one_at: int, three: Floats, three_at: int, stride: int, length: int, weights: Floats
) -> None:
    """Spread one run of floats over three weighted runs, or gather those three into the one."""
    first, second, third = splat8(weights[0]), splat8(weights[1]), splat8(weights[2])
    if forward:
        for step in range(0, length, LANES):
            value, at = load8(one, one_at + step), three_at + step
            store(three, at, load8(three, at) + value * first)
            store(three, at + stride, load8(three, at + stride) + value * second)
            store(three, at + 2 * stride, load8(three, at + 2 * stride) + value * third)
    else:
        for step in range(0, length, LANES):
            at = three_at + step
            total = load8(one, one_at + step) + load8(three, at) * first
            total = total + load8(three, at + stride) * second + load8(three, at + 2 * stride) * third
            store(one, one_at + step, total)


@kernel
def _exchange_voxels(
    forward: bool, voxels: Floats, index: Indices, slab: Slab, passes: int, prints: Footprints, scratch: Scratch
) -> None:
    """Move values between the voxel columns of one depth bin and its slab."""
    for tap in range(0, passes * TAPS_A_PASS, TAPS_A_PASS):
        first, second, third = prints.weights[tap], prints.weights[tap + 1], prints.weights[tap + 2]
        for place in range(scratch.member_count[slab.bin]):
            voxel = np.uint32(scratch.members[slab.bin, place])
            voxel_at = index[voxel] * voxels.shape[1] + slab.first_slice
            slab_at = (prints.first[voxel] - slab.first_column + tap) * slab.slices
            weights = first[voxel], second[voxel], third[voxel]
            _exchange(forward, voxels, voxel_at, scratch.slab, slab_at, slab.slices, slab.slices, weights)


@inlined
def _overlap(bottom: float, top: float, row: int) -> float:
    return max(min(top, row + 1.0) - max(bottom, row), 0.0)


@kernel
def _exchange_rows(forward: bool, detector: Floats, rows: int, scale: float, slab: Slab, scratch: Scratch) -> None:
    """Move values between a slab's slices and the rows that they overlap."""
    strip, stride, columns = scratch.strip, detector.shape[1], slab.columns
    for block in range(0, slab.slices, LANES):
        if forward:
            for at in range(0, columns, LANES):
                transpose_8x8(scratch.slab, at * slab.slices + block, slab.slices, strip, at, columns)
        else:
            clear(strip, LANES * columns)
        for lane in range(LANES):
            bottom = slab.bottom_row + (slab.first_slice + block + lane) * slab.rows_per_slice
            bottom, top = max(bottom, 0.0), min(bottom + slab.rows_per_slice, rows)
            row = int(bottom)
            while row < top:
                weights = (
                    _overlap(bottom, top, row) * scale,
                    _overlap(bottom, top, row + 1) * scale,
                    _overlap(bottom, top, row + 2) * scale,
                )
                row_at = row * stride + slab.first_column
                _exchange(forward, strip, lane * columns, detector, row_at, stride, columns, weights)
                row += TAPS_A_PASS
        if not forward:
            for at in range(0, columns, LANES):
                transpose_8x8(strip, at, columns, scratch.slab, at * slab.slices + block, slab.slices)


@kernel
def _sort_by_depth(count: int, fan: Fan, axial: Axial, prints: Footprints, scratch: Scratch) -> int:
    """Bin the voxels that reach the detector; return the nearest bin's number from the source."""
    nearest_mm = prints.depth_mm[0]
    for voxel in range(count):
        nearest_mm = min(nearest_mm, prints.depth_mm[voxel])
    bins_per_mm = np.float32(1 / axial.bin_mm)
    nearest = int(nearest_mm * bins_per_mm)
    scratch.member_count[:] = 0
    for voxel in range(count):
        if 0 < prints.first[voxel] < fan.end:
            depth_bin = np.uintp(int(prints.depth_mm[voxel] * bins_per_mm) - nearest)
            place = scratch.member_count[depth_bin]
            scratch.members[depth_bin, np.uintp(place)] = voxel
            scratch.member_count[depth_bin] = place + 1
    return nearest


@inlined
def _measure_slab(
    depth_bin: int, nearest: int, view: int, taps: int, slices: int, axial: Axial, prints: Footprints, scratch: Scratch
) -> Slab:
    left = right = prints.first[scratch.members[depth_bin, 0]]
    for place in range(scratch.member_count[depth_bin]):
        first = prints.first[np.uint32(scratch.members[depth_bin, place])]
        left, right = min(left, first), max(right, first)
    rows_per_mm = axial.rows_per_slope / ((nearest + depth_bin + 0.5) * axial.bin_mm)
    bottom_row = axial.central_row[view] + axial.bottom_mm[view] * rows_per_mm
    rows_per_slice = axial.slice_mm * rows_per_mm
    first_slice = max(math.floor(-bottom_row / rows_per_slice / LANES), 0) * LANES
    end_slice = min(math.ceil((axial.rows - bottom_row) / rows_per_slice / LANES) * LANES, slices)
    columns = (right - left + taps + LANES - 1) // LANES * LANES
    return Slab(depth_bin, int(left), columns, first_slice, end_slice - first_slice, bottom_row, rows_per_slice)


@inlined
def _holds_anything(voxels: Floats, index: Indices) -> bool:
    for column in index:
        for value in voxels[column]:
            if value != 0:
                return True
    return False


@kernel
def _project(
    voxels: Floats,
    padded: Floats,
    views: Indices,
    first_tile: int,
    last_tile: int,
    mode: int,
    tiles: Tiles,
    fan: Fan,
    axial: Axial,
    prints: Footprints,
    scratch: Scratch,
) -> None:
    forward, for_fbp = mode == _FORWARD, mode == _BACK_FILTERED
    for tile in range(first_tile, last_tile):
        index = tiles.columns[tile]
        is_wanted = False
        for basis in range(voxels.shape[0]):
            scratch.wanted[basis] = not forward or _holds_anything(voxels[basis], index)
            is_wanted |= scratch.wanted[basis]
        for slot in range(views.size if is_wanted else 0):
            view = views[slot]
            passes = compute_footprints(tiles, tile, fan, view, for_fbp, TAPS_A_PASS, prints)
            nearest = _sort_by_depth(tiles.sizes[tile], fan, axial, prints, scratch)
            for depth_bin in range(axial.most_bins):
                if scratch.member_count[depth_bin] == 0:
                    continue
                taps = passes * TAPS_A_PASS
                slab = _measure_slab(depth_bin, nearest, view, taps, voxels.shape[2], axial, prints, scratch)
                scale = 1 / slab.rows_per_slice if for_fbp else 1.0
                for basis in range(voxels.shape[0] if slab.slices > 0 else 0):
                    if not forward:
                        _exchange_rows(forward, padded[basis, slot], axial.rows, scale, slab, scratch)
                        _exchange_voxels(forward, voxels[basis], index, slab, passes, prints, scratch)
                    elif scratch.wanted[basis]:
                        clear(scratch.slab, slab.columns * slab.slices)
                        _exchange_voxels(forward, voxels[basis], index, slab, passes, prints, scratch)
                        _exchange_rows(forward, padded[basis, slot], axial.rows, scale, slab, scratch)
