"""Files of bare arrays, which state no geometry: NumPy's, TIFF and raw binary."""

import math
import re
import zipfile
from pathlib import Path

import numpy as np

from ctstudio.data.errors import InputError, blame, require_choice
from ctstudio.formats.array_file import read_array, read_npy
from ctstudio.formats.refusals import decoding
from ctstudio.formats.scans.found import Found
from ctstudio.formats.scans.images import ROLES
from ctstudio.formats.scans.stack import Frame, Stack, held

RAW_SUFFIXES = (".raw", ".bin", ".img", ".dat")
RAW_TYPES = ("uint8", "int16", "uint16", "int32", "uint32", "float32", "float64")
MOST_MEMBERS = 1000
_ANGLES = re.compile(r"(?i)angle|theta")


def survey(path: Path) -> Found:
    if path.suffix.lower() in RAW_SUFFIXES:
        return Found(kind="Raw binary", path=path)
    if path.suffix.lower() != ".npz":
        return Found(kind="Array", path=path, stacks={path.name: array_stack(path)})
    found = Found(kind="NumPy archive", path=path)
    with zipfile.ZipFile(path) as archive:
        if len(archive.namelist()) > MOST_MEMBERS:
            raise InputError(f"holds over {MOST_MEMBERS} arrays")
        for name in archive.namelist():
            try:
                with archive.open(name) as member:
                    found.stacks[name.removesuffix(".npy")] = held(read_npy(member), path)
            except InputError as error:
                found.skipped.append(f"{name} ({error.cause})")
    return found


def assign_roles(found: Found) -> None:
    """Where the format does not say which array is which: the largest is the projections, and names tell the rest."""
    planes = {name: one for name, one in found.stacks.items() if len(one.shape) > 1}
    if "projections" in found.data or not planes:
        return
    own = found.data["projections"] = max(planes, key=lambda name: math.prod(planes[name].shape))
    for role, pattern in ROLES.items():
        if len(names := [name for name in found.stacks if name != own and pattern.search(name)]) == 1:
            found.data[role] = names[0]
    lists = [name for name, one in found.stacks.items() if len(one.shape) == 1 and _ANGLES.search(name)]
    if len(lists) == 1:
        found.geometry["angles_deg"] = lists[0]


def as_degrees(angles: Frame) -> Frame:
    """Of no stated unit. No scan that can be reconstructed spans under 7°, so such numbers are radians."""
    values = angles.astype(float).ravel()
    return np.degrees(values) if np.ptp(values) < 7 else values


def array_stack(path: Path) -> Stack:
    """A .npy is mapped, and so read only as its frames are wanted."""
    if path.suffix.lower() == ".npy":
        with blame(file=path), decoding("a .npy file"):
            try:
                mapped = np.load(path, mmap_mode="r", allow_pickle=False)
            except ValueError:  # the plain reader says why
                mapped = None
            if isinstance(mapped, np.ndarray) and mapped.dtype.kind in "iuf" and mapped.size:
                return held(mapped, path)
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
