"""All that goes into a reconstruction, as plain values that can be compared and stored."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from ctstudio.data.corrections import Calibration, Corrections
from ctstudio.data.errors import InputError, require_choice
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid
from ctstudio.data.readings import aligned
from ctstudio.data.scan import Scan
from ctstudio.data.volume import QUANTITIES_AT_AN_ENERGY
from ctstudio.physics.material import Material
from ctstudio.reconstruction.methods import METHODS, all_options, best_method
from ctstudio.reconstruction.reduction import Reduction
from ctstudio.reconstruction.settings import Settings
from ctstudio.session.beam_draft import BeamDraft
from ctstudio.session.choices import make_settings
from ctstudio.session.material_rows import Rows, fitted_materials, set_name, set_rows
from ctstudio.session.scan_edits import edited_geometry, edited_grid, typed_reduction
from ctstudio.session.source import LoadedScan, Source

_PART_NAMES = {
    "source": "scan",
    "geometry": "geometry",
    "reduction": "pixels or views used",
    "grid": "grid",
    "corrections": "calibration",
}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The mappings hold typed text by field name, and are replaced, never changed. Any text may be bad."""

    source: Source
    geometry: dict[str, str] = field(default_factory=dict)
    reduction: dict[str, str] = field(default_factory=dict)
    grid: dict[str, str] = field(default_factory=dict)
    beam: BeamDraft
    materials: Rows
    method: str = ""  # empty while it follows from whether the beam is known
    settings: dict[str, str] = field(default_factory=dict)
    corrections: Corrections = field(default_factory=Corrections)
    scanner: str = ""  # the profile that the calibration came from or was saved as, until a part is changed

    def __post_init__(self) -> None:
        if self.method:
            require_choice(self.method, METHODS, "method")

    @classmethod
    def of(cls, loaded: LoadedScan) -> "Recipe":
        settings = dict(loaded.demo.settings) if loaded.demo else {}
        return cls(
            source=loaded.source, beam=BeamDraft.of(loaded.scan.beam), materials=set_rows("tissues"), settings=settings
        )

    @property
    def has_beam(self) -> bool:
        return self.beam.source != "unknown"

    @property
    def gives_densities(self) -> bool:
        return self.has_beam or bool(self.corrections.water_curve and self.method_type._needs == "water curve")

    @property
    def method_type(self) -> type[Settings]:
        usual = best_method(has_beam=self.has_beam, has_water_curve=bool(self.corrections.water_curve))
        return METHODS.get(self.method, usual)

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
        if self.gives_densities:
            if "metal" not in overrides and (metal := self.own_metal()):
                chosen["metal"] = metal
                del typed["metal"]
            if "materials" not in overrides:
                others = tuple(one for one in fitted_materials(self.materials) if one != chosen.get("metal"))
                chosen["materials"] = others if "metal" in chosen else set_name(self.materials) or others
        return make_settings(self.method_type, typed, **chosen)

    def own_metal(self) -> Material | None:
        """The metal, if it names a row of the table and not only of the library."""
        wanted = self.settings.get("metal", "").strip().casefold()
        for row in self.materials:
            if wanted and row.name.strip().casefold() == wanted:
                if row.problems:
                    raise InputError(f"the row of {row.name} among the materials is not valid", field="metal")
                return row.material
        return None

    def layout(self, whole: Scan) -> tuple[Geometry, Reduction, Grid]:
        """The whole detector's geometry, what is kept of it, and the grid. Reads no projections."""
        geometry = aligned(edited_geometry(whole.geometry, self.geometry), self.corrections.alignment)
        reduction, grid = typed_reduction(geometry, self.reduction), whole.grid
        if grid == whole.geometry.default_grid():
            grid = reduction.geometry(geometry).default_grid()
        return geometry, reduction, edited_grid(grid, self.grid)

    def scan(self, whole: Scan) -> Scan:
        """The scan to reconstruct. Reads every projection."""
        return self.layout(whole)[1].scan(self.uncorrected(whole).with_corrections(self.corrections))

    def uncorrected(self, whole: Scan) -> Scan:
        """The whole detector, with the typed geometry, the beam and the grid."""
        geometry = edited_geometry(whole.geometry, self.geometry)
        return replace(whole, geometry=geometry, grid=self.layout(whole)[2], beam=self.beam.beam())

    def changes_from(self, earlier: "Recipe") -> list[str]:
        """In words, what would make a reconstruction differ."""
        ours, theirs = self._effect(), earlier._effect()
        return [name for name in ours if name in theirs and ours[name] != theirs[name]]

    def _effect(self) -> dict[str, object]:
        effect: dict[str, object] = {words: getattr(self, part) for part, words in _PART_NAMES.items()}
        effect |= {"spectrum": self.beam.in_effect(), "method": self.method_type}
        typed = self.typed_settings()
        if self.gives_densities:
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
