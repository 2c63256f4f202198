"""The inputs of a reconstruction, as they are stored."""

from typing import Literal

import msgspec

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.material_rows import MaterialRow
from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.source import Source
from ctstudio.app.storage.stored.corrections import StoredCalibrationRecord, StoredCorrections
from ctstudio.core.patient_position import checked_position
from ctstudio.io.part_records import StoredPartRecord, restored_records, stored_records


class StoredSource(msgspec.Struct, kw_only=True):
    """Which scan it is, and where it was."""

    name: str
    path: str = ""
    demo: str = ""
    shape: tuple[int, int, int]
    checks: tuple[float, ...]

    @classmethod
    def of(cls, source: Source) -> "StoredSource":
        return cls(name=source.name, path=source.path, demo=source.demo, shape=source.shape, checks=source.checks)

    def restored(self) -> Source:
        return Source(name=self.name, path=self.path, demo=self.demo, shape=self.shape, checks=self.checks)


class StoredBeamDraft(msgspec.Struct, kw_only=True):
    """A beam as it was typed."""

    source: Literal["unknown", "tube", "table"] = "unknown"
    fields: dict[str, str] = msgspec.field(default_factory=lambda: {"anode_deg": "12"})
    filters: tuple[tuple[str, str], ...] = (("Al", "6"),)
    is_filtration_known: bool | msgspec.UnsetType = msgspec.UNSET  # written only if it is false
    tube_detector: dict[str, str] = msgspec.field(
        default_factory=lambda: {"weighting": "energy", "scintillator_mm": "0.6"}
    )
    table: tuple[tuple[str, str], ...] = ()
    table_detector: dict[str, str] = msgspec.field(
        default_factory=lambda: {"weighting": "energy", "scintillator_mm": "0.6"}
    )
    table_calibration: StoredCalibrationRecord | None = None
    bowtie_mm: tuple[float, ...] = ()

    @classmethod
    def of(cls, draft: BeamDraft) -> "StoredBeamDraft":
        return cls(
            source=draft.source,
            fields=draft.fields,
            filters=draft.filters,
            is_filtration_known=msgspec.UNSET if draft.is_filtration_known else False,
            tube_detector=draft.tube_detector,
            table=draft.table,
            table_detector=draft.table_detector,
            table_calibration=StoredCalibrationRecord.of(draft.table_calibration) if draft.table_calibration else None,
            bowtie_mm=draft.bowtie_mm,
        )

    def restored(self) -> BeamDraft:
        return BeamDraft(
            source=self.source,
            fields=self.fields,
            filters=self.filters,
            is_filtration_known=self.is_filtration_known is not False,
            tube_detector=self.tube_detector,
            table=self.table,
            table_detector=self.table_detector,
            table_calibration=self.table_calibration.restored() if self.table_calibration else None,
            bowtie_mm=self.bowtie_mm,
        )


class StoredMaterialRow(msgspec.Struct, kw_only=True):
    """A material as it was typed."""

    name: str
    density_g_cm3: str
    composition: str
    is_fitted: bool = True

    @classmethod
    def of(cls, row: MaterialRow) -> "StoredMaterialRow":
        return cls(name=row.name, density_g_cm3=row.density_g_cm3, composition=row.composition, is_fitted=row.is_fitted)

    def restored(self) -> MaterialRow:
        return MaterialRow(
            name=self.name, density_g_cm3=self.density_g_cm3, composition=self.composition, is_fitted=self.is_fitted
        )


class StoredChannel(msgspec.Struct, kw_only=True):
    """One scan, with its own edits, spectrum and calibration."""

    source: StoredSource
    readings: dict[str, str] | msgspec.UnsetType = msgspec.UNSET
    geometry: dict[str, str] = {}
    reduction: dict[str, str] = {}
    patient_position: str | msgspec.UnsetType = msgspec.UNSET
    beam: StoredBeamDraft
    corrections: StoredCorrections = msgspec.field(default_factory=StoredCorrections)
    scanner: str = ""
    records: dict[str, StoredPartRecord] | msgspec.UnsetType = msgspec.UNSET

    @classmethod
    def of(cls, inputs: ScanInputs) -> "StoredChannel":
        return cls(
            source=StoredSource.of(inputs.source),
            readings=inputs.readings or msgspec.UNSET,
            geometry=inputs.geometry,
            reduction=inputs.reduction,
            patient_position=inputs.patient_position or msgspec.UNSET,
            beam=StoredBeamDraft.of(inputs.beam),
            corrections=StoredCorrections.of(inputs.corrections),
            scanner=inputs.scanner,
            records=stored_records(inputs.records) or msgspec.UNSET,
        )

    def restored(self) -> ScanInputs:
        return ScanInputs(
            source=self.source.restored(),
            readings=self.readings or {},
            geometry=self.geometry,
            reduction=self.reduction,
            patient_position=checked_position(self.patient_position or None),
            beam=self.beam.restored(),
            corrections=self.corrections.restored(),
            scanner=self.scanner,
            records=restored_records(self.records or {}),
        )


class StoredRecipe(msgspec.Struct, kw_only=True):
    """The scans, the grid, the materials and the method."""

    channels: tuple[StoredChannel, ...]
    active: int = 0
    grid: dict[str, str] = {}
    materials: tuple[StoredMaterialRow, ...]
    are_materials_named: bool | msgspec.UnsetType = msgspec.UNSET  # written only if it is true
    method: str = ""
    settings: dict[str, str] = {}

    @classmethod
    def of(cls, recipe: Recipe) -> "StoredRecipe":
        return cls(
            channels=tuple(map(StoredChannel.of, recipe.channels)),
            active=recipe.active,
            grid=recipe.grid,
            materials=tuple(map(StoredMaterialRow.of, recipe.materials)),
            are_materials_named=recipe.are_materials_named or msgspec.UNSET,
            method=recipe.method,
            settings=recipe.settings,
        )

    def restored(self) -> Recipe:
        return Recipe(
            channels=tuple(one.restored() for one in self.channels),
            active=self.active,
            grid=self.grid,
            materials=tuple(one.restored() for one in self.materials),
            are_materials_named=self.are_materials_named is True,
            method=self.method,
            settings=self.settings,
        )
