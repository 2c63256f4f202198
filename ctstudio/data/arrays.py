"""Array types, and the checks that every array from outside goes through."""

from typing import Any

import numpy as np
import psutil
from numpy.typing import ArrayLike, NDArray

from ctstudio.data.errors import InputError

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


def free_memory_bytes() -> float:
    return psutil.virtual_memory().available


def describe_size(size_bytes: float) -> str:
    return f"{max(size_bytes / 1e6, 1):.0f} MB" if size_bytes < 1e9 else f"{size_bytes / 1e9:,.1f} GB"


def require_memory(needed_bytes: float, *, what: str) -> None:
    if needed_bytes > (free_bytes := free_memory_bytes()):
        raise InputError(
            f"{what} needs about {describe_size(needed_bytes)} of memory and {describe_size(free_bytes)} is free"
        )
