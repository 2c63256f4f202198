"""Array types, and the checks that every array from outside goes through."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ctstudio.common.errors import InputError

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def require_finite(values: ArrayLike, field: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        first = [int(index) for index in np.unravel_index(np.argmin(finite), finite.shape)]
        place = f", the first at {first}" if first else ""
        count = finite.size - np.count_nonzero(finite)
        raise InputError(f"holds {count} NaN or infinite value(s){place}", field=field)


def frozen_vector(values: ArrayLike, field: str) -> Floats:
    """Return a finite, read-only, one-dimensional copy."""
    vector = np.array(values, dtype=np.float64, ndmin=1)
    if vector.ndim != 1:
        raise InputError(f"must be a list of numbers, not of shape {vector.shape}", field=field)
    require_finite(vector, field)
    vector.flags.writeable = False
    return vector


def read_only(values: Floats) -> Floats:
    """Contiguous float32, copied only if need be. A kernel is compiled anew for each other kind of array."""
    view = np.ascontiguousarray(values, np.float32).view()
    view.flags.writeable = False
    return view
