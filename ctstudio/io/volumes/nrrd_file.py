"""NRRD, with its header attached or apart."""

import io
import math
import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import nrrd
import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_HEADER_BYTES
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import as_floats, require_loadable, require_numbers
from ctstudio.io.common.units import mm_per_unit
from ctstudio.io.common.unpacking import Packing, Unpacking, bytes_left
from ctstudio.io.refusals import BARE_RETURNS, CUT_SHORT, ENDS_IN_HEADER, ENDS_IN_ZEROS, shortened
from ctstudio.io.volumes.description import DESCRIPTION_KEY, describe, read_description
from ctstudio.io.volumes.stored import Stored, first_voxel_xyz_mm, from_xyz
from ctstudio.io.volumes.voxel_data import data_file, read_voxels

NO_LAST_BREAK = "No line break follows the last number, so the file may be cut short within that number."
_SIGNS = {
    **dict.fromkeys(("left-posterior-superior", "lps"), (1, 1, 1)),
    **dict.fromkeys(("right-anterior-superior", "ras"), (-1, -1, 1)),
    **dict.fromkeys(("left-anterior-superior", "las"), (1, -1, 1)),
}
_PACKINGS: dict[str, Packing | None] = {"raw": None, "gzip": "zlib", "gz": "zlib", "bzip2": "bzip2", "bz2": "bzip2"}
_TEXT_ENCODINGS = ("ascii", "text", "txt")


def read(path: Path) -> Stored:
    with path.open("rb") as file:
        header = _read_header(file)
        values, doubts = _read_values(header, file, path)
    description = read_description(header.get(DESCRIPTION_KEY))
    units = {unit.strip('" ').lower() or "mm" for unit in header.get("space units", header.get("units", [""]))}
    if len(units) != 1 or not (mm := mm_per_unit(*units)):
        raise InputError(f"{shortened(', '.join(sorted(units)))} is not one known unit of length", field="space units")
    if "space directions" not in header and "spacings" not in header:
        return Stored(values=from_xyz(values, np.eye(3), None)[0], description=description, warnings=doubts)
    rows = np.array(header["space directions"] if "space directions" in header else np.diag(header["spacings"]), float)
    if not np.isfinite(rows).all() or len(rows) > 3:
        raise InputError("has an axis that is not one of space, such as colour or time")
    signs = _SIGNS.get(header.get("space", "").lower())
    origin = header.get("space origin", np.zeros(3))
    if signs and (rows.shape[-1] != 3 or len(origin) != 3):
        raise InputError("must each be three numbers", field="space directions and space origin")
    to_patient = mm * np.array(signs or 1)
    first_mm = origin * to_patient if signs else None
    values, steps_mm, first_mm = from_xyz(values, (rows * to_patient).T, first_mm)
    return Stored(values=values, steps_mm=steps_mm, first_mm=first_mm, description=description, warnings=doubts)


def _read_header(file: IO[bytes]) -> Any:
    lines = [file.readline(LARGEST_HEADER_BYTES)]
    if not lines[0].startswith(b"NRRD"):
        raise InputError("is damaged, or is not a NRRD file")
    if re.match(rb"NRRD\d+ *\r+[^\r\n]", lines[0]):
        raise InputError(BARE_RETURNS)
    while lines[-1].strip():
        if lines[-1].endswith(b"\0"):
            raise InputError(ENDS_IN_ZEROS)
        if file.tell() > LARGEST_HEADER_BYTES:
            raise InputError(f"has a header of over {LARGEST_HEADER_BYTES >> 20} MB")
        lines.append(file.readline(LARGEST_HEADER_BYTES))
    # Only a header that names another file needs no empty line at its end.
    if not lines[-1] and not any(line.startswith((b"data file", b"datafile")) for line in lines):
        raise InputError(ENDS_IN_HEADER)
    header = nrrd.read_header(lines)
    for field in ("type", "dimension", "sizes", "encoding"):
        if field not in header:
            raise InputError("is missing", field=field)
    if header["dimension"] != len(header["sizes"]):
        raise InputError("must be as many numbers as the dimension", field="sizes")
    return header


