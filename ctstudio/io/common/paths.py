"""How one file names another."""

import os
from pathlib import Path


def relative_name(path: str | Path, folder: Path) -> str:
    """Name a path relative to a folder.

    It has forward slashes, so that it holds on every system. On another drive, it is the whole path.
    """
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return Path(path).absolute().as_posix()
