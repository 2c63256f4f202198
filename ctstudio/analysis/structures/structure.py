"""A structure: closed contours on parallel planes, each plane standing for a slab."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from ctstudio.analysis.sampling import Point
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.small_turn import SmallTurn

DECIMALS, FARTHEST_MM = 6, 1e5  # points are held to a nanometre, so that files keep them exactly
SAME_DIRECTION = 2e-4  # in radians; files round their directions and their points


@dataclass(frozen=True, kw_only=True, eq=False)
class ContourSlab:
    """The contours of one plane, and the depths along the structure's normal that they stand for.

    A contour is an array of points as z, y, x. One inside another is a hole, and one inside a hole is an island.
    Contours that overlap only in part are joined, unless `is_xor` takes their overlap out.
    A slab of no thickness stands for the slice that holds it, as a flat region does.
    """

    contours_mm: tuple[Floats, ...]
    from_mm: float
    to_mm: float
    is_xor: bool = False

    def __post_init__(self) -> None:
        if not self.contours_mm or any(one.shape[1:] != (3,) or len(one) < 3 for one in self.contours_mm):
            raise InputError("must be one or more, each of three or more points", field="contours")
        if not all((np.abs(one) <= FARTHEST_MM).all() for one in self.contours_mm):
            raise InputError(f"must be numbers within {FARTHEST_MM:g} mm of the origin", field="contours")
        if not -2 * FARTHEST_MM <= self.from_mm <= self.to_mm <= 2 * FARTHEST_MM:
            raise InputError("must be a depth that is no less than from_mm", field="to_mm")
        object.__setattr__(self, "contours_mm", tuple(one.round(DECIMALS) + 0.0 for one in self.contours_mm))
        for name in ("from_mm", "to_mm"):
            object.__setattr__(self, name, round(float(getattr(self, name)), DECIMALS) + 0.0)


@dataclass(frozen=True, kw_only=True)
class Structure:
    """A solid in the patient's frame, as slabs in rising order along a unit `normal`, which is z, y, x."""

    slabs: tuple[ContourSlab, ...] = field(compare=False, repr=False)
    normal: Point = (1.0, 0.0, 0.0)
    colour: str = ""  # as #rrggbb
    interpreted_type: str = ""  # DICOM's, such as PTV or ORGAN
    frame_of_reference_uid: str = ""
    patient_id: str = ""
    digest: str = field(init=False, repr=False)  # of the slabs, which makes comparing and hashing quick

    def __post_init__(self) -> None:
        if not abs(np.linalg.norm(self.normal) - 1) < 1e-3:
            raise InputError("must have a length of 1", field="normal")
        if not self.slabs or (np.diff(self.spans_mm, axis=0) < 0).any():
            raise InputError("must be one or more, in rising order", field="slabs")
        if not re.fullmatch("(#[0-9a-fA-F]{6})?", self.colour):
            raise InputError(f"must be like '#ff8000', not '{self.colour}'", field="colour")
        digest = hashlib.sha256(self.spans_mm.tobytes())
        for slab in self.slabs:
            digest.update(repr((slab.is_xor, [len(one) for one in slab.contours_mm])).encode())
            digest.update(np.concatenate(slab.contours_mm).tobytes())
        object.__setattr__(self, "digest", digest.hexdigest())

    @cached_property
    def spans_mm(self) -> Floats:
        """The two depths of each slab."""
        return np.array([(slab.from_mm, slab.to_mm) for slab in self.slabs])

    @cached_property
    def bounds_mm(self) -> Floats:
        """The lowest and the highest corner of the box that holds the slabs."""
        corners_mm = []
        for slab in self.slabs:
            points_mm = np.concatenate(slab.contours_mm)
            for depth_mm in (slab.from_mm, slab.to_mm):
                face_mm = points_mm + np.outer(depth_mm - points_mm @ self.normal, self.normal)
                corners_mm += [face_mm.min(axis=0), face_mm.max(axis=0)]
        return np.array([np.min(corners_mm, axis=0), np.max(corners_mm, axis=0)])

    @cached_property
    def centre_mm(self) -> Point:
        """The middle of its box, brought to the nearest slab so that the slice there shows a contour."""
        middle_mm = self.bounds_mm.mean(axis=0)
        away_mm = self.spans_mm.mean(axis=1) - middle_mm @ self.normal
        z_mm, y_mm, x_mm = (middle_mm + away_mm[np.abs(away_mm).argmin()] * np.array(self.normal)).tolist()
        return z_mm, y_mm, x_mm

    def moved_to(self, centre_mm: Point) -> "Structure":
        shift_mm = np.subtract(centre_mm, self.centre_mm)
        return _mapped(self, lambda one: one + shift_mm, self.spans_mm + shift_mm @ self.normal, self.normal)

    def on_grid_of(self, turn: SmallTurn | None) -> "Structure":
        """The structure in the coordinates of a grid that lies turned in the frame of reference."""
        return self if turn is None else _turned_back(self, turn)


def unit_normal(direction: Floats) -> Point:
    """The unit vector along a direction. One that is all but an axis becomes that axis."""
    unit = direction / np.linalg.norm(direction)
    z, y, x = ((np.rint(unit) if np.abs(unit - np.rint(unit)).max() < SAME_DIRECTION else unit) + 0.0).tolist()
    return z, y, x


@lru_cache(maxsize=256)
def _turned_back(structure: Structure, turn: SmallTurn) -> Structure:
    tilted = np.array(turn.axes) @ structure.normal
    normal = unit_normal(tilted)
    from_pivot_mm = (structure.spans_mm - np.dot(turn.pivot_mm, structure.normal)) / np.linalg.norm(tilted)
    return _mapped(structure, turn.to_grid, from_pivot_mm + np.dot(turn.pivot_mm, normal), normal)


def _mapped(structure: Structure, place: Callable[[Floats], Floats], spans_mm: Floats, normal: Point) -> Structure:
    slabs = (
        replace(slab, contours_mm=tuple(map(place, slab.contours_mm)), from_mm=from_mm, to_mm=to_mm)
        for slab, (from_mm, to_mm) in zip(structure.slabs, spans_mm, strict=True)
    )
    return replace(structure, slabs=tuple(slabs), normal=normal)
