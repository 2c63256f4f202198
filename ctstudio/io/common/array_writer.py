"""Writing arrays as .npy and TIFF, so that a full disk is always reported.

Given a real file, NumPy and tifffile write through ``ndarray.tofile``, which loses the error of its last flush.
A file that was cut short would then pass for a whole one. Here every byte goes through Python's own `write`.
"""

import io
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from ctstudio.common.undecodable import printable, with_texts_changed


class _FileWithoutDescriptor(io.RawIOBase):
    """A file that offers no descriptor, so a library cannot write around it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, data: Any) -> int:
        return self._file.write(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()


def write_npy_to(file: IO[bytes], values: NDArray[Any]) -> None:
    np.save(_FileWithoutDescriptor(file), values, allow_pickle=False)


def write_npy_file(path: Path, values: NDArray[Any]) -> None:
    with path.open("wb") as file:
        write_npy_to(file, values)


def write_imagej_tiff(
    path: Path, values: NDArray[Any], pixels_per_mm: tuple[float, float], metadata: dict[str, Any]
) -> None:
    """Write ``[row, column]`` or ``[page, row, column]`` values. `pixels_per_mm` is along x and then y."""
    pages = iter(values.reshape(-1, *values.shape[-2:]))  # one at a time, since each is copied to be written
    with path.open("wb") as file:
        stream: Any = _FileWithoutDescriptor(file)
        tifffile.imwrite(
            stream,
            pages,
            shape=values.shape,
            dtype=values.dtype,
            imagej=True,
            resolution=pixels_per_mm,
            metadata=with_texts_changed(metadata, printable),
        )
