"""Telling whether the files of a finished run are still whole."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from ctstudio.common.digest import bytes_digest, file_digest
from ctstudio.common.errors import InputError
from ctstudio.io.report_file import REPORT_ENDINGS
from ctstudio.io.volume_file import read_stored
from ctstudio.io.volumes.planning_numbers import table_path
from ctstudio.io.volumes.sidecar import sidecar_of
from ctstudio.io.volumes.uncertainty_file import uncertainty_path


def volume_digests(folder: Path, names: Iterable[str]) -> dict[str, str]:
    """Return a digest for each volume or folder of volumes, which covers the files beside it too."""
    return {name: _digest(folder / name) for name in names}


def first_damaged(folder: Path, names: Iterable[str], digests: Mapping[str, str]) -> str:
    """Return the name of an output that is missing or is not as it was written, if there is one.

    A report may have been signed or annotated since, so it need only be there. A record of an earlier release has no
    digests, and its volume, which is the first output, must then open.
    """
    for number, name in enumerate(names):
        path = folder / name
        try:
            size_bytes = path.stat().st_size
            if name in digests:
                if _digest(path) != digests[name]:
                    return name
            elif path.suffix in REPORT_ENDINGS:
                if not size_bytes:
                    return name
            elif number == 0:
                read_stored(path)
        except (OSError, InputError):
            return name
    return ""


def _digest(path: Path) -> str:
    beside = (named(path) for named in (sidecar_of, uncertainty_path, table_path))
    files = (path, *sorted(path.rglob("*")), *beside)
    own = (file for file in files if file.is_file() and not _is_of_file_manager(file))
    return bytes_digest("".join(map(file_digest, own)).encode())


def _is_of_file_manager(file: Path) -> bool:
    return file.name.startswith(".") or file.name.lower() in ("thumbs.db", "desktop.ini")
