"""Files of bare arrays, which state no geometry: NumPy's, TIFF and raw binary."""

import math
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import tifffile

from ctstudio.common.errors import InputError, error_context, require_choice
from ctstudio.common.limits import MOST_NPZ_ARRAYS
from ctstudio.io.common.array_file import npy_header, read_array, read_npy_member, require_numbers
from ctstudio.io.common.imagej import imagej_calibration
from ctstudio.io.common.tiff_file import open_tiff
from ctstudio.io.common.unpacking import require_held
from ctstudio.io.common.zip_file import open_member, open_zip
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Stack, held

RAW_SUFFIXES = (".raw", ".bin", ".img", ".dat")
RAW_TYPES = ("uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")


def read_header(path: Path) -> ScanHeader:
    """List the arrays in a file. A raw file shows none until its shape is given."""
    if path.suffix.lower() in RAW_SUFFIXES:
        return ScanHeader(kind="Raw binary", path=path)
    if path.suffix.lower() != ".npz":
        return ScanHeader(kind="Array", path=path, stacks={path.name: array_stack(path)})
    header = ScanHeader(kind="NumPy archive", path=path)
    with open_zip(path) as archive:
        if len(archive.namelist()) > MOST_NPZ_ARRAYS:
            raise InputError(f"holds over {MOST_NPZ_ARRAYS} arrays")
        for name in archive.namelist():
            try:
                with error_context(field=name):
                    header.stacks[name.removesuffix(".npy")] = _member_stack(archive, name, path)
            except _NoNumbers as error:
                header.skipped.append(f"{name} ({error.cause})")
    return header


class _NoNumbers(InputError):
    """The error for a sound member that is no array of numbers. A damaged one may be needed, so it is never skipped."""


def _member_stack(archive: zipfile.ZipFile, name: str, path: Path) -> Stack:
    """Open a member of an .npz, which is unpacked only if it is used."""
    if not name.endswith(".npy"):
        raise _NoNumbers("is not a NumPy array")
    with open_member(archive, entry := archive.getinfo(name)) as member:
        shape, _, dtype, header_bytes = npy_header(member)
    try:
        stated_bytes = require_numbers(shape, dtype)
    except InputError as error:
        raise _NoNumbers(error.cause) from error
    require_held(stated_bytes, entry.file_size - header_bytes)

    @cache
    def values() -> Frame:
        with open_zip(path) as again, error_context(field=name):
            return np.atleast_1d(read_npy_member(again, name))

    try:
        return Stack(shape or (1,), lambda at: values()[at], [path])
    except InputError as error:
        raise _NoNumbers(error.cause) from error


def as_degrees(angles: Frame) -> Frame:
    """Convert angles of no stated unit to degrees.

    No scan that can be reconstructed spans under 7°, so such numbers are radians.
    """
    values = angles.astype(float).ravel()
    return np.degrees(values) if np.ptp(values) < 7 else values


def array_stack(path: Path) -> Stack:
    """Open a file's one array. A .npy or a plain TIFF is mapped, and so read only as its frames are wanted."""
    mapped: Frame | None = None
    calibrated: Callable[[Frame], Frame] = np.asarray
    if path.suffix.lower() == ".npy":
        with suppress(Exception), warnings.catch_warnings(action="ignore"):  # the plain reader copes, or says why not
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    elif path.suffix.lower() in (".tif", ".tiff"):
        with open_tiff(path) as tiff:
            calibrated = imagej_calibration(tiff)
            with suppress(ValueError):  # its pixels are packed or scattered
                mapped = tifffile.memmap(path, mode="r") if len(tiff.series) == 1 else None
    if isinstance(mapped, np.ndarray) and mapped.dtype.kind in "iuf" and mapped.size:
        stack = held(mapped, path)
        return replace(stack, read=lambda at: calibrated(stack.read(at)))
    return held(read_array(path), path)


def raw_stack(path: Path, shape: tuple[int, ...], kind: str, header_bytes: int, *, is_big_endian: bool) -> Stack:
    require_choice(kind, RAW_TYPES, "raw_type")
    if len(shape) not in (2, 3) or min(shape) < 1 or header_bytes < 0:
        raise InputError("must be two or three whole numbers, the slowest axis first", field="raw_shape")
    dtype = np.dtype(kind).newbyteorder(">" if is_big_endian else "<")
    if (wanted := header_bytes + math.prod(shape) * dtype.itemsize) != (size := path.stat().st_size):
        raise InputError(f"{shape} of {kind} take {wanted:,} bytes, and {path.name} has {size:,}", field="raw_shape")
    count = math.prod(shape[1:])

    def read(at: int) -> Frame:
        return np.fromfile(path, dtype, count, offset=header_bytes + at * count * dtype.itemsize).reshape(shape[1:])

    return Stack(shape, read, [path])
