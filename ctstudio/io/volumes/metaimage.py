"""MetaImage: lines of ``key = value``, then the voxels, or the name of a file that holds them."""

import io
import itertools
import math
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.limits import LARGEST_HEADER_BYTES
from ctstudio.common.number_text import exact_text, parse_number
from ctstudio.core.volume import Volume
from ctstudio.io.common.array_file import as_floats
from ctstudio.io.common.text import decode_text, marked_encoding
from ctstudio.io.common.unpacking import bytes_left
from ctstudio.io.refusals import BARE_RETURNS, CUT_SHORT, ENDS_IN_HEADER, shortened
from ctstudio.io.volumes.description import DESCRIPTION_KEY, VolumeDescription, describe, read_description
from ctstudio.io.volumes.stored import Stored, first_voxel_xyz_mm, from_xyz
from ctstudio.io.volumes.voxel_data import data_file, read_voxels

LONGEST_PIECE = 16_000  # ITK refuses a whole file for one line of over 32,767 characters
_DATA_KEY = "ElementDataFile"
_WHOLE = {"CHAR": 1, "SHORT": 2, "INT": 4, "LONG": 4, "LONG_LONG": 8}
_TYPES = {
    "MET_FLOAT": "f4",
    "MET_DOUBLE": "f8",
    **{f"MET_{name}": f"i{size}" for name, size in _WHOLE.items()},
    **{f"MET_U{name}": f"u{size}" for name, size in _WHOLE.items()},
}


class _Header:
    """The keys and values at the start of a MetaImage. Keys are compared in lower case."""

    def __init__(self, file: IO[bytes]) -> None:
        self._values: dict[str, str] = {}
        start = file.tell()
        encoding = marked_encoding(file.read(16)) or "utf-8"
        file.seek(start)
        is_wide = not encoding.startswith("utf-8")
        if is_wide:
            file = io.BytesIO(file.read(LARGEST_HEADER_BYTES).decode(encoding, errors="replace").encode())
        while _DATA_KEY.lower() not in self._values:
            line = file.readline(LARGEST_HEADER_BYTES)
            if self._values.keys() & {"objecttype", "ndims"} and (not line or line.endswith(b"\0\0")):
                raise InputError(f"{CUT_SHORT}: its header ends before {_DATA_KEY}")
            if not line or b"\0" in line:
                raise InputError("is missing; is this a MetaImage header?", field=_DATA_KEY)
            if file.tell() > LARGEST_HEADER_BYTES:
                raise InputError(
                    f"is not within {LARGEST_HEADER_BYTES >> 20} MB, the limit for a header", field=_DATA_KEY
                )
            if line.count(b"\r") > 2 and b"ObjectType" in line[:20]:
                raise InputError(BARE_RETURNS)
            key, _, value = decode_text(line).partition("=")
            self._values[key.strip().lower()] = value.strip()
        if not line.endswith(b"\n") and "LOCAL".startswith(self.text(_DATA_KEY).upper()):
            raise InputError(ENDS_IN_HEADER)
        if is_wide and self.text(_DATA_KEY).upper() == "LOCAL":
            raise InputError("was saved as UTF-16 text, which spoils the voxels in it", field=_DATA_KEY)

    def text(self, *keys: str) -> str:
        return next((self._values[key.lower()] for key in keys if key.lower() in self._values), "")

    def says(self, *keys: str) -> bool:
        return self.text(*keys).lower().startswith(("t", "1"))

    def numbers(self, count: int, *keys: str) -> Floats | None:
        with error_context(field=keys[0]):
            numbers = np.array([parse_number(shortened(word)) for word in self.text(*keys).split()])
            if numbers.size not in (0, count):
                raise InputError(f"has {numbers.size} numbers, not {count}")
        return numbers if numbers.size else None

    def description(self) -> VolumeDescription:
        pieces = itertools.takewhile(bool, (self.text(f"{DESCRIPTION_KEY}_{number}") for number in itertools.count(1)))
        return read_description(self.text(DESCRIPTION_KEY) or "".join(piece[1:-1] for piece in pieces))

    def shape(self) -> tuple[int, ...]:
        axes = len(self.text("DimSize").split())
        sizes = self.numbers(axes, "DimSize")
        if sizes is None or axes not in (2, 3) or np.any(sizes % 1) or sizes.min() < 1:
            raise InputError("must be two or three whole numbers", field="DimSize")
        return tuple(map(int, sizes[::-1]))


