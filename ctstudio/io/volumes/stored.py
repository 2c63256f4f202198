"""A volume as a file holds it, before it is known to be in the patient's axes or in any quantity."""

from dataclasses import dataclass, field, replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.limits import LARGEST_HEADER_NUMBER
from ctstudio.core.grid import Grid
from ctstudio.core.identity import Identity
from ctstudio.core.source_series import SourceSeries
from ctstudio.io.volumes.description import VolumeDescription
from ctstudio.io.volumes.planning_numbers import OWN_VALUES, to_planning_hu


@dataclass(frozen=True, kw_only=True, eq=False)
class Stored:
    """The values in a file, with what it says of their place and meaning.

    `steps_mm[axis]` leads from a voxel to the next along that axis of `values`. Vectors are z, y, x.
    A file with no spacing has no steps, and one with no position has no `first_mm`, the first voxel's centre.
    """

    values: Floats
    steps_mm: Floats | None = None
    first_mm: Floats | None = None
    description: VolumeDescription = field(default_factory=VolumeDescription)
    has_padding: bool = False  # whether a NaN is the file's own mark for a place outside the image
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    patient_position: str = ""
    identity: Identity | None = None
    source_series: SourceSeries | None = None

    def require_measurable(self) -> None:
        for name, lengths_mm in (("size", self.steps_mm), ("position", self.first_mm)):
            if lengths_mm is not None and not (np.abs(lengths_mm) <= LARGEST_HEADER_NUMBER).all():
                raise InputError(
                    f"is damaged: its voxels' {name} is no number, or is over {LARGEST_HEADER_NUMBER:g} mm"
                )

    def ends_in_zeros(self) -> bool:
        """Whether the last row in the file is zeros."""
        return not self.values[-1, -1].any()

    def as_ct_numbers(self) -> "Stored":
        """Of a series for planning, which is read as densities: its pixels as a planning system sees them."""
        said = self.description
        if said.numbers == OWN_VALUES:
            return self
        warnings = (
            *said.warnings,
            "The CT numbers were made from densities, so no scanner's table applies to them.",
        )
        plain = VolumeDescription(
            quantity="hu", name=said.name, acquired=said.acquired, warnings=warnings, kvp=said.kvp
        )
        return replace(self, values=to_planning_hu(self.values), description=plain)


class SeveralSeries(InputError):
    """The error for a folder in which a series must be chosen. `titles` are in the order of choice, from 1."""

    def __init__(self, cause: str, titles: list[str]) -> None:
        listing = "; ".join(f"{place}: {title}" for place, title in enumerate(titles, start=1))
        super().__init__(f"{cause}; choose one ({listing})", field="series")
        self.titles = titles


def first_voxel_xyz_mm(grid: Grid) -> list[float]:
    return [float(grid.centres_mm(axis)[0]) for axis in (2, 1, 0)]


def from_xyz(values: Floats, columns_mm: Floats, first_mm: Floats | None) -> tuple[Floats, Floats, Floats | None]:
    """Return a file's values, steps and first position as `Stored` holds them.

    The last axis of `values` is the file's first. `columns_mm` has a column of x, y, z for each of the file's axes.
    """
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
