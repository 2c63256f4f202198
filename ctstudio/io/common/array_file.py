"""Arrays of numbers in NumPy's formats and TIFF. Sizes are checked before anything is allocated."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np
import tifffile
from numpy.lib import format as npy

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.io.common.imagej import imagej_calibration
from ctstudio.io.refusals import decoding

ARRAY_SUFFIXES = (".npy", ".npz", ".tif", ".tiff")


def read_array(path: Path, member: str = "") -> Floats:
    """Return the file's one array as float32; of several in an .npz, the one named `member`."""
    with error_context(file=path):
        suffix = path.suffix.lower()
        if suffix not in ARRAY_SUFFIXES:
            raise InputError(f"is not one of {', '.join(ARRAY_SUFFIXES)}")
        with decoding(f"a {suffix} file"), path.open("rb") as file:
            values = _read_npz(file, member) if suffix == ".npz" else {".npy": read_npy}.get(suffix, _read_tiff)(file)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.ascontiguousarray(values, np.float32)


def require_loadable(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    if dtype.kind not in "iuf":
        raise InputError(f"holds {dtype}, not real numbers")
    if not math.prod(shape):
        raise InputError("is empty")
    require_memory(math.prod(shape) * (dtype.itemsize + 4), what=f"an array of shape {shape}")


def read_npy(file: IO[bytes]) -> Floats:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    require_loadable(shape, dtype)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _read_npz(file: IO[bytes], wanted: str) -> Floats:
    with zipfile.ZipFile(file) as archive:
        names = [f"{wanted}.npy"] if f"{wanted}.npy" in archive.namelist() else archive.namelist()
        if len(names) != 1:
            alternative = f", or one named {wanted}" if wanted else ""
            raise InputError(f"holds {len(names)} arrays, and must hold one{alternative}")
        with archive.open(names[0]) as member:
            return read_npy(member)


def _read_tiff(file: IO[bytes]) -> Floats:
    with tifffile.TiffFile(file) as tiff:
        first = tiff.series[0]
        if any(series.shape != first.shape for series in tiff.series):
            raise InputError("holds pages of different sizes")
        require_loadable((len(tiff.series), *first.shape), first.dtype)
        # Programs that append page by page leave each page as a series of its own.
        pixels = np.stack([series.asarray() for series in tiff.series]) if len(tiff.series) > 1 else first.asarray()
        return imagej_calibration(tiff)(pixels)
