"""Sorting a tile's voxel columns by depth, and pairing those whose shadows start on one detector column.

A pair shares its loads and stores, which leaves the multiply-adds as the only limit on speed.
"""

from typing import NamedTuple

import numpy as np

from ctstudio.backends.cpu.footprints import TILE_SIZE, Footprints
from ctstudio.backends.fan import Fan
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined, kernel

TAPS_A_PASS = 3
NOBODY = TILE_SIZE  # the partner of a voxel that is left over; its weights are zero
FIRST_PAIR, LEFT, RIGHT = range(3)


class Pairs(NamedTuple):
    """One tile in a batch of views. A shadow of over three taps takes several entries."""

    places: Indices  # [slot, entry, 3]: the first column, and the two voxels
    weights: Floats  # [slot, entry, 6]
    bins: Indices  # [slot, bin, 3]: the first entry, the first column, and the column after the last
    nearest: Indices  # [slot], the first bin's number from the source
    members: Indices  # [bin, place], scratch
    member_count: Indices  # [bin], scratch
    vacancy: Indices  # [bin, column], the place beside a voxel that waits for a partner, or zero


def make_pairs(fan: Fan, views: int, bins: int) -> Pairs:
    entries = TILE_SIZE * -(-fan.most_taps // TAPS_A_PASS)
    return Pairs(
        places=np.empty((views, entries, 3), np.uint32),
        weights=np.empty((views, entries, 2 * TAPS_A_PASS), np.float32),
        bins=np.empty((views, bins + 1, 3), np.intp),
        nearest=np.empty(views, np.intp),
        members=np.empty((bins, 2 * TILE_SIZE + 32), np.uint16),
        member_count=np.empty(bins, np.uint32),
        vacancy=np.zeros((bins, fan.stride), np.uint16),
    )


@inlined
def _sort_by_depth(count: int, end: int, bin_mm: float, prints: Footprints, out: Pairs) -> int:
    """Bin the voxels that reach the detector, partners side by side; return the nearest bin's number."""
    nearest_mm = prints.depth_mm[0]
    for voxel in range(count):
        nearest_mm = min(nearest_mm, prints.depth_mm[voxel])
    bins_per_mm = np.float32(1 / bin_mm)
    nearest = int(nearest_mm * bins_per_mm)
    out.member_count[:] = 0
    for voxel in range(count):
        first = np.uint32(prints.first[voxel])
        if 0 < first < end:
            depth_bin = np.uintp(int(prints.depth_mm[voxel] * bins_per_mm) - nearest)
            vacancy, used = np.intp(out.vacancy[depth_bin, first]), np.intp(out.member_count[depth_bin])
            is_alone = np.intp(vacancy == 0)  # as a number: a branch here could not be predicted
            place = vacancy + is_alone * used
            out.members[depth_bin, np.uintp(place | 1)] = NOBODY
            out.members[depth_bin, np.uintp(place)] = voxel
            out.member_count[depth_bin] = used + 2 * is_alone
            out.vacancy[depth_bin, first] = is_alone * (used + 1)
    return nearest


@kernel
def pair_up(count: int, passes: int, fan: Fan, bin_mm: float, prints: Footprints, slot: int, out: Pairs) -> None:
    """Fill one slot of `out` from the footprints of `count` voxels."""
    out.nearest[slot] = _sort_by_depth(count, fan.end, bin_mm, prints, out)
    places, weights, bins, entry = out.places[slot], out.weights[slot], out.bins[slot], 0
    for depth_bin in range(out.member_count.size):
        bins[depth_bin, FIRST_PAIR] = entry
        left, right, members = fan.stride, 0, out.members[depth_bin]
        for tap in range(0, passes * TAPS_A_PASS, TAPS_A_PASS):
            by_tap = prints.weights[tap], prints.weights[tap + 1], prints.weights[tap + 2]
            for pair in range(np.intp(out.member_count[depth_bin]) // 2):
                one, other, at = members[np.uintp(2 * pair)], members[np.uintp(2 * pair + 1)], np.uintp(entry)
                first = prints.first[one]
                out.vacancy[depth_bin, np.uintp(first)] = 0
                places[at, 0], places[at, 1], places[at, 2] = first + tap, one, other
                weights[at, 0], weights[at, 1], weights[at, 2] = by_tap[0][one], by_tap[1][one], by_tap[2][one]
                weights[at, 3], weights[at, 4], weights[at, 5] = by_tap[0][other], by_tap[1][other], by_tap[2][other]
                left, right, entry = min(left, first), max(right, first + tap + TAPS_A_PASS), entry + 1
        bins[depth_bin, LEFT], bins[depth_bin, RIGHT] = left, right
    bins[out.member_count.size, FIRST_PAIR] = entry
