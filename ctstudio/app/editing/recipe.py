"""All that goes into a reconstruction, as plain values that can be compared and stored."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ctstudio.app.editing.answers import open_warnings
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.choices import make_settings
from ctstudio.app.editing.material_rows import Rows, fitted_materials, is_bundled, row_materials, set_name, set_rows
from ctstudio.app.editing.reading_edits import edited_readings, typed_readings
from ctstudio.app.editing.scan_edits import Typed, edited_geometry, edited_grid, typed_reduction
from ctstudio.app.editing.source import LoadedScan, Source
from ctstudio.common.errors import InputError, require_choice, require_within
from ctstudio.common.limits import MOST_SCANS
from ctstudio.core.corrections import Calibration, Corrections
from ctstudio.core.frame_of_reference import orbit_origin
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.part_record import PartRecord
from ctstudio.core.readings import aligned
from ctstudio.core.scan import Scan
from ctstudio.core.volume import QUANTITIES, QUANTITIES_AT_AN_ENERGY
from ctstudio.physics.material import Material
from ctstudio.physics.tissue_classes import DEFAULT_BASIS, DEFAULT_CLASSES, split_classes, split_materials
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.methods import ALL_METHODS, all_options, best_method
from ctstudio.recon.methods.dira import Dira
from ctstudio.recon.methods.one_step import OneStep
from ctstudio.recon.settings import DEFAULT_MATERIALS, METAL_PRESETS, SWITCH_ON, Scans, Settings
from ctstudio.recon.spectral.settings import Dual

_PART_NAMES = {
    "source": "scan",
    "patient_position": "patient's position",
    "readings": "air level or values",
    "geometry": "geometry",
    "reduction": "pixels or views used",
    "corrections": "calibration",
}
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")


@dataclass(frozen=True, kw_only=True)
class ScanInputs:
    """One energy channel: a scan, with its own edits, spectrum and calibration.

    The mappings hold typed text by field name. They are replaced, and never changed.
    """

    source: Source
    readings: dict[str, str] = field(default_factory=dict)
    geometry: dict[str, str] = field(default_factory=dict)
    reduction: dict[str, str] = field(default_factory=dict)
    patient_position: str = ""  # in place of the one that the scan states
    beam: BeamDraft
    corrections: Corrections = field(default_factory=Corrections)
    scanner: str = ""  # the profile that the calibration came from or was saved as, until a part is changed
    records: dict[str, PartRecord] = field(default_factory=dict)  # of the calibration's parts; they bear on no result

    @classmethod
    def of(cls, loaded: LoadedScan) -> "ScanInputs":
        return cls(source=loaded.source, beam=BeamDraft.of(loaded.scan.beam))

    def positioned(self, whole: Scan) -> Scan:
        return whole.with_position(self.patient_position or whole.patient_position)

    def layout(self, whole: Scan, typed_grid: Typed) -> tuple[Geometry, Binning, Grid]:
        """The whole detector's geometry, what is kept of it, and the grid. Reads no projections."""
        typed_readings(whole, self.readings)
        geometry = aligned(edited_geometry(whole.geometry, self.geometry), self.corrections.alignment)
        reduction, grid = typed_reduction(geometry, self.reduction), whole.scanner_grid
        if grid == whole.geometry.default_grid():
            grid = reduction.geometry(geometry).default_grid()
        return geometry, reduction, edited_grid(self.positioned(whole).to_patient_axes.grid(grid), typed_grid)

    def uncorrected(self, whole: Scan, typed_grid: Typed) -> Scan:
        """The whole detector, with the typed readings and geometry, the beam and the grid."""
        geometry, grid = edited_geometry(whole.geometry, self.geometry), self.layout(whole, typed_grid)[2]
        whole, beam = edited_readings(whole, self.readings), self.beam.beam()
        warnings = open_warnings(whole, geometry, self.geometry, beam, self.patient_position)
        scan = replace(self.positioned(whole), geometry=geometry, grid=grid, beam=beam, warnings=warnings)
        if scan.identity and orbit_origin(geometry) != orbit_origin(whole.geometry):  # which moves it out of its frame
            return replace(scan, identity=scan.identity.without_frame())
        return scan

    def scan(self, whole: Scan, typed_grid: Typed) -> Scan:
        """The scan to reconstruct. Reads every projection."""
        corrected = self.uncorrected(whole, typed_grid).with_corrections(self.corrections)
        return self.layout(whole, typed_grid)[1].scan(corrected)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The inputs of a reconstruction: one or more scans of an object, a grid, materials and a method.

    Any text may be bad. The active channel is the one that is being edited, and that a method for one scan takes.
    A method for several takes them all, and reconstructs on the grid of the first.
    """

    channels: tuple[ScanInputs, ...]
    active: int = 0
    grid: dict[str, str] = field(default_factory=dict)
    materials: Rows
    are_materials_named: bool = False  # whether the user has chosen them, which tells tissues from the default
    method: str = ""  # empty while it follows from the number of scans, and from whether the beam is known
    settings: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not 1 <= len(self.channels) <= MOST_SCANS:
            raise InputError(f"must be 1 to {MOST_SCANS}, and there are {len(self.channels)}", field="scans")
        require_within(self.active, 0, len(self.channels) - 1, "active")
        if self.method:
            require_choice(self.method, ALL_METHODS, "method")

    @classmethod
    def of(cls, loaded: LoadedScan) -> "Recipe":
        method, settings = (loaded.demo.method, dict(loaded.demo.settings)) if loaded.demo else ("", {})
        channels = tuple(map(ScanInputs.of, (loaded, *loaded.companions)))
        return cls(channels=channels, materials=set_rows("tissues"), method=method, settings=settings)

    @property
    def channel(self) -> ScanInputs:
        """The active one. The seven properties below are its fields."""
        return self.channels[self.active]

    @property
    def source(self) -> Source:
        return self.channel.source

    @property
    def readings(self) -> dict[str, str]:
        return self.channel.readings

    @property
    def geometry(self) -> dict[str, str]:
        return self.channel.geometry

    @property
    def reduction(self) -> dict[str, str]:
        return self.channel.reduction

    @property
    def beam(self) -> BeamDraft:
        return self.channel.beam

    @property
    def corrections(self) -> Corrections:
        return self.channel.corrections

    @property
    def scanner(self) -> str:
        return self.channel.scanner

    @property
    def sources(self) -> list[Source]:
        return [one.source for one in self.channels]

    @property
    def has_several_scans(self) -> bool:
        return len(self.channels) > 1

    @property
    def used_channels(self) -> tuple[ScanInputs, ...]:
        """Those that the method is given."""
        return self.channels if self.is_dual else (self.channel,)

    def activated(self, index: int) -> "Recipe":
        return replace(self, active=index)

    def as_run(self) -> "Recipe":
        """With the channel active on whose grid the result will be."""
        return self.activated(0) if self.is_dual else self

    def with_only(self, channel: ScanInputs) -> "Recipe":
        return replace(self, channels=(channel,), active=0)

    def with_active(self, **parts: Any) -> "Recipe":
        """Replace fields of the active channel."""
        channels = list(self.channels)
        channels[self.active] = replace(self.channel, **parts)
        return replace(self, channels=tuple(channels))

    def without_records(self) -> "Recipe":
        return replace(self, channels=tuple(replace(one, records={}) for one in self.channels))

    def with_position(self, patient_position: str) -> "Recipe":
        """Set it for every scan, since all are of one object. Empty text goes back to what each states."""
        return replace(self, channels=tuple(replace(one, patient_position=patient_position) for one in self.channels))

    def with_channel(self, added: ScanInputs) -> "Recipe":
        """Add a scan at the end. A method that cannot take all the scans gives way to the default."""
        if added.source in self.sources:
            raise InputError("is open already; choose a scan at another energy", file=added.source.path)
        channels = (*self.channels, added)
        method = self.method if len(channels) in self.method_type.scan_counts else ""
        return replace(self, channels=channels, method=method)

    def without_channel(self, index: int) -> "Recipe":
        """Remove a scan. What the remaining scans cannot give goes back to its default."""
        channels = self.channels[:index] + self.channels[index + 1 :]
        active = self.active if self.active < index else max(self.active - 1, 0)
        is_kept = not self.is_dual or len(channels) in self.method_type.scan_counts
        fewer = replace(self, channels=channels, active=active, method=self.method if is_kept else "")
        if fewer.has_several_scans or self.settings.get("quantity") in QUANTITIES:
            return fewer
        return fewer.with_texts("settings", quantity="")

    def with_source(self, old: Source, new: Source) -> "Recipe":
        channels = (replace(one, source=new) if one.source == old else one for one in self.channels)
        return replace(self, channels=tuple(channels))

    def offered_methods(self) -> list[str]:
        """The methods for one scan, which take the active one, and those that take all the scans."""
        counts = {1, len(self.channels)}
        return [name for name, method in ALL_METHODS.items() if counts & set(method.scan_counts)]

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
        if self.method:
            return ALL_METHODS[self.method]
        if self.has_several_scans:
            return Dira if len(self.channels) in Dira.scan_counts else OneStep
        return best_method(has_beam=self.has_beam, has_water_curve=bool(self.corrections.water_curve))

    @property
    def named_metal(self) -> str:
        """The metal as it is typed, unless that is one of the words that name no material."""
        text = self.settings.get("metal", "").strip()
        return "" if text.lower() in METAL_PRESETS else text

    def is_on(self, switch: str) -> bool:
        return self.settings.get(switch, "").strip().lower() == SWITCH_ON

    def calibration(self) -> Calibration:
        """What has been measured. A beam that was only described is no part of it."""
        beam = self.beam.beam() if self.beam.calibration else None
        return Calibration(name=self.scanner, beam=beam, corrections=self.corrections, records=self.channel.records)

    def with_texts(self, part: str, **texts: str) -> "Recipe":
        """Set fields of one of the mappings. Empty text returns a field to its default."""
        changed: Any = {name: text for name, text in (getattr(self, part) | texts).items() if text.strip()}
        return self.with_active(**{part: changed}) if part in _PART_NAMES else replace(self, **{part: changed})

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
                named = others if "metal" in chosen else set_name(self.materials) or others
                is_default = named == DEFAULT_MATERIALS and not self.are_materials_named
                chosen["materials"] = DEFAULT_MATERIALS if is_default else named
        return make_settings(self.method_type, typed, **chosen)

    def own_metal(self) -> Material | None:
        """The metal, if it names a row of the table and not only of the library."""
        return next(iter(row_materials(self._named_rows(self.named_metal), "metal")), None)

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
        """That of the active channel, on the typed grid."""
        return self.channel.layout(whole, self.grid)

    def scan(self, whole: Scan) -> Scan:
        """The active channel's scan, ready to reconstruct. Reads every projection."""
        return self.channel.scan(whole, self.grid)

    def subject(self, scans: Mapping[Source, LoadedScan]) -> Scan | Scans:
        """What the method is given: one scan, or several."""
        used = tuple(one.scan(scans[one.source].scan, self.grid) for one in self.used_channels)
        return used if len(used) > 1 else used[0]

    def changes_from(self, earlier: "Recipe") -> list[str]:
        """In words, what would make a reconstruction differ."""
        ours, theirs = self.effect(), earlier.effect()
        changed = (name for name in ours if name in theirs and ours[name] != theirs[name])
        return [name.removesuffix("'s scan") for name in changed]

    def effect(self) -> dict[str, object]:
        """Each thing that has a bearing on the result, by its name in words."""
        effect: dict[str, object] = {}
        for at, channel in enumerate(self.used_channels):
            whose = f"{ORDINALS[at]} scan's " if at else ""
            effect |= {whose + words: getattr(channel, part) for part, words in _PART_NAMES.items()}
            effect[f"{whose}spectrum"] = channel.beam.in_effect()
        effect |= {"grid": self.grid, "method": self.method_type}
        typed = self.typed_settings()
        if self.is_dual:
            effect["number of scans"] = len(self.channels)
            effect["materials"] = [row.cells for row in self._mixed_rows()]
        elif self.gives_densities:
            metal = self.named_metal.casefold()
            effect["materials"] = [row.cells for row in self.materials if row.is_fitted or row.name.casefold() == metal]
        for setting in fields(self.method_type):
            if setting.name != "materials":
                option, text = all_options()[setting.name], typed.get(setting.name)
                try:
                    effect[option.label.lower()] = option.parse(text) if text else setting.default
                except InputError:
                    effect[option.label.lower()] = text
        return effect
