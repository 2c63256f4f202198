"""The cone projector's kernel. A tile is taken in layers that stay in the second-level cache while the views go by."""

import math
from typing import NamedTuple

from ctstudio.backends.cpu import simd
from ctstudio.backends.cpu.buffers import FLOATS_A_LINE, clear
from ctstudio.backends.cpu.footprints import Footprints, Tiles, place_trapezoids
from ctstudio.backends.cpu.ordering import TAPS_A_PASS, Order, column_of, prefetch_slot, put_in_order
from ctstudio.backends.cpu.partial_vectors import load_first, store_first
from ctstudio.backends.cpu.simd import WIDE, load_wide, store
from ctstudio.backends.cpu.slabs import Slab, exchange_rows
from ctstudio.backends.cpu.sweeps import Entries, exchange_voxels
from ctstudio.backends.fan import Fan
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined, kernel

VOXELS_AHEAD = 8
FORWARD, BACK, BACK_FILTERED = range(3)


class Axial(NamedTuple):
    """The geometry along z."""

    rows: int
    slice_mm: float
    layer_slices: int
    bin_mm: float
    most_bins: int
    rows_per_slope: float
    bottom_mm: Floats  # [view], the grid's lower face above the source
    central_row: Floats  # [view]


class ConeScratch(NamedTuple):
    """One thread's scratch space for the cone-beam projector."""

    prints: Footprints
    order: Order
    layer: Floats  # [voxel, slice]
    slab: Floats  # [column, slice]


@inlined
def _prefetch_column(voxels: Floats, columns: Indices, voxel: int, bottom: int, slices: int) -> None:
    for z in range(bottom, bottom + slices + WIDE, FLOATS_A_LINE):
        simd.prefetch(voxels, columns[min(voxel, columns.size - 1)] * voxels.shape[1] + z)


@kernel
def _fetch_layer(voxels: Floats, columns: Indices, bottom: int, layer: Floats) -> bool:
    """Copy some slices of a tile into `layer`; return whether any value is not zero."""
    slices, stride, largest = min(layer.shape[1], voxels.shape[1] - bottom), layer.shape[1], simd.splat_wide(0.0)
    whole = slices // WIDE * WIDE
    for voxel in range(columns.size):
        at = columns[voxel] * voxels.shape[1] + bottom
        _prefetch_column(voxels, columns, voxel + VOXELS_AHEAD, bottom, slices)
        for z in range(0, stride, WIDE):
            values = load_wide(voxels, at + z) if z < whole else load_first(voxels, at + z, slices - z)
            store(layer, voxel * stride + z, values)
            largest = simd.maximum(largest, simd.absolute(values))
    return simd.largest_lane(largest) > 0


@kernel
def _return_layer(voxels: Floats, columns: Indices, bottom: int, layer: Floats) -> None:
    slices = min(layer.shape[1], voxels.shape[1] - bottom)
    whole = slices // WIDE * WIDE
    for voxel in range(columns.size):
        _prefetch_column(voxels, columns, voxel + VOXELS_AHEAD, bottom, slices)
        at, own = columns[voxel] * voxels.shape[1] + bottom, voxel * layer.shape[1]
        for z in range(0, whole, WIDE):
            store(voxels, at + z, load_wide(layer, own + z))
        if whole < slices:
            store_first(voxels, at + whole, slices - whole, load_wide(layer, own + whole))


@inlined
def _measure_slab(places: Indices, depth_mm: float, bottom: int, slices: int, view: int, axial: Axial) -> Slab:
    """The columns and slices that one depth bin of a layer touches."""
    left, right = column_of(places[0]), column_of(places[-1]) + TAPS_A_PASS
    rows_per_mm = axial.rows_per_slope / depth_mm
    bottom_row = axial.central_row[view] + (axial.bottom_mm[view] + bottom * axial.slice_mm) * rows_per_mm
    rows_per_slice = axial.slice_mm * rows_per_mm
    first = max(math.floor(-bottom_row / rows_per_slice / WIDE), 0) * WIDE
    end = min(math.ceil((axial.rows - bottom_row) / rows_per_slice / WIDE) * WIDE, slices)
    return Slab(left, right - left, first, end - first, bottom_row + first * rows_per_slice, rows_per_slice)


@inlined
def _exchange_layer(
    mode: int, bottom: int, slices: int, padded: Floats, view: int, slot: int, axial: Axial, scratch: ConeScratch
) -> None:
    """Project the layer in hand onto one view, or that view onto the layer."""
    order, detector, following = scratch.order, padded[slot], min(slot + 1, len(padded) - 1)
    own, next_own = slot % len(order.places), following % len(order.places)
    forward, starts = mode == FORWARD, order.bin_starts[own]
    ahead = padded[following, order.shadows[next_own, 0] : order.shadows[next_own, 1]]
    share = len(ahead) / max(starts[-1], 1)
    for depth_bin in range(axial.most_bins):
        start, stop = starts[depth_bin], starts[depth_bin + 1]
        if start == stop:
            continue
        places = order.places[own, start:stop]
        entries = Entries(places, order.weights[own], ahead[int(start * share) : int(stop * share)])
        depth_mm = (order.nearest[own] + depth_bin + 0.5) * axial.bin_mm
        slab = _measure_slab(places, depth_mm, bottom, slices, view, axial)
        if slab.slices <= 0:
            continue
        scale = 1 / slab.rows_per_slice if mode == BACK_FILTERED else 1.0
        if not forward:
            exchange_rows(forward, scratch.slab, slab, detector, axial.rows, scale)
        exchange_voxels(forward, scratch.layer, entries, slab, scratch.slab)
        if forward:
            exchange_rows(forward, scratch.slab, slab, detector, axial.rows, scale)


@kernel
def project_tiles(
    voxels: Floats,
    padded: Floats,
    views: Indices,
    tile_numbers: Indices,
    first_slot: int,
    end_slot: int,
    mode: int,
    adds: bool,
    tiles: Tiles,
    fan: Fan,
    axial: Axial,
    scratch: ConeScratch,
) -> None:
    prints, order = scratch.prints, scratch.order
    for tile in tile_numbers:
        columns, is_in_order = tiles.columns[tile, : tiles.sizes[tile]], False
        for basis in range(voxels.shape[0]):
            for bottom in range(0, voxels.shape[2], axial.layer_slices):
                if mode != FORWARD and not adds:
                    clear(scratch.layer, scratch.layer.size)
                elif not _fetch_layer(voxels[basis], columns, bottom, scratch.layer) and mode == FORWARD:
                    continue
                slices, frames = min(axial.layer_slices, voxels.shape[2] - bottom), padded[basis, :end_slot]
                for slot in range(first_slot, end_slot + 1):  # each view is got ready a turn before its exchange
                    if slot < end_slot and is_in_order:
                        prefetch_slot(order, slot)
                    elif slot < end_slot:
                        taps = place_trapezoids(tiles, tile, fan, views[slot], mode == BACK_FILTERED, prints)
                        put_in_order(columns.size, taps, fan.end, axial.bin_mm, prints, slot % len(order.places), order)
                    if slot > first_slot:
                        _exchange_layer(mode, bottom, slices, frames, views[slot - 1], slot - 1, axial, scratch)
                is_in_order = True
                if mode != FORWARD:
                    _return_layer(voxels[basis], columns, bottom, scratch.layer)
