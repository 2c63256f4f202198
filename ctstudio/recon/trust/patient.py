"""Whether an object looks like a patient. Shapes and ratios decide, and never the absolute level."""

import math
from itertools import islice

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.resampling import block_means
from ctstudio.core.grid import Grid

MOST_SLICES = 5
PIXELS_ACROSS = 80  # of the object, at least, once a slice has been binned against noise
BLUR_PIXELS = 0.7
FEWEST_PIXELS, SKIN_PIXELS = 200, 2

# Values, as multiples of the bulk's.
OUTLINE, FAINT_BONE, BONE = 0.4, 1.12, 1.25
LUNG, SOFT_TISSUE = (0.15, 0.65), (0.75, 1.25)
MUSCLE_OVER_FAT = (1.04, 1.25)

ROUND_MISMATCH = 0.04  # the share of its area by which a round outline may differ from a circle
SLENDER = 2.5  # a bone's area over that of the largest circle within it; a rod has 1
RIM = 0.9  # of a round object's radius; dense matter beyond it is a container's wall
# Shares of the object's area. A round object is probably made, and so needs more.
LEAST_SKELETON, LEAST_LUNG = 0.008, 0.008
LEAST_SKELETON_IF_ROUND, LEAST_LUNG_IF_ROUND = 0.025, 0.1
LEAST_SOFT, LEAST_FAT_OR_MUSCLE = 0.12, 0.12
HISTOGRAM_STEP, VALLEY = 0.01, 0.6


def looks_like_patient(values: Floats, grid: Grid) -> bool:
    """Whether ``[z, y, x]`` values show a skeleton, lung beside bone, or fat around muscle.

    The values are attenuation or density, in any unit in which vacuum is zero. One noisy slice is enough.
    """
    slices = fullest_slices(values)
    showing = (at for at in slices if _shows_anatomy(*_levelled(values[at], grid)))
    needed = 1 if slices.size < 3 else 2  # a phantom's holder can pass for a bone in one slice
    return len(list(islice(showing, needed))) == needed


def bulk_level(values: Floats) -> float:
    """The value of the object's main material, in an image whose vacuum is zero. It is zero if there is no object."""
    ordered = np.sort(values[values > 0], axis=None)
    if not ordered.size:
        return 0.0
    mass = np.cumsum(ordered, dtype=float)
    middle = ordered[np.searchsorted(mass, mass[-1] / 2)]
    return float(np.median(ordered[ordered > middle / 2]))


def fullest_slices(values: Floats, vacuum: float = 0.0) -> Indices:
    """A few slices, spread through those that hold much of the object."""
    masses = np.maximum(values[:, ::4, ::4] - vacuum, 0).sum(axis=(1, 2))
    full = np.flatnonzero(masses >= masses.max() / 2)
    return np.unique(full[((np.arange(MOST_SLICES) + 0.5) / MOST_SLICES * full.size).astype(int)])


