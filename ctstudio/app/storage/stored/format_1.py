"""The structures in which format 1 differs from format 2, each with its upgrade.

Format 1 holds one scan or two. A recipe has the fields of the active scan itself, and the other scan as its `partner`.
"""

import msgspec

from ctstudio.app.storage.stored.corrections import StoredCorrections
from ctstudio.app.storage.stored.index import SessionIndex, StoredImport, StoredResult, StoredVolume
from ctstudio.app.storage.stored.materials import StoredDecomposition, StoredMaterial, StoredTissueClass
from ctstudio.app.storage.stored.qa import StoredQa
from ctstudio.app.storage.stored.recipes import (
    StoredBeamDraft,
    StoredChannel,
    StoredMaterialRow,
    StoredRecipe,
    StoredSource,
)
from ctstudio.app.storage.stored.records import StoredEpoch, StoredRecord
from ctstudio.app.storage.stored.regions import StoredGrid, StoredLine, StoredRoi


class Format1Recipe(msgspec.Struct, kw_only=True):
    """The inputs of a reconstruction."""

    source: StoredSource
    geometry: dict[str, str] = {}
    reduction: dict[str, str] = {}
    beam: StoredBeamDraft
    corrections: StoredCorrections = msgspec.field(default_factory=StoredCorrections)
    scanner: str = ""
    grid: dict[str, str] = {}
    materials: tuple[StoredMaterialRow, ...]
    method: str = ""
    settings: dict[str, str] = {}
    partner: StoredChannel | None = None
    is_swapped: bool = False  # whether the partner is the first scan

    def upgraded(self) -> StoredRecipe:
        own = StoredChannel(
            source=self.source,
            geometry=self.geometry,
            reduction=self.reduction,
            beam=self.beam,
            corrections=self.corrections,
            scanner=self.scanner,
        )
        channels = [self.partner] if self.partner else []
        active = len(channels) if self.is_swapped else 0
        channels.insert(active, own)
        return StoredRecipe(
            channels=tuple(channels),
            active=active,
            grid=self.grid,
            materials=self.materials,
            method=self.method,
            settings=self.settings,
        )


class Format1Record(msgspec.Struct, kw_only=True):
    """A run, with the recipe that it was made from."""

    key: str
    name: str
    recipe: Format1Recipe
    is_truth: bool = False
    is_complete: bool = True
    epochs: tuple[StoredEpoch, ...] = ()
    errors: dict[str, float] = {}
    seconds: float = 0.0
    made: str = ""
    made_by: str = ""
    continues: str = ""
    sweep: str = ""

    def upgraded(self) -> StoredRecord:
        return StoredRecord(
            key=self.key,
            name=self.name,
            recipe=self.recipe.upgraded(),
            is_truth=self.is_truth,
            is_complete=self.is_complete,
            epochs=self.epochs,
            errors=self.errors,
            seconds=self.seconds,
            made=self.made,
            made_by=self.made_by,
            continues=self.continues,
            sweep=self.sweep,
        )


class Format1Decomposition(msgspec.Struct, kw_only=True):
    """How a dual-energy result is split into materials."""

    energies_kev: tuple[float, float]
    classes: tuple[StoredTissueClass, ...]
    basis: tuple[StoredMaterial, ...] = ()

    def upgraded(self) -> StoredDecomposition:
        return StoredDecomposition(energies_kev=self.energies_kev, classes=self.classes, basis=self.basis)


class Format1Volume(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """The fields that results and imported volumes share."""

    grid: StoredGrid
    quantity: str
    energy_kev: float | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    decomposition: Format1Decomposition | None = None

    def upgraded_volume(self, acquired: str = "") -> StoredVolume:
        return StoredVolume(
            grid=self.grid,
            quantity=self.quantity,
            energy_kev=self.energy_kev,
            notes=self.notes,
            warnings=self.warnings,
            acquired=acquired,
            decomposition=self.decomposition.upgraded() if self.decomposition else None,
        )


class Format1Result(Format1Volume, kw_only=True):
    """A volume that was reconstructed in the session, or a truth."""

    record: Format1Record

    def upgraded(self) -> StoredResult:
        return StoredResult(record=self.record.upgraded(), volume=self.upgraded_volume())


class Format1Import(Format1Volume, kw_only=True):
    """A volume that was added to the session."""

    key: str
    name: str
    acquired: str

    def upgraded(self) -> StoredImport:
        return StoredImport(key=self.key, name=self.name, volume=self.upgraded_volume(self.acquired))


class Format1SessionIndex(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """All of a session but its arrays."""

    format: int
    relative_scan_path: str
    recipe: Format1Recipe | None
    results: tuple[Format1Result, ...]
    rois: tuple[StoredRoi, ...]
    profile: StoredLine | None
    imports: tuple[Format1Import, ...] = ()
    qa: StoredQa = msgspec.field(default_factory=StoredQa)
    relative_partner_path: str = ""

    def upgraded(self) -> SessionIndex:
        recipe, paths = None, []
        if self.recipe:
            recipe = self.recipe.upgraded()
            paths = [self.relative_partner_path] if self.recipe.partner else []
            paths.insert(recipe.active, self.relative_scan_path)
        return SessionIndex(
            format=2,
            relative_scan_paths=tuple(paths),
            recipe=recipe,
            results=tuple(one.upgraded() for one in self.results),
            imports=tuple(one.upgraded() for one in self.imports),
            rois=self.rois,
            profile=self.profile,
            qa=self.qa,
        )
