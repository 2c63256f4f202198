"""Grids, regions and lines, as they are stored."""

import msgspec

from ctstudio.analysis.path_length import ParallelRays
from ctstudio.analysis.reference import Reference
from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import Line
from ctstudio.app.storage.stored.materials import StoredMaterial
from ctstudio.app.storage.stored.structures import StoredStructure
from ctstudio.core.grid import Grid


class StoredGrid(msgspec.Struct, kw_only=True):
    """A volume's voxels."""

    shape: tuple[int, ...]
    voxel_mm: tuple[float, ...]
    centre_mm: tuple[float, ...] = (0.0, 0.0, 0.0)

    @classmethod
    def of(cls, grid: Grid) -> "StoredGrid":
        return cls(shape=grid.shape, voxel_mm=grid.voxel_mm, centre_mm=grid.centre_mm)

    def restored(self) -> Grid:
        return Grid(shape=self.shape, voxel_mm=self.voxel_mm, centre_mm=self.centre_mm)


class StoredReference(msgspec.Struct, kw_only=True):
    """What a region should read."""

    values: dict[str, float] = {}
    material: StoredMaterial | None = None
    tolerances: dict[str, float] = {}

    @classmethod
    def of(cls, reference: Reference) -> "StoredReference":
        return cls(
            values=reference.values,
            material=StoredMaterial.of(reference.material) if reference.material else None,
            tolerances=reference.tolerances,
        )

    def restored(self) -> Reference:
        return Reference(
            values=self.values, material=self.material.restored() if self.material else None, tolerances=self.tolerances
        )


class StoredRoi(msgspec.Struct, kw_only=True):
    """A region of interest."""

    name: str
    shape: str
    plane: str
    centre_mm: tuple[float, float, float]
    half_sizes_mm: tuple[float, float]
    turn_deg: float = 0.0
    inner_radius_mm: float = 0.0
    length_mm: float = 0.0
    corners_mm: tuple[tuple[float, float], ...] = ()
    levels: tuple[float, float] = (0.0, 0.0)
    reference: StoredReference = msgspec.field(default_factory=StoredReference)
    is_background: bool = False
    structure: StoredStructure | msgspec.UnsetType = msgspec.UNSET

    @classmethod
    def of(cls, roi: Roi) -> "StoredRoi":
        return cls(
            name=roi.name,
            shape=roi.shape,
            plane=roi.plane,
            centre_mm=roi.centre_mm,
            half_sizes_mm=roi.half_sizes_mm,
            turn_deg=roi.turn_deg,
            inner_radius_mm=roi.inner_radius_mm,
            length_mm=roi.length_mm,
            corners_mm=roi.corners_mm,
            levels=roi.levels,
            reference=StoredReference.of(roi.reference),
            is_background=roi.is_background,
            structure=StoredStructure.of(roi.structure) if roi.structure else msgspec.UNSET,
        )

    def restored(self) -> Roi:
        return Roi(
            name=self.name,
            shape=self.shape,
            plane=self.plane,
            centre_mm=self.centre_mm,
            half_sizes_mm=self.half_sizes_mm,
            turn_deg=self.turn_deg,
            inner_radius_mm=self.inner_radius_mm,
            length_mm=self.length_mm,
            corners_mm=self.corners_mm,
            levels=self.levels,
            reference=self.reference.restored(),
            is_background=self.is_background,
            structure=self.structure.restored() if isinstance(self.structure, StoredStructure) else None,
        )


class StoredLine(msgspec.Struct, kw_only=True):
    """The line of a profile."""

    start_mm: tuple[float, float, float]
    end_mm: tuple[float, float, float]

    @classmethod
    def of(cls, line: Line) -> "StoredLine":
        return cls(start_mm=line.start_mm, end_mm=line.end_mm)

    def restored(self) -> Line:
        return Line(start_mm=self.start_mm, end_mm=self.end_mm)


class StoredRays(msgspec.Struct, kw_only=True):
    """The beam along which the path length is measured."""

    gantry_deg: float = 0.0
    couch_deg: float = 0.0
    stop_mm: tuple[float, float, float] | None = None
    patient_position: str | msgspec.UnsetType = msgspec.UNSET

    @classmethod
    def of(cls, rays: ParallelRays) -> "StoredRays":
        return cls(
            gantry_deg=rays.gantry_deg,
            couch_deg=rays.couch_deg,
            stop_mm=rays.stop_mm,
            patient_position=rays.patient_position or msgspec.UNSET,
        )

    def restored(self) -> ParallelRays:
        return ParallelRays(
            gantry_deg=self.gantry_deg,
            couch_deg=self.couch_deg,
            stop_mm=self.stop_mm,
            patient_position=self.patient_position or "",
        )
