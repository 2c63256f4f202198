"""Arrays of numbers in NumPy's formats and TIFF. Sizes are checked before anything is allocated."""

import io
import math
import sys
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from numpy.lib import format as npy
from numpy.typing import NDArray

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.free_memory import require_memory
from ctstudio.io.common.imagej import imagej_calibration
from ctstudio.io.common.tiff_file import open_tiff, stated_pages
from ctstudio.io.common.unpacking import bytes_left, read_exactly, require_held
from ctstudio.io.common.zip_file import open_member, open_zip
from ctstudio.io.refusals import CUT_SHORT, ENDS_IN_HEADER, decoding, shortened

ARRAY_SUFFIXES = (".npy", ".npz", ".tif", ".tiff")
_LONGEST_NPY_HEADER = 10_000  # NumPy's own limit


def read_array(path: Path, member: str = "") -> Floats:
    """Return the file's one array as float32; of several in an .npz, the one named `member`."""
    with error_context(file=path):
        suffix = path.suffix.lower()
        if suffix not in ARRAY_SUFFIXES:
            raise InputError(f"is not one of {', '.join(ARRAY_SUFFIXES)}")
        with decoding(f"a {suffix} file"):
            if suffix == ".npz":
                return as_floats(_read_npz(path, member))
            if suffix == ".npy":
                with path.open("rb") as file:
                    return as_floats(read_npy(file, bytes_left(file)))
            with open_tiff(path) as tiff:
                return as_floats(tiff_values(tiff))


def as_floats(values: NDArray[Any]) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.ascontiguousarray(values, np.float32)


def require_loadable(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> None:
    require_numbers(shape, dtype)
    require_memory(math.prod(shape) * (dtype.itemsize + 4), what=f"an array of shape {shape}")


def require_numbers(shape: tuple[int, ...], dtype: np.dtype[np.generic]) -> int:
    """Refuse what is no array of real numbers. Return its size in bytes."""
    if dtype.kind not in "iuf":
        raise InputError(f"holds {shortened(str(dtype))}, not real numbers")
    if not math.prod(shape):
        raise InputError("is empty")
    if min(shape, default=1) < 0 or math.prod(shape) > sys.maxsize:
        raise InputError(f"is damaged: its header states the shape {shortened(str(shape))}")
    return math.prod(shape) * dtype.itemsize


def read_npy(file: IO[bytes], size_bytes: int | None = None) -> Floats:
    """Read a stream forwards. Its size, if known, lets a cut one be refused before any of it is read."""
    shape, is_fortran, dtype, header_bytes = npy_header(file)
    stated_bytes = require_numbers(shape, dtype)
    if size_bytes is not None:
        require_held(stated_bytes, size_bytes - header_bytes)
    require_loadable(shape, dtype)
    data = read_exactly(file, stated_bytes)
    file.read(1)  # a zip tests its checksum at the end
    return data.view(dtype).reshape(shape, order="F" if is_fortran else "C")


def read_npy_member(archive: zipfile.ZipFile, name: str) -> Floats:
    with open_member(archive, entry := archive.getinfo(name)) as member:
        return read_npy(member, entry.file_size)


def tiff_values(tiff: tifffile.TiffFile) -> Floats:
    """Return all the pages of an open TIFF as one array, with ImageJ's calibration."""
    first = tiff.series[0]
    if any(series.shape != first.shape for series in tiff.series):
        raise InputError("holds pages of different sizes")
    read = len(tiff.series) * first.size // first.keyframe.size
    if read < len(tiff.pages) and read < (held := sum(page.shape == first.keyframe.shape for page in tiff.pages)):
        raise InputError(f"has {held:,} pages, but its description or their tags make a stack of only {read:,}")
    if read < (stated := stated_pages(tiff)):
        raise InputError(f"{CUT_SHORT}, or damaged: its header states {stated:,} images, but a stack of {read:,}")
    require_loadable((len(tiff.series), *first.shape), first.dtype)
    # Programs that append page by page leave each page as a series of its own.
    pixels = np.stack([series.asarray() for series in tiff.series]) if len(tiff.series) > 1 else first.asarray()
    return imagej_calibration(tiff)(pixels)


def npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any], int]:
    """NumPy would read a header of any stated length before it refused it."""
    start = file.read(npy.MAGIC_LEN)
    if not npy.MAGIC_PREFIX.startswith(start[:6]):
        raise InputError("is damaged, or is not a NumPy array")
    is_first_version = start[6:] == b"\1\0"
    length = file.read(2 if is_first_version else 4)
    text = file.read(min(text_bytes := int.from_bytes(length, "little"), _LONGEST_NPY_HEADER))
    if not text or len(text) < min(text_bytes, _LONGEST_NPY_HEADER):
        raise InputError(ENDS_IN_HEADER if start else "is empty")
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):  # on headers of Python 2
            return *read_header(io.BytesIO(length + text)), len(start + length + text)
    except Exception as error:  # it is parsed as Python
        raise InputError("is damaged: its header is not that of a NumPy array") from error


def _read_npz(path: Path, wanted: str) -> Floats:
    with open_zip(path) as archive:
        names = [f"{wanted}.npy"] if f"{wanted}.npy" in archive.namelist() else archive.namelist()
        if len(names) != 1:
            alternative = f", or one named {shortened(wanted)}" if wanted else ""
            raise InputError(f"holds {len(names)} arrays, and must hold one{alternative}")
        return read_npy_member(archive, names[0])
