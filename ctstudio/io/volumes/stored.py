"""A volume as a file holds it, before it is known to be in the patient's axes or in any quantity."""

import json
from dataclasses import dataclass

import msgspec
import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.io.common.json_file import decode_json

DESCRIPTION_FORMAT = 1
DESCRIPTION_KEY = "CTStudio"


class Description(msgspec.Struct, kw_only=True, frozen=True):
    """What the formats have no place for. Our own files carry it as one line of JSON."""

    format: int = DESCRIPTION_FORMAT
    quantity: str | None = None
    energy_kev: float | None = None
    name: str = ""
    acquired: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    centre_mm: tuple[float, float, float] | None = None  # for TIFF, which has no position


@dataclass(frozen=True, kw_only=True, eq=False)
class Stored:
    """`steps_mm[axis]` leads from a voxel to the next along that axis of `values`. Vectors are z, y, x.

    A file with no spacing has no steps, and one with no position has no `first_mm`, the first voxel's centre.
    """

    values: Floats
    steps_mm: Floats | None = None
    first_mm: Floats | None = None
    description: Description = Description()  # noqa: RUF009  it is frozen
    has_padding: bool = False  # whether a NaN is the file's own mark for a place outside the image
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class SeveralSeries(InputError):
    """`titles` are in the order in which a series is chosen, from 1."""

    def __init__(self, cause: str, titles: list[str]) -> None:
        listing = "; ".join(f"{place}: {title}" for place, title in enumerate(titles, start=1))
        super().__init__(f"{cause}; choose one ({listing})", field="series")
        self.titles = titles


def looks_like_dicom(start: bytes) -> bool:
    """By the mark after the preamble or, in old files that have none, by their first group."""
    return start[128:132] == b"DICM" or (start[:2] in (b"\x08\x00", b"\x02\x00") and start[3:4] == b"\x00")


def describe(volume: Volume) -> str:
    """In ASCII, and without the marks that end a key in NRRD, MetaImage or ImageJ."""
    z_mm, y_mm, x_mm = volume.grid.centre_mm
    description = Description(
        quantity=volume.quantity,
        energy_kev=volume.energy_kev and float(volume.energy_kev),
        name=volume.name,
        acquired=volume.acquired,
        notes=volume.notes,
        warnings=volume.warnings,
        centre_mm=(z_mm, y_mm, x_mm),
    )
    return json.dumps(msgspec.to_builtins(description)).replace("=", "\\u003d")


def read_description(text: str | None) -> Description:
    with error_context(section=DESCRIPTION_KEY):
        return decode_json(text.encode(), Description, DESCRIPTION_FORMAT) if text else Description()


def first_voxel_xyz_mm(grid: Grid) -> list[float]:
    return [float(grid.centres_mm(axis)[0]) for axis in (2, 1, 0)]


def from_xyz(values: Floats, columns_mm: Floats, first_mm: Floats | None) -> tuple[Floats, Floats, Floats | None]:
    """Values whose last axis is the file's first, with a column of x, y, z for each of the file's two or three axes."""
    while values.ndim > 3 and len(values) == 1:
        values = values[0]
    if values.ndim not in (2, 3):
        raise InputError(f"holds an array of shape {values.shape}, and not one volume with one value a voxel")
    steps_mm, origin_mm = np.eye(3), np.zeros(3)
    steps_mm[: columns_mm.shape[0], : columns_mm.shape[1]] = columns_mm
    if columns_mm.shape[1] == 2:
        normal = np.cross(steps_mm[:, 0], steps_mm[:, 1])
        steps_mm[:, 2] = normal / (np.linalg.norm(normal) or 1)
    if first_mm is not None:
        origin_mm[: len(first_mm)] = first_mm
    return np.array(values, copy=None, ndmin=3), steps_mm.T[::-1, ::-1], None if first_mm is None else origin_mm[::-1]
