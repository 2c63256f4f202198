"""The pixels of a CT slice that lie outside the reconstructed field."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ctstudio.common.arrays import Floats

LOWEST_REAL_HU, AIR_HU = -1024, -1000  # some scanners pad with the value that they also clip air to
HIGHEST_REAL_HU = 32767  # beyond any extended scale
_CORNERS = [0, 0, -1, -1], [0, -1, 0, -1]


def find_padding(image: Any, pixels: NDArray[Any], hu: Floats) -> NDArray[np.bool_]:
    """Return where a slice is padded, from its stored `pixels` and their rescaled values.

    A pad whose value matter could have too, such as that of saturated metal, counts only where it joins a corner.
    """
    is_declared = _has_declared_value(image, pixels)
    is_padding = is_declared & ((hu < LOWEST_REAL_HU) | (hu > HIGHEST_REAL_HU))
    if hu[_CORNERS].min() > HIGHEST_REAL_HU:  # a negative pad in unsigned pixels, whether it is declared or not
        is_padding |= pixels == pixels[0, 0]
    if (is_doubtful := is_declared & ~is_padding & (hu > AIR_HU))[_CORNERS].any():
        parts, _ = scipy.ndimage.label(is_doubtful)
        is_padding |= is_doubtful & np.isin(parts, parts[_CORNERS])
    return is_padding


def _has_declared_value(image: Any, pixels: NDArray[Any]) -> NDArray[np.bool_]:
    """The pad's type is often wrong, so its bits are read as the pixels' are."""
    pad, limit = image.get("PixelPaddingValue"), image.get("PixelPaddingRangeLimit")
    if not isinstance(pad, int):
        return np.zeros(pixels.shape, bool)
    ends = np.array([pad, limit if isinstance(limit, int) else pad]).astype(pixels.dtype)
    unused_bits = 8 * pixels.itemsize - image.BitsStored
    low, high = np.sort(ends)
    is_within = (pixels >= low) & (pixels <= high)
    return is_within | (pixels == (ends << unused_bits >> unused_bits)[0])  # decoding may clear the unused bits
