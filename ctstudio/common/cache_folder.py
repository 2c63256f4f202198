"""Where results are kept that can be worked out again."""

import os
from pathlib import Path

import platformdirs

from ctstudio.common.staging import staging_folder


def user_cache_folder() -> Path:
    home = os.environ.get("CTSTUDIO_HOME")
    return Path(home) / "cache" if home else Path(platformdirs.user_cache_dir("ctstudio"))


def store_in_cache(file: Path, content: bytes) -> bool:
    """Write the file whole or not at all, and return which. A cache that cannot be written costs only time."""
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with staging_folder(file.parent) as folder:
            with (folder / file.name).open("wb") as new:
                new.write(content)
                new.flush()
                os.fsync(new.fileno())
            (folder / file.name).replace(file)
    except OSError:
        return False
    return True
