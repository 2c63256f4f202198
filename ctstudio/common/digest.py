"""SHA-256 digests of arrays, which are the same on any machine and for any number of threads."""

import hashlib
import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.threads import in_chunks

PREFIX = "sha256:"


def array_digest(*arrays: ArrayLike) -> str:
    """Return one digest of the shapes and the values, taken as little-endian float32.

    Each view or slice is hashed by itself, so that threads share the work. An array is never copied whole.
    """
    whole = hashlib.sha256()
    for array in map(np.atleast_2d, arrays):
        whole.update(f"{'x'.join(map(str, array.shape))}:".encode())
        whole.update(_frame_digests(array))
    return PREFIX + whole.hexdigest()


def _frame_digests(frames: np.ndarray) -> bytes:
    def digests(span: slice) -> bytes:
        return b"".join(hashlib.sha256(np.ascontiguousarray(frame, "<f4").data).digest() for frame in frames[span])

    return b"".join(in_chunks(digests, len(frames), max(1, math.prod(frames.shape[1:]))))


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return PREFIX + hashlib.file_digest(file, "sha256").hexdigest()


def bytes_digest(data: bytes) -> str:
    return PREFIX + hashlib.sha256(data).hexdigest()
