"""Finding rods whose places are not known beforehand."""

import math
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.qa.discs import FAINTEST_ROD, Disc, depths_mm, fit_disc, offsets_mm
from ctstudio.qa.phantom import Insert, Place, hole_name
from ctstudio.qa.search_volume import CoarseSlice, SearchVolume

MOST_CANDIDATES, STRONGEST = 80, 8
SLAB_REACH_MM = 5.0


def slice_with_most_rods(search_volume: SearchVolume, slices: list[CoarseSlice], diameter_mm: float) -> CoarseSlice:
    return max(
        slices, key=lambda coarse: sum(min(one[0], 1) for one in _peaks(search_volume, coarse, diameter_mm)[:STRONGEST])
    )


def find_rods(search_volume: SearchVolume, coarse: CoarseSlice, diameter_mm: float) -> list[Disc]:
    picture, found = search_volume.fine(coarse.z_mm, SLAB_REACH_MM), list[Disc]()
    for _, place_mm in _peaks(search_volume, coarse, diameter_mm):
        rod = fit_disc(picture, place_mm, diameter_mm / 2)
        if rod and all(math.dist(rod.centre_mm, other.centre_mm) > 0.9 * diameter_mm for other in found):
            found.append(rod)
    return found


def as_holes(rods: list[Disc], centre_mm: Place, like: Insert) -> tuple[Insert, ...]:
    """Make an insert of each rod, numbered ring by ring from the middle, and in each ring clockwise from the top."""
    places_mm = np.array([rod.centre_mm for rod in rods]) - centre_mm
    distances_mm = np.hypot(*places_mm.T)
    outwards = np.sort(distances_mm)
    rings = np.searchsorted(outwards[1:][np.diff(outwards) > like.rod_diameter_mm / 3], distances_mm, "right")
    clockwise_deg = (np.degrees(np.arctan2(places_mm[:, 1], -places_mm[:, 0])) + 10) % 360
    return tuple(
        replace(like, rod_mm=(y_mm, x_mm), roi=replace(like.roi, name=hole_name(at), centre_mm=(0.0, y_mm, x_mm)))
        for at, (y_mm, x_mm) in enumerate(places_mm[np.lexsort((clockwise_deg, rings))].tolist())
    )


def _peaks(search_volume: SearchVolume, coarse: CoarseSlice, diameter_mm: float) -> list[tuple[float, Place]]:
    """Find the peaks of contrast, light or dark, inside the body. The strongest comes first."""
    picture, contrasts = coarse.picture, search_volume.contrast_map(coarse, diameter_mm)
    is_inside = depths_mm(picture, coarse.body.mask) > 0.6 * diameter_mm
    reach = np.ceil(0.6 * diameter_mm / np.array(picture.pitches)).astype(int) | 1
    is_peak = (contrasts == scipy.ndimage.maximum_filter(contrasts, reach)) & (contrasts > FAINTEST_ROD / 2)
    is_peak |= (contrasts == scipy.ndimage.minimum_filter(contrasts, reach)) & (contrasts < -FAINTEST_ROD / 2)
    y_mm, x_mm = offsets_mm(picture, (0.0, 0.0))
    peaks = [
        (abs(float(contrasts[row, column])), (float(y_mm[row, 0]), float(x_mm[0, column])))
        for row, column in np.argwhere(is_peak & is_inside)
    ]
    return sorted(peaks, reverse=True)[:MOST_CANDIDATES]
