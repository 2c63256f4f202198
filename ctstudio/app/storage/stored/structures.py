"""Structures, as they are stored."""

import zlib

import msgspec
import numpy as np

from ctstudio.analysis.structures.structure import DECIMALS, ContourSlab, Structure
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import require_memory


class StoredSlab(msgspec.Struct, kw_only=True):
    """One plane of a structure, with the number of points of each of its contours."""

    from_mm: float
    to_mm: float
    counts: tuple[int, ...]
    is_xor: bool = False


class StoredStructure(msgspec.Struct, kw_only=True):
    """A structure. A body's outline has some 100,000 points, so they are packed as docs/sessions.md says."""

    slabs: tuple[StoredSlab, ...]
    points: bytes
    normal: tuple[float, float, float]
    colour: str = ""
    interpreted_type: str = ""
    frame_of_reference_uid: str = ""
    patient_id: str = ""

    @classmethod
    def of(cls, structure: Structure) -> "StoredStructure":
        points_mm = np.concatenate([one for slab in structure.slabs for one in slab.contours_mm])
        steps = np.diff(np.rint(points_mm.T * 10**DECIMALS), prepend=0).astype("<i8")
        return cls(
            slabs=tuple(
                StoredSlab(
                    from_mm=one.from_mm, to_mm=one.to_mm, counts=tuple(map(len, one.contours_mm)), is_xor=one.is_xor
                )
                for one in structure.slabs
            ),
            points=zlib.compress(steps.tobytes()),
            normal=structure.normal,
            colour=structure.colour,
            interpreted_type=structure.interpreted_type,
            frame_of_reference_uid=structure.frame_of_reference_uid,
            patient_id=structure.patient_id,
        )

    def restored(self) -> Structure:
        counts = [count for slab in self.slabs for count in slab.counts]
        require_memory(size_bytes := 24 * sum(map(abs, counts)), what="a structure")
        try:
            steps = np.frombuffer(zlib.decompressobj().decompress(self.points, size_bytes + 1), "<i8")
            points_mm = steps.reshape(3, sum(counts)).cumsum(axis=1).T / 10**DECIMALS
        except (zlib.error, ValueError):
            raise InputError("is damaged", field="points") from None
        contours_mm = iter(np.split(points_mm, np.cumsum(counts)[:-1]))
        return Structure(
            slabs=tuple(
                ContourSlab(
                    contours_mm=tuple(next(contours_mm) for _ in one.counts),
                    from_mm=one.from_mm,
                    to_mm=one.to_mm,
                    is_xor=one.is_xor,
                )
                for one in self.slabs
            ),
            normal=self.normal,
            colour=self.colour,
            interpreted_type=self.interpreted_type,
            frame_of_reference_uid=self.frame_of_reference_uid,
            patient_id=self.patient_id,
        )