def _levelled(plane: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """The slice with less noise, as multiples of its bulk, and the sides of its pixels."""
    sample = plane[::2, ::2]
    area_mm2 = 4 * np.count_nonzero(sample > OUTLINE * bulk_level(sample)) * math.prod(grid.voxel_mm[1:])
    factors = np.clip(math.sqrt(area_mm2) / PIXELS_ACROSS // np.array(grid.voxel_mm[1:]), 1, plane.shape).astype(int)
    smooth = scipy.ndimage.gaussian_filter(block_means(plane.astype(np.float32), tuple(factors)), BLUR_PIXELS)
    return smooth / (bulk_level(smooth) or 1.0), factors * grid.voxel_mm[1:]


def _shows_anatomy(image: Floats, pixel_mm: Floats) -> bool:
    body = _largest_body(image)
    if (area := np.count_nonzero(body)) < FEWEST_PIXELS or _area_within(SOFT_TISSUE, image, body) < LEAST_SOFT * area:
        return False
    radii = _relative_radii(body, pixel_mm)
    is_round = np.count_nonzero(body != (radii < 1)) < ROUND_MISMATCH * area
    bone = body & (image > BONE) & ((radii < RIM) | (not is_round))
    if bone.any() and _area_within(LUNG, image, body) > (LEAST_LUNG_IF_ROUND if is_round else LEAST_LUNG) * area:
        return True
    if _skeleton_pixels(bone, pixel_mm) > (LEAST_SKELETON_IF_ROUND if is_round else LEAST_SKELETON) * area:
        return True
    if is_round:
        return False
    depths = scipy.ndimage.distance_transform_edt(np.pad(body, 1))[1:-1, 1:-1]
    # Scatter lowers the contrast of bone. But it also brightens the rim, so such faint bone must lie deeper.
    faint, _ = scipy.ndimage.label(body & (image > FAINT_BONE))
    deep_bone = ~np.isin(faint, [0, *np.unique(faint[depths < 2 * SKIN_PIXELS])])
    is_soft = (depths > SKIN_PIXELS) & (image > SOFT_TISSUE[0]) & (image < SOFT_TISSUE[1])
    has_skeleton = bool(_skeleton_pixels(deep_bone, pixel_mm) > LEAST_SKELETON * area)
    return has_skeleton or _has_fat_around_muscle(image[is_soft], depths[is_soft])


def _area_within(limits: tuple[float, float], image: Floats, body: Mask) -> int:
    """The pixels of patches whose values lie within the limits. An edge passes through them, but is no patch."""
    is_within = body & (image > limits[0]) & (image < limits[1])
    return int(np.count_nonzero(_eroded(is_within)))


def _eroded(mask: Mask) -> Mask:
    """The pixels whose eight neighbours are marked too, without the rim. This is far quicker than SciPy's erosion."""
    rows = mask[:-2] & mask[1:-1] & mask[2:]
    return rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]


def _largest_body(image: Floats) -> Mask:
    """The largest piece with all that it encloses, and without a couch or a holder's thin parts."""
    gaps, _ = scipy.ndimage.label(np.pad(image < OUTLINE, 1, constant_values=True))
    cores = _eroded(gaps != gaps[0, 0])
    pieces, count = scipy.ndimage.label(~_eroded(np.pad(~cores, 1, constant_values=True)))
    return np.asarray(pieces == 1 + np.bincount(pieces.ravel())[1:].argmax() if count else pieces > 0)


def _relative_radii(body: Mask, pixel_mm: Floats) -> Floats:
    """Each pixel's distance from the body's centre, over the radius of a circle with the body's area."""
    inside = np.nonzero(body)
    y_mm, x_mm = ((np.arange(body.shape[axis]) - inside[axis].mean()) * pixel_mm[axis] for axis in (0, 1))
    return np.hypot(y_mm[:, None], x_mm) / math.sqrt(inside[0].size * pixel_mm.prod() / math.pi)


def _skeleton_pixels(bone: Mask, pixel_mm: Floats) -> int:
    """How much of the dense matter is in shells and plates, as bones are, and not in rods or specks."""
    pieces, count = scipy.ndimage.label(bone)
    if not count:
        return 0
    depths_mm = np.zeros(count + 1)
    np.maximum.at(depths_mm, pieces[bone], scipy.ndimage.distance_transform_edt(bone, pixel_mm)[bone])
    sizes = np.bincount(pieces[bone])
    return int(sizes[sizes * pixel_mm.prod() > SLENDER * np.pi * depths_mm**2].sum())


def _has_fat_around_muscle(values: Floats, depths: Floats) -> bool:
    """Whether the soft pixels have two distinct levels, of which the lower lies nearer to the skin."""
    edges = np.arange(*SOFT_TISSUE, HISTOGRAM_STEP)
    counts = scipy.ndimage.gaussian_filter1d(np.histogram(values, edges)[0].astype(float), 1.0)
    for at in range(1, counts.size - 1):
        fat, muscle, is_fat = counts[:at].argmax(), at + counts[at:].argmax(), values < edges[at]
        if (
            counts[at] < VALLEY * min(counts[fat], counts[muscle])
            and MUSCLE_OVER_FAT[0] < edges[muscle] / edges[fat] < MUSCLE_OVER_FAT[1]
            and LEAST_FAT_OR_MUSCLE < is_fat.mean() < 1 - LEAST_FAT_OR_MUSCLE
        ):
            return bool(depths[is_fat].mean() < depths[~is_fat].mean())
    return False
