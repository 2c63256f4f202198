"""The JSON file beside a .npy, which has no header for a description."""

import json
from pathlib import Path

from ctstudio.common.arrays import Floats
from ctstudio.common.digest import array_digest
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.io.common.atomic import remove_outdated, require_writable, write_file
from ctstudio.io.common.text import read_text
from ctstudio.io.volumes.description import VolumeDescription, describe, read_description

SIDECAR_ENDING = ".ctstudio.json"


def sidecar_of(path: Path) -> Path:
    return path.with_name(path.name + SIDECAR_ENDING)


def read_sidecar(path: Path, values: Floats) -> tuple[VolumeDescription, tuple[str, ...]]:
    """Return the description of the array at `path`, or an empty one with a warning if it is of other values."""
    sidecar = sidecar_of(path)
    if not sidecar.exists():
        return VolumeDescription(), ()
    try:
        description = _read(sidecar)
    except InputError as error:
        subject = "its format" if error.field.endswith("format") else "it"
        return VolumeDescription(), (f"{sidecar.name} is not used: {subject} {error.cause}.",)
    if description.digest != array_digest(values):
        return VolumeDescription(), (f"{sidecar.name} is not used: it describes other values than the array's.",)
    return description, ()


def require_sidecar_writable(path: Path) -> None:
    """Refuse to write over a file of that name that is not a description."""
    if (sidecar := sidecar_of(path)).exists() and not _is_description(sidecar):
        cause = f"would be replaced by the description of {path.name}; move it, or choose another name"
        raise InputError(cause, file=sidecar)
    require_writable(sidecar)


def save_sidecar(volume: Volume, path: Path) -> None:
    write_file(sidecar_of(path), f"{json.dumps(json.loads(describe(volume)), indent=1)}\n".encode())


def remove_sidecar(path: Path) -> None:
    """Remove the description of an array that is being replaced."""
    if _is_description(sidecar := sidecar_of(path)):
        remove_outdated(sidecar)


def _read(sidecar: Path) -> VolumeDescription:
    description = read_description(read_text(sidecar))
    if not (description.digest and description.written_by and description.voxel_mm and description.centre_mm):
        raise InputError("is not a description that CT Studio wrote")
    return description


def _is_description(sidecar: Path) -> bool:
    try:
        _read(sidecar)
    except InputError:
        return False
    return True
