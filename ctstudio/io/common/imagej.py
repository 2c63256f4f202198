"""ImageJ's calibration of a TIFF's values, by which it keeps signed or rescaled numbers in unsigned pixels."""

from collections.abc import Callable
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ctstudio.common.errors import InputError

STRAIGHT_LINE = 0  # ImageJ's number for that function
SIGNED_16_BIT = (-32768.0, 1.0)


def imagej_calibration(tiff: tifffile.TiffFile) -> Callable[[NDArray[Any]], NDArray[Any]]:
    """Return the function from a file's stored pixels to their values. With no calibration it changes nothing."""
    stated: dict[str, Any] = tiff.imagej_metadata or {}
    if "c0" not in stated and "c1" not in stated:
        return np.asarray
    if stated.get("cf") != STRAIGHT_LINE:
        raise InputError("has a calibration that is not a straight line; save it from ImageJ as 32-bit")
    intercept, slope = float(stated["c0"]), float(stated["c1"])
    if (intercept, slope) == SIGNED_16_BIT and tiff.pages.first.dtype != np.uint16:
        return np.asarray  # another program has converted the pixels, and copied the description
    return lambda pixels: np.float32(intercept) + np.float32(slope) * pixels.astype(np.float32, copy=False)
