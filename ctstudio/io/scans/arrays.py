"""Files of bare arrays, which state no geometry: NumPy's, TIFF and raw binary."""

import math
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile

from ctstudio.common.errors import InputError, require_choice
from ctstudio.common.limits import MOST_NPZ_ARRAYS
from ctstudio.io.common.array_file import read_array, read_npy
from ctstudio.io.common.imagej import imagej_calibration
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
    with zipfile.ZipFile(path) as archive:
        if len(archive.namelist()) > MOST_NPZ_ARRAYS:
            raise InputError(f"holds over {MOST_NPZ_ARRAYS} arrays")
        for name in archive.namelist():
            try:
                with archive.open(name) as member:
                    header.stacks[name.removesuffix(".npy")] = held(read_npy(member), path)
            except InputError as error:
                header.skipped.append(f"{name} ({error.cause})")
    return header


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
    with suppress(Exception):  # the plain reader copes, or says why not
        if path.suffix.lower() == ".npy":
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        elif path.suffix.lower() in (".tif", ".tiff"):
            with tifffile.TiffFile(path) as tiff:
                calibrated = imagej_calibration(tiff)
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