def _read_values(header: Any, own: IO[bytes], path: Path) -> tuple[Floats, tuple[str, ...]]:
    """Return the voxels and any warning. pynrrd would read and unpack all that there is before it compared the size."""
    shape, encoding = tuple(map(int, header["sizes"][::-1])), header["encoding"].lower()
    if encoding not in (*_PACKINGS, *_TEXT_ENCODINGS):
        raise InputError(f"'{shortened(encoding)}' is not raw, text, gzip or bzip2", field="encoding")
    dtype = _dtype(header, is_text=encoding in _TEXT_ENCODINGS)
    stated_bytes = require_numbers(shape, dtype)
    lines, skipped_bytes = (header.get(f"{unit}skip", header.get(f"{unit} skip", 0)) for unit in ("line", "byte"))
    if lines < 0 or skipped_bytes < -1:
        raise InputError("cannot be negative", field="line skip" if lines < 0 else "byte skip")
    with ExitStack() as stack:
        file = own
        if name := header.get("datafile", header.get("data file")):
            stack.enter_context(error_context(file=(apart := data_file(path, name, "data file"))))
            file = stack.enter_context(apart.open("rb"))
        for _ in range(lines):
            if not file.readline(LARGEST_HEADER_BYTES):
                break
        if encoding in _TEXT_ENCODINGS:
            file.seek(min(max(skipped_bytes, 0), bytes_left(file)), io.SEEK_CUR)
            values = as_floats(_read_text(file, shape))
            file.seek(-1, io.SEEK_END)
            return values, () if file.read(1).isspace() else (NO_LAST_BREAK,)
        packing = _PACKINGS[encoding]
        if skipped_bytes == -1:  # the voxels are the last bytes
            start = file.tell()
            held = Unpacking(file, packing).skip(stated_bytes + LARGEST_HEADER_BYTES) if packing else bytes_left(file)
            skipped_bytes = max(held - stated_bytes, 0)
            file.seek(start)
        return as_floats(read_voxels(file, shape, dtype, packing, skipped_bytes=skipped_bytes)), ()


def _dtype(header: Any, *, is_text: bool) -> np.dtype[Any]:
    """pynrrd knows the types' many names, and tells them through an array of no voxels."""
    empty = {"type": header["type"], "dimension": 1, "sizes": np.array([0]), "encoding": "raw"}
    if endian := "little" if is_text else header.get("endian"):
        empty["endian"] = endian
    try:
        return np.dtype(nrrd.read_data(empty, io.BytesIO()).dtype)
    except KeyError as error:
        raise InputError(f"'{shortened(header['type'])}' is not a type of number", field="type") from error


def _read_text(file: IO[bytes], shape: tuple[int, ...]) -> Floats:
    count, numbers = math.prod(shape), np.empty(0)
    if count <= bytes_left(file):
        require_loadable(shape, np.dtype(float))
        try:
            with warnings.catch_warnings(action="error"):  # before NumPy 2.3 it is only a warning
                numbers = np.fromfile(file, float, count, sep=" ")
        except (ValueError, DeprecationWarning) as error:
            raise InputError(f"{CUT_SHORT}, or holds a word that is no number among its voxels") from error
    if numbers.size < count:
        raise InputError(f"{CUT_SHORT}: it holds fewer than the {count:,} numbers that its header states")
    if file.read(LARGEST_HEADER_BYTES).strip():
        raise InputError(f"holds more than the {count:,} numbers that its header states")
    return numbers.reshape(shape)


def write(volume: Volume, path: Path) -> None:
    header = {
        "space": "left-posterior-superior",
        "space directions": np.diag(volume.grid.voxel_mm[::-1]),
        "space origin": first_voxel_xyz_mm(volume.grid),
        "space units": ["mm"] * 3,
        "kinds": ["domain"] * 3,
        "encoding": "gzip",
        DESCRIPTION_KEY: describe(volume),
    }
    with path.open("wb") as file:
        nrrd.write(file, volume.values.astype(np.float32, copy=False), header, compression_level=1, index_order="C")
