"""The voxels that follow a header, or lie in a file that it names."""

import io
import os
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ctstudio.common.errors import InputError
from ctstudio.io.common.array_file import require_loadable, require_numbers
from ctstudio.io.common.unpacking import (
    BEST_RATIOS,
    Packing,
    bytes_left,
    read_exactly,
    read_packed,
    require_held,
    require_packable,
)
from ctstudio.io.refusals import missing_file, shortened


def read_voxels(
    file: IO[bytes],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    packing: Packing | None = None,
    *,
    skipped_bytes: int = 0,
    spare_bytes: int = 0,
) -> NDArray[Any]:
    """Read an array that starts `skipped_bytes` into the (unpacked) rest of a file, and ends near its end."""
    stated_bytes, held_bytes = require_numbers(shape, dtype), bytes_left(file)
    if packing is None:
        require_held(stated_bytes, held_bytes := max(held_bytes - skipped_bytes, 0))
        if held_bytes > stated_bytes + spare_bytes:
            stated = f"{' × '.join(map(str, shape[::-1]))} voxels of {dtype.name} take {stated_bytes:,} bytes"
            raise InputError(f"holds more than its header states: {shortened(stated)}, and there are {held_bytes:,}")
    else:
        require_packable(stated_bytes, held_bytes, BEST_RATIOS[packing])
    require_loadable(shape, dtype)
    if packing is None:
        file.seek(skipped_bytes, io.SEEK_CUR)
        data = read_exactly(file, stated_bytes)
    else:
        data = read_packed(file, packing, stated_bytes, skipped_bytes=skipped_bytes, spare_bytes=spare_bytes)
    return data.view(dtype).reshape(shape)


def data_file(header_path: Path, name: str, field: str) -> Path:
    """Return the file that a header names. A device or a pipe would never end, so it counts as missing."""
    path = header_path.parent / name.replace("\\", "/")
    if not os.path.isfile(path):  # which, unlike Path's, takes an overlong name for a missing one
        raise missing_file(path, field)
    return path