def read_header(path: Path) -> tuple[tuple[int, ...], VolumeDescription]:
    """Return the shape and the description, without the voxels."""
    with path.open("rb") as file:
        header = _Header(file)
    return header.shape(), header.description()


def read(path: Path) -> Stored:
    with path.open("rb") as file:
        header = _Header(file)
        values = _read_values(header, header.shape(), file, path)
    axes = values.ndim
    spacing_mm = header.numbers(axes, "ElementSpacing", "ElementSize")
    cosines = header.numbers(axes * axes, "TransformMatrix", "Orientation", "Rotation")
    columns = np.eye(axes) if cosines is None else cosines.reshape(axes, axes).T
    origin_mm = header.numbers(axes, "Offset", "Position", "Origin")
    values, steps_mm, first_mm = from_xyz(values, columns * (1 if spacing_mm is None else spacing_mm), origin_mm)
    return Stored(
        values=values,
        steps_mm=None if spacing_mm is None else steps_mm,
        first_mm=first_mm,
        description=header.description(),
    )


def write(volume: Volume, path: Path) -> None:
    """Write one file, so that it can be replaced in one step."""
    grid = volume.grid
    header = {
        "ObjectType": "Image",
        "NDims": "3",
        "BinaryData": "True",
        "BinaryDataByteOrderMSB": "False",
        "CompressedData": "False",
        "TransformMatrix": "1 0 0 0 1 0 0 0 1",
        "Offset": " ".join(map(exact_text, first_voxel_xyz_mm(grid))),
        "AnatomicalOrientation": "RAI",  # MetaImage names the sides that the axes come from
        "ElementSpacing": " ".join(map(exact_text, grid.voxel_mm[::-1])),
        **_description_keys(describe(volume)),
        "DimSize": " ".join(map(str, grid.shape[::-1])),
        "ElementType": "MET_FLOAT",
        _DATA_KEY: "LOCAL",
    }
    with path.open("wb") as file:
        file.write("".join(f"{key} = {value}\n" for key, value in header.items()).encode())
        file.write(np.ascontiguousarray(volume.values, "<f4").data)


def _description_keys(text: str) -> dict[str, str]:
    """Return the header's lines for a description. Brackets keep the spaces at the ends of its pieces."""
    if len(text) <= LONGEST_PIECE:
        return {DESCRIPTION_KEY: text}
    pieces = (text[start : start + LONGEST_PIECE] for start in range(0, len(text), LONGEST_PIECE))
    return {f"{DESCRIPTION_KEY}_{number}": f"[{piece}]" for number, piece in enumerate(pieces, start=1)}


def _read_values(header: _Header, shape: tuple[int, ...], own: IO[bytes], path: Path) -> Floats:
    kind, name = header.text("ElementType").upper(), header.text(_DATA_KEY)
    if kind not in _TYPES or header.text("ElementNumberOfChannels") not in ("", "1"):
        raise InputError(f"'{shortened(kind)}' must be one number a voxel, such as MET_SHORT", field="ElementType")
    if name.upper().split()[:1] == ["LIST"] or (header.text("BinaryData") and not header.says("BinaryData")):
        raise InputError("voxels as text, or in a file for each slice, are not read", field=_DATA_KEY)
    dtype = np.dtype((">" if header.says("BinaryDataByteOrderMSB", "ElementByteOrderMSB") else "<") + _TYPES[kind])
    skipped = header.numbers(1, "HeaderSize")
    skipped_bytes = 0 if skipped is None else int(skipped[0])
    with ExitStack() as stack:
        file = own
        if name.upper() != "LOCAL":
            stack.enter_context(error_context(file=(apart := data_file(path, name, _DATA_KEY))))
            file = stack.enter_context(apart.open("rb"))
        if skipped_bytes < 0:  # the voxels are the file's last bytes
            skipped_bytes = max(bytes_left(file) - math.prod(shape) * dtype.itemsize, 0)
        file.seek(min(skipped_bytes, bytes_left(file)), io.SEEK_CUR)
        return as_floats(read_voxels(file, shape, dtype, "zlib" if header.says("CompressedData") else None))
