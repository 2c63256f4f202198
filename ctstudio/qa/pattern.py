"""The slice, centre, roll and mirroring at which a known pattern of rods best matches a volume."""

from dataclasses import replace

import numpy as np
import scipy

from ctstudio.analysis.roi import turned
from ctstudio.common.arrays import Floats
from ctstudio.qa.phantom import Insert, PhantomDefinition
from ctstudio.qa.placement import Placement
from ctstudio.qa.search_volume import CoarseSlice, SearchVolume

ROLLS_DEG = np.arange(-180.0, 180.0, 2.0)
SHIFTS_MM = np.mgrid[-8:9:2, -8:9:2].reshape(2, -1).astype(float)  # from the body's centre
TIE = 0.04  # of the score, which is 1 for a perfect match
DISTINCT_ROLLS, MOST_CANDIDATES = 13, 16
CLEAR_OF_AN_END_MM = 7.0
TYPICAL_KEV = 70.0


def expected_contrast(insert: Insert, phantom: PhantomDefinition, quantity: str) -> float | None:
    """Estimate a rod's contrast, as a fraction of the body's value. It only has to tell the rods apart."""
    if insert.contrast is not None:
        return insert.contrast
    reference, wants_hu = insert.roi.reference, quantity in ("hu", "attenuation")
    of_water = {
        key.startswith("hu"): 1 + value / 1000 if key.startswith("hu") else value
        for key, value in reference.values.items()
        if not key.startswith("attenuation")
    }
    if material := reference.material:
        of_water = {True: 1 + material.quantity("hu", TYPICAL_KEV) / 1000, False: material.electron_density} | of_water
    density = of_water.get(wants_hu, of_water.get(not wants_hu))
    return None if density is None else density / phantom.body_density - 1


def match_pattern(
    search_volume: SearchVolume, slices: list[CoarseSlice], rods: list[Insert], expected: Floats | None
) -> tuple[float, list[Placement]]:
    """The best score, and the placements that come close to it, the most upright first.

    With no `expected` contrasts, any rod in any place counts, and mirroring cannot be told.
    """
    mirrorings = (False,) if expected is None else (False, True)
    every = (
        (np.array([_scores(search_volume, coarse, rods, expected, one) for one in mirrorings]), coarse)
        for coarse in slices
    )
    scores, coarse = max(every, key=lambda pair: pair[0].max())
    by_turn = scores.max(axis=2)
    is_peak = by_turn == scipy.ndimage.maximum_filter1d(by_turn, DISTINCT_ROLLS, mode="wrap")
    tie = TIE if expected is not None else 3 * TIE * by_turn.max()
    candidates = np.argwhere(is_peak & (by_turn >= by_turn.max() - tie))
    placements = []
    for mirrored, roll in sorted(candidates, key=lambda pair: (pair[0], abs(ROLLS_DEG[pair[1]])))[:MOST_CANDIDATES]:
        y_mm, x_mm = (coarse.body.centre_mm + SHIFTS_MM[:, scores[mirrored, roll].argmax()]).tolist()
        rough = Placement(centre_mm=(0.0, y_mm, x_mm), roll_deg=float(ROLLS_DEG[roll]), is_mirrored=bool(mirrored))
        placements.append(replace(rough, centre_mm=(middle_of_rods(search_volume, coarse, rods, rough), y_mm, x_mm)))
    return float(by_turn.max()), placements


def middle_of_rods(search_volume: SearchVolume, best: CoarseSlice, rods: list[Insert], placement: Placement) -> float:
    """The slice half way between those in which the rods fade to half their contrast, or the body ends.

    Where the volume ends first, the slice keeps clear of the one end of the rods that is seen.
    """
    places_mm = np.array([placement.rod(rod) for rod in rods])

    def seen(coarse: CoarseSlice) -> Floats:
        parts = (
            search_volume.contrasts(coarse, rod.rod_diameter_mm, *at[:, None])
            for rod, at in zip(rods, places_mm, strict=True)
        )
        return np.clip(np.concatenate(list(parts)), -1, 1)

    pattern, ends_mm, grid = seen(best), [], search_volume.volume.grid
    for step_mm in (-search_volume.thickness_mm, search_volume.thickness_mm):
        z_mm, strength = best.z_mm, pattern @ pattern
        half = strength / 2
        while (
            (coarse := search_volume.slice_at(z_mm + step_mm)) and coarse.z_mm != z_mm and pattern @ seen(coarse) > half
        ):
            z_mm, strength = coarse.z_mm, pattern @ seen(coarse)
        beyond = pattern @ seen(coarse) if coarse and coarse.z_mm != z_mm else 0.0
        ends_mm.append(z_mm + step_mm * (strength - half) / np.maximum(strength - beyond, 1e-12))
    is_cut = np.abs(np.subtract(ends_mm, grid.bounds_mm(0))) < search_volume.thickness_mm / 2
    inwards_mm = max((ends_mm[1] - ends_mm[0]) / 2, CLEAR_OF_AN_END_MM * (is_cut[0] != is_cut[1]))
    z_mm = float(ends_mm[1] - inwards_mm if is_cut[0] else ends_mm[0] + inwards_mm)
    return float(grid.centres_mm(0)[grid.nearest_index(0, z_mm)])


def fit_placement(placement: Placement, own_mm: Floats, found_mm: Floats) -> Placement:
    """The roll and centre that best carry the rods' own places to where they were found, by least squares."""
    own = own_mm[:, 1] * (-1 if placement.is_mirrored else 1) + 1j * own_mm[:, 0]
    found = found_mm[:, 1] + 1j * found_mm[:, 0]
    roll_rad = (
        np.angle(np.vdot(own - own.mean(), found - found.mean())) if len(own) > 1 else np.radians(placement.roll_deg)
    )
    centre = found.mean() - own.mean() * np.exp(1j * roll_rad)
    centre_mm = placement.centre_mm[0], float(centre.imag), float(centre.real)
    return replace(placement, centre_mm=centre_mm, roll_deg=float(np.degrees(roll_rad)))


def _scores(
    search_volume: SearchVolume, coarse: CoarseSlice, rods: list[Insert], expected: Floats | None, is_mirrored: bool
) -> Floats:
    """Score the pattern's match by roll and shift.

    Contrasts are compressed, so that faint rods tell a mirror image and metal does not dominate.
    """
    scores, picture = np.zeros((ROLLS_DEG.size, SHIFTS_MM.shape[1]), np.float32), coarse.picture
    for at, rod in enumerate(rods):
        seen = _compressed(search_volume.contrast_map(coarse, rod.rod_diameter_mm))
        merit = np.abs(seen) / len(rods)
        if expected is not None:
            merit = 1 / len(rods) - (seen - _compressed(expected[at])) ** 2 / np.sum(_compressed(expected) ** 2)
        places_mm = turned(rod.rod_mm[0], -rod.rod_mm[1] if is_mirrored else rod.rod_mm[1], ROLLS_DEG[:, None])
        rows, columns = (
            (
                (places_mm[axis] + coarse.body.centre_mm[axis] + SHIFTS_MM[axis] - picture.corner[axis])
                / picture.pitches[axis]
            )
            .astype(int)
            .clip(0, seen.shape[axis] - 1)
            for axis in (0, 1)
        )
        scores += merit[rows, columns]
    return scores


def _compressed(contrast: Floats) -> Floats:
    contrast = np.clip(contrast, -1, 1)
    return contrast / np.sqrt(np.abs(contrast) + 0.02)
