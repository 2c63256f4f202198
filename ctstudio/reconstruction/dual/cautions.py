"""Reasons to doubt a pair of images."""

from collections.abc import Iterator

import numpy as np
import scipy

from ctstudio.data.arrays import Floats, Mask
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.tissue_classes import relative_attenuation

MOST_SLICES = 24
MATTER, DENSE = 0.3, 1.3  # times water
IMPOSSIBLE_EXCESS, IMPOSSIBLE_SHARE = 0.25, 0.005
LEAST_RATIO, LARGEST_RATIO = 0.8, 3.0  # of the low image to the high: from under polyethylene's to iodine's
BEYOND_DENSEST = 1.8


def about_pair(pair: Floats, decomposition: Decomposition, is_complete: Mask) -> Iterator[str]:
    """`pair` is ``[2, z, y, x]``."""
    some = np.s_[:: 1 + pair.shape[1] // MOST_SLICES]
    low, high = scipy.ndimage.uniform_filter(pair[:, some] * is_complete[some], (1, 1, 3, 3))
    matter = int(np.count_nonzero(np.maximum(low, high) > MATTER))
    is_impossible = (high > low / LEAST_RATIO + IMPOSSIBLE_EXCESS) | (low > LARGEST_RATIO * high + IMPOSSIBLE_EXCESS)
    if (share := np.count_nonzero(is_impossible) / max(matter, 1)) > IMPOSSIBLE_SHARE:
        yield (
            f"In {share:.1%} of the object, no material could give the two images. Values there are wrong: did it move "
            "between the scans, are their geometries right, and is each spectrum with its own scan?"
        )
    materials = (*decomposition.parts.materials, *decomposition.tissues.materials)
    levels = relative_attenuation(materials, decomposition.energies_kev)[:, 1]
    if scipy.ndimage.binary_erosion(high > BEYOND_DENSEST * levels.max(), np.ones((1, 3, 3), bool)).any():
        yield (
            f"Some voxels attenuate far more than {materials[int(levels.argmax())].name}, so they and their "
            "surroundings are wrong. If they are metal, name it in the classes or the basis."
        )


def about_order(pair: Floats) -> Iterator[str]:
    """For two images whose energies are only the user's word. Whatever is dense stands out more at the lower."""
    low, high = pair[:, :: 1 + pair.shape[1] // MOST_SLICES]
    is_dense = low + high > 2 * DENSE
    if is_dense.any() and low[is_dense].mean() < high[is_dense].mean():
        yield "Dense matter is brighter in the high image than in the low. If they are swapped, all values are wrong."
