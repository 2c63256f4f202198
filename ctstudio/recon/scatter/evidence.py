"""Two measures of how wrong a coarse correction is: the misfit of its rays, and the unevenness of its image.

Each is quadratic in the mix of some sets, of which the first is the data. So each is held as a matrix of products.
"""

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask

BLUR_RAYS = 2.5  # σ that hides the misfit of coarse voxels at edges
EVEN_STEP, LIKE_THE_BULK = 0.08, 0.15  # shares within which voxels count as of the object's main material
FEWEST_EVEN_VOXELS = 50


def misfit_products(residuals: Floats, weights: Floats) -> Floats:
    """The matrix M for which cᵀ M c is the mean smooth misfit of the sets' residuals, mixed by c."""
    blurred = scipy.ndimage.gaussian_filter(residuals * np.sqrt(weights), (0, *[BLUR_RAYS] * 3), mode="nearest")
    return _mean_products(blurred.reshape(len(blurred), -1))


def unevenness_products(images: Floats, is_complete: Mask) -> Floats:
    """The like for the squared unevenness of the main material, in a mix of images that is near the first."""
    smooth = scipy.ndimage.gaussian_filter(images, (0, 1, 1, 1))
    first = smooth[0]
    level = np.sum(np.maximum(first, 0) ** 2) / max(np.maximum(first, 0).sum(), 1e-30)
    steps = scipy.ndimage.maximum_filter(first, 3) - scipy.ndimage.minimum_filter(first, 3)
    is_even = is_complete & (first > 0.4 * level) & (steps < EVEN_STEP * first)
    if is_even.any():
        is_even &= np.abs(first / np.median(first[is_even]) - 1) < LIKE_THE_BULK
    if np.count_nonzero(is_even) < FEWEST_EVEN_VOXELS:
        return np.zeros((len(images),) * 2)
    values = smooth[:, is_even] / first[is_even].mean()
    values[1:] -= values[0] * values[1:].mean(axis=1, keepdims=True)  # a change of scale is no unevenness
    values[0] -= 1
    return _mean_products(values)


def _mean_products(values: Floats) -> Floats:
    return np.einsum("ai,bi->ab", values, values, dtype=float) / values.shape[1]
