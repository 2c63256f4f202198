"""Array types, and the checks that every array from outside goes through."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ctstudio.common.errors import InputError, InputTypeError, too_large, wrong_type
from ctstudio.common.limits import LARGEST_NUMBER

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def real_array(values: object, field: str) -> NDArray[Any]:
    """Return `values` as an array of real numbers or booleans. It may share their memory."""
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise InputError("has masked values; fill them in first", field=field)
    try:
        array = np.asarray(values)
    except (ValueError, TypeError, RuntimeError):
        raise InputTypeError("must be an array of numbers, with rows of equal length", field=field) from None
    if array.dtype.kind in "biuf":
        return array
    if array.dtype.kind == "O" and array.size and all(type(one) in (int, float) for one in array.flat):
        largest = max(array.flat, key=abs)  # NumPy holds a whole number of over 64 bits as an object
        if abs(largest) > LARGEST_NUMBER:
            raise too_large(largest, field)
    if array.ndim == 0:
        raise wrong_type(values, field, "numbers")
    held = {"U": "text", "S": "text", "O": "other objects"}.get(array.dtype.kind, array.dtype.name)
    raise InputTypeError(f"must hold real numbers, not {held}", field=field)


def float32_array(values: object, shape: tuple[int, ...], field: str, axes: str) -> Floats:
    """Return finite float32 values of `shape`, whose `axes` are named in errors. Axes of one may be left out."""
    array = real_array(values, field)
    fits = [shape, *(shape[:axis] + shape[axis + 1 :] for axis in (0, 1) if shape[axis] == 1)]
    if array.shape not in fits:
        raise InputError(f"has shape {array.shape}, and must have {shape}, as {axes}", field=field)
    with np.errstate(over="ignore"):
        array = array.astype(np.float32, copy=False)
    require_finite(array, field)
    return array.reshape(shape)


def require_finite(values: ArrayLike, field: str) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        first = [int(index) for index in np.unravel_index(np.argmin(finite), finite.shape)]
        place = f", the first at {first}" if first else ""
        count = finite.size - np.count_nonzero(finite)
        raise InputError(f"holds {count} NaN or infinite value(s){place}", field=field)


def frozen_vector(values: object, field: str) -> Floats:
    """Return a finite, read-only, one-dimensional copy."""
    vector = np.array(real_array(values, field), dtype=np.float64, ndmin=1)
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
