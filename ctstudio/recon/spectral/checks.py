"""Checks on a pair of images. Each yields the warnings that it finds."""

from collections.abc import Iterator

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.tissue_classes import relative_attenuation

MOST_SLICES = 24
MATTER, DENSE = 0.3, 1.3  # times water
IMPOSSIBLE_EXCESS, IMPOSSIBLE_SHARE = 0.25, 0.005
LEAST_RATIO, LARGEST_RATIO = 0.8, 3.0  # of the low image to the high: from under polyethylene's to iodine's
BEYOND_DENSEST = {2: 1.8, 3: 1.25}  # in a doublet, whose density is free, and in a triplet
NOTABLE_SHIFT, SHIFT_BLUR = 0.3, 1.5  # in voxels
SHIFT_SLICES = 8


def check_pair(pair: Floats, decomposition: Decomposition, is_complete: Mask) -> Iterator[str]:
    """Warn of values that no material gives, of motion and of metal. `pair` is ``[2, z, y, x]``."""
    some = np.s_[:: 1 + pair.shape[1] // MOST_SLICES]
    low, high = scipy.ndimage.uniform_filter(pair[:, some] * is_complete[some], (1, 1, 3, 3))
    matter = int(np.count_nonzero(np.maximum(low, high) > MATTER))
    is_impossible = (high > low / LEAST_RATIO + IMPOSSIBLE_EXCESS) | (low > LARGEST_RATIO * high + IMPOSSIBLE_EXCESS)
    if (share := np.count_nonzero(is_impossible) / max(matter, 1)) > IMPOSSIBLE_SHARE:
        yield (
            f"In {min(share, 1):.1%} of the object, no material could give the two images. Values there are wrong: "
            "did it move between the scans, are their geometries right, and is each spectrum with its own scan?"
        )
    elif (shift := shift_voxels(pair, is_complete)) > NOTABLE_SHIFT:
        yield (
            f"The two images lie {shift:.1f} voxels apart or more, so values near edges are wrong. Did the object move "
            "between the scans, and are their geometries right?"
        )
    labels = decomposition.tissues.labels(low)
    for at, one in enumerate(decomposition.classes):
        levels = relative_attenuation(one.materials, decomposition.energies_kev)[:, 1]
        is_beyond = (labels == at) & (high > BEYOND_DENSEST[len(levels)] * levels.max())
        if scipy.ndimage.binary_erosion(is_beyond, np.ones((1, 3, 3), bool)).any():
            yield (
                f"Some voxels of the class {one.name} attenuate far more than its "
                f"{one.materials[int(levels.argmax())].name}, so they and their surroundings are wrong. "
                "Check the thresholds; if they are metal, name it in a class or in the basis."
            )


def shift_voxels(pair: Floats, is_complete: Mask) -> float:
    """How far the edges lie apart, by the small rigid move that best explains the images' difference."""
    _, slices, rows, columns = pair.shape
    y, x = np.ogrid[:rows, :columns]
    products, edges = np.zeros((7, 7)), 0.0
    for at in np.unique(np.linspace(0, slices - 1, SHIFT_SLICES + 2)[1:-1].astype(int)):
        near = np.clip([at - 1, at, at + 1], 0, slices - 1)
        low, high = scipy.ndimage.gaussian_filter(pair[:, near], (0, 0, SHIFT_BLUR, SHIFT_BLUR))
        inside = scipy.ndimage.binary_erosion(is_complete[near].all(axis=0), iterations=3)
        by_z, by_y, by_x = (slope[1] for slope in np.gradient((low + high) / 2))
        # The last terms before the difference stand for the contrast between the energies.
        mean = (low[1] + high[1]) / 2
        terms = by_z, by_y, by_x, x * by_y - y * by_x, mean, np.maximum(mean - 1, 0), low[1] - high[1]
        values = np.array([term[inside] for term in terms], float)
        products += values @ values.T
        edges += float(np.square(values[:3]).sum()) / 2  # a move shows only across an edge
    move = np.linalg.lstsq(products[:6, :6], products[:6, 6], rcond=1e-12)[0][:4]
    return float(np.sqrt(move @ products[:4, :4] @ move / max(edges, 1e-9)))


def check_order(pair: Floats) -> Iterator[str]:
    """Warn if two images seem swapped. Whatever is dense stands out more at the lower energy."""
    low, high = pair[:, :: 1 + pair.shape[1] // MOST_SLICES]
    is_dense = low + high > 2 * DENSE
    if is_dense.any() and low[is_dense].mean() < high[is_dense].mean():
        yield "Dense matter is brighter in the high image than in the low. If they are swapped, all values are wrong."
