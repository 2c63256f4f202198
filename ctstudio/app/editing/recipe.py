"""All that goes into a reconstruction, as plain values that can be compared and stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.choices import make_settings
from ctstudio.app.editing.material_rows import Rows, fitted_materials, is_bundled, row_materials, set_name, set_rows
from ctstudio.app.editing.scan_edits import edited_geometry, edited_grid, typed_reduction
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.common.errors import InputError, require_choice
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.readings import aligned
from ctstudio.core.scan import Scan
from ctstudio.core.volume import QUANTITIES, QUANTITIES_AT_AN_ENERGY
from ctstudio.physics.material import Material
from ctstudio.physics.tissue_classes import DEFAULT_BASIS, DEFAULT_CLASSES, split_classes, split_materials
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.methods import ALL_METHODS, all_options, best_method
from ctstudio.recon.methods.dira import Dira
from ctstudio.recon.settings import Settings
from ctstudio.recon.spectral.settings import Dual, Scans

_PART_NAMES = {
    "source": "scan",
    "geometry": "geometry",
    "reduction": "pixels or views used",
    "corrections": "calibration",
}


@dataclass(frozen=True, kw_only=True)
class ScanInputs:
    """What belongs to one scan. The mappings hold typed text by field name, and are replaced, never changed."""

    source: Source
    geometry: dict[str, str] = field(default_factory=dict)
    reduction: dict[str, str] = field(default_factory=dict)
    beam: BeamDraft
    corrections: Corrections = field(default_factory=Corrections)
    scanner: str = ""  # the profile that the calibration came from or was saved as, until a part is changed


@dataclass(frozen=True, kw_only=True)
class Recipe(ScanInputs):
    """Any text may be bad. Of two scans, the one in hand is the recipe's own, and the other its partner."""

    grid: dict[str, str] = field(default_factory=dict)
    materials: Rows
    method: str = ""  # empty while it follows from whether the beam is known
    settings: dict[str, str] = field(default_factory=dict)
    partner: ScanInputs | None = None
    is_swapped: bool = False  # whether the partner is the first scan, whose grid a dual-energy method uses

    def __post_init__(self) -> None:
        if self.method:
            require_choice(self.method, ALL_METHODS, "method")

    @classmethod
    def of(cls, loaded: LoadedScan) -> "Recipe":
        method, settings = (loaded.demo.method, dict(loaded.demo.settings)) if loaded.demo else ("", {})
        beam, rows = BeamDraft.of(loaded.scan.beam), set_rows("tissues")
        recipe = cls(source=loaded.source, beam=beam, materials=rows, method=method, settings=settings)
        return recipe.with_partner(loaded.partner) if loaded.partner else recipe

    def with_partner(self, loaded: LoadedScan) -> "Recipe":
        if loaded.source == self.source:
            raise InputError("is the scan that is open; choose the one at the other energy", file=loaded.scan.label)
        partner = ScanInputs(source=loaded.source, beam=BeamDraft.of(loaded.scan.beam))
        return replace(self, partner=partner, is_swapped=False, method=self.method * self.is_dual)

    def without_partner(self) -> "Recipe":
        alone = replace(self, partner=None, is_swapped=False, method=self.method * (not self.is_dual))
        return alone if self.settings.get("quantity") in QUANTITIES else alone.with_texts("settings", quantity="")

    def with_source(self, old: Source, new: Source) -> "Recipe":
        if self.partner and self.partner.source == old:
            return replace(self, partner=replace(self.partner, source=new))
        return replace(self, source=new) if self.source == old else self

    def swapped(self) -> "Recipe":
        """The same work, with the other scan in hand."""
        assert self.partner
        return replace(self, **vars(self.partner), partner=self.inputs(), is_swapped=not self.is_swapped)

    def inputs(self) -> ScanInputs:
        return ScanInputs(**{one.name: getattr(self, one.name) for one in fields(ScanInputs)})

    def sides(self) -> list["Recipe"]:
        """This recipe for each scan that its method takes, the first scan first."""
        if not (self.partner and self.is_dual):
            return [self]
        return [self.swapped(), self] if self.is_swapped else [self, self.swapped()]

    @property
    def sources(self) -> list[Source]:
        return [self.source, *([self.partner.source] if self.partner else [])]

    @property
    def is_dual(self) -> bool:
        return issubclass(self.method_type, Dual)

    @property
    def has_beam(self) -> bool:
        return self.beam.source != "unknown"

    @property
    def gives_densities(self) -> bool:
        return (
            self.has_beam
            or self.is_dual
            or bool(self.corrections.water_curve and self.method_type.needs == "water curve")
        )

    @property
    def method_type(self) -> type[Settings]:
        usual = best_method(has_beam=self.has_beam, has_water_curve=bool(self.corrections.water_curve))
        return ALL_METHODS.get(self.method, Dira if self.partner else usual)

    def calibration(self) -> Calibration:
        """What has been measured. A beam that was only described is no part of it."""
        beam = self.beam.beam() if self.beam.calibration else None
        return Calibration(name=self.scanner, beam=beam, corrections=self.corrections)

    def with_texts(self, part: str, **texts: str) -> "Recipe":
        """Set fields of one of the mappings. Empty text returns a field to its default."""
        changed: Any = {name: text for name, text in (getattr(self, part) | texts).items() if text.strip()}
        return replace(self, **{part: changed})

    def setting_names(self) -> set[str]:
        """The typed settings that have a bearing on the chosen method and quantity."""
        names = self.method_type.options_in_effect(self.settings.get("penalty")).keys() - {"materials"}
        if self.settings.get("quantity") not in QUANTITIES_AT_AN_ENERGY:
            names -= {"energy_kev"}
        return names

    def typed_settings(self) -> dict[str, str]:
        names = self.setting_names()
        return {name: self.settings[name] for name in all_options() if name in names and name in self.settings}

    def make_settings(self, **overrides: str) -> Settings:
        typed, chosen = self.typed_settings() | overrides, dict[str, Any]()
        if self.is_dual:
            if own := self.own_mixed_materials():
                chosen["materials"] = own
        elif self.gives_densities:
            if "metal" not in overrides and (metal := self.own_metal()):
                chosen["metal"] = metal
                del typed["metal"]
            if "materials" not in overrides:
                others = tuple(one for one in fitted_materials(self.materials) if one != chosen.get("metal"))
                chosen["materials"] = others if "metal" in chosen else set_name(self.materials) or others
        return make_settings(self.method_type, typed, **chosen)

    def own_metal(self) -> Material | None:
        """The metal, if it names a row of the table and not only of the library."""
        return next(iter(row_materials(self._named_rows(self.settings.get("metal", "")), "metal")), None)

    def own_mixed_materials(self) -> tuple[Material, ...]:
        """Those of the basis and the classes that are rows of the table, and that the library would not give."""
        return row_materials(self._mixed_rows(), "materials")

    def _mixed_rows(self) -> Rows:
        typed = self.typed_settings()
        classes = split_classes(typed.get("classes", DEFAULT_CLASSES))
        names = (
            *split_materials(typed.get("basis", DEFAULT_BASIS)),
            *(name for one in classes for name in one.materials),
        )
        return tuple(row for row in self._named_rows(*names) if not is_bundled(row))

    def _named_rows(self, *names: str) -> Rows:
        wanted = {name.strip().casefold() for name in names} - {""}
        return tuple(row for row in self.materials if row.name.strip().casefold() in wanted)

    def layout(self, whole: Scan) -> tuple[Geometry, Binning, Grid]:
        """The whole detector's geometry, what is kept of it, and the grid. Reads no projections."""
        geometry = aligned(edited_geometry(whole.geometry, self.geometry), self.corrections.alignment)
        reduction, grid = typed_reduction(geometry, self.reduction), whole.grid
        if grid == whole.geometry.default_grid():
            grid = reduction.geometry(geometry).default_grid()
        return geometry, reduction, edited_grid(grid, self.grid)

    def scan(self, whole: Scan) -> Scan:
        """The scan to reconstruct. Reads every projection."""
        return self.layout(whole)[1].scan(self.uncorrected(whole).with_corrections(self.corrections))

    def subject(self, scans: Mapping[Source, LoadedScan]) -> Scan | Scans:
        """What the method is given: one scan, or two."""
        first, *second = (side.scan(scans[side.source].scan) for side in self.sides())
        return (first, second[0]) if second else first

    def uncorrected(self, whole: Scan) -> Scan:
        """The whole detector, with the typed geometry, the beam and the grid."""
        geometry = edited_geometry(whole.geometry, self.geometry)
        return replace(whole, geometry=geometry, grid=self.layout(whole)[2], beam=self.beam.beam())

    def changes_from(self, earlier: "Recipe") -> list[str]:
        """In words, what would make a reconstruction differ."""
        ours, theirs = self._effect(), earlier._effect()
        changed = (name for name in ours if name in theirs and ours[name] != theirs[name])
        return [name.removesuffix("'s scan") for name in changed]

    def _effect(self) -> dict[str, object]:
        effect: dict[str, object] = {}
        for side, whose in zip(self.sides(), ("", "second scan's "), strict=False):
            effect |= {whose + words: getattr(side, part) for part, words in _PART_NAMES.items()}
            effect[f"{whose}spectrum"] = side.beam.in_effect()
        effect |= {"grid": self.grid, "method": self.method_type}
        typed = self.typed_settings()
        if self.is_dual:
            effect["materials"] = [row.cells for row in self._mixed_rows()]
        elif self.gives_densities:
            metal = typed.get("metal", "").strip().casefold()
            effect["materials"] = [row.cells for row in self.materials if row.is_fitted or row.name.casefold() == metal]
        for setting in fields(self.method_type):
            if setting.name != "materials":
                option, text = all_options()[setting.name], typed.get(setting.name)
                try:
                    effect[option.label.lower()] = option.parse(text) if text else setting.default
                except InputError:
                    effect[option.label.lower()] = text
        return effect
