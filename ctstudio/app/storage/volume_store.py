"""A folder of volumes' arrays by key, so that each is written once, and need not stay in memory."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from ctstudio.app.storage.volume_arrays import HeldArray
from ctstudio.io.common.array_writer import write_npy_file
from ctstudio.io.common.atomic import replacing


class VolumeStore:
    """The arrays in one folder. Use it from one thread."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def holds(self, name: str) -> bool:
        return (self._folder / name).exists()

    def add(self, arrays: Mapping[str, HeldArray]) -> None:
        """Write those that are new. Raises `InputError` if one cannot be written."""
        for name, held in arrays.items():
            if not self.holds(name):
                with replacing(self._folder / name) as temporary:
                    write_npy_file(temporary, held.as_stored)

    def set_aside(self, arrays: Mapping[str, HeldArray]) -> None:
        """Free their memory. Their volumes then read them from the store, as far as they are looked at."""
        self.add(arrays)
        for name, held in arrays.items():
            if not held.is_on_disk:
                # Copy on write, because a kernel would be compiled anew for an array that cannot be written.
                held.swap_for(np.asarray(np.load(self._folder / name, mmap_mode="c")))

    def keep_only(self, names: set[str]) -> None:
        for path in self._folder.glob("*.npy"):
            if path.name not in names:
                with suppress(OSError):  # Windows keeps a file that is still mapped, until a later call
                    path.unlink()
