"""A beam as it is typed, which may not be a valid beam yet."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from ctstudio.app.editing.beam_grid import GRID_RATIO, USUAL_GRID_DETAILS, anti_scatter_texts, typed_anti_scatter_grid
from ctstudio.app.editing.beam_options import BEAM_OPTIONS, BOWTIE_OPTIONS, DETECTOR_OPTIONS, THICKEST_MM, TUBE_OPTIONS
from ctstudio.app.editing.choices import parse_options
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context, require_within
from ctstudio.common.number_text import exact_text, parse_number
from ctstudio.core.beam import USUAL_ANODE, Beam, Bowtie, CalibrationRecord, Layer, PhotonSpectrum, Tube
from ctstudio.core.geometry import Geometry
from ctstudio.physics.anti_scatter_grid import require_primary_passes
from ctstudio.physics.half_value_layer import matched_tube
from ctstudio.physics.library import find_material

Pairs = tuple[tuple[str, str], ...]
SourceKind = Literal["unknown", "tube", "table"]
USUAL_BOWTIE_EDGE_MM = 20.0
LEAST_LISTED_SHARE = 1e-6  # of the strongest bin; a filtered tube's softest bins hold next to nothing

_USUAL_DETECTOR = {"weighting": "energy", "scintillator_mm": "0.6"}
NO_RESPONSE = "choose one: does this table hold photons, or the signal that the detector makes of them?"


@dataclass(frozen=True, kw_only=True)
class BeamDraft:
    """A beam as it is typed.

    It holds a tube and a table, each with its own detector, so that choosing one changes nothing of the other.
    """

    source: SourceKind = "unknown"
    fields: dict[str, str] = field(default_factory=lambda: {"anode_deg": "12"})  # of the tube, bowtie and grid
    filters: Pairs = (("Al", "6"),)  # material, mm
    is_filtration_known: bool = True  # if it is not, the filters are kept here but are not used
    tube_detector: dict[str, str] = field(default_factory=_USUAL_DETECTOR.copy)
    table: Pairs = ()  # keV, photons
    table_detector: dict[str, str] = field(default_factory=_USUAL_DETECTOR.copy)
    table_calibration: CalibrationRecord | None = None
    bowtie_mm: tuple[float, ...] = ()  # for each column of the whole detector

    @classmethod
    def of(cls, beam: Beam | None) -> "BeamDraft":
        if beam is None:
            return cls()
        detector, draft = _USUAL_DETECTOR | {"weighting": beam.weighting}, cls()
        if beam.bin_kev:
            detector["bin_kev"] = " ".join(map(exact_text, beam.bin_kev))
        if beam.scatter_fraction:
            detector["scatter_fraction"] = exact_text(beam.scatter_fraction)
        if layer := beam.scintillator:
            detector |= {"scintillator": layer.material, "scintillator_mm": exact_text(layer.thickness_mm)}
        if bowtie := beam.bowtie:
            draft = replace(draft.with_fields(bowtie=bowtie.material), bowtie_mm=tuple(bowtie.thickness_mm.tolist()))
        if grid := beam.anti_scatter_grid:
            draft = draft.with_fields(**anti_scatter_texts(grid))
        if isinstance(source := beam.source, Tube):
            filters = tuple((layer.material, exact_text(layer.thickness_mm)) for layer in source.filters)
            draft = draft.with_fields(kvp=exact_text(source.kvp), anode_deg=exact_text(source.anode_deg))
            draft = draft.with_fields(anode="" if source.anode == USUAL_ANODE else source.anode)
            if source.is_filtration_known:
                return replace(draft, source="tube", filters=filters, tube_detector=detector)
            return replace(draft, source="tube", is_filtration_known=False, tube_detector=detector)
        draft = draft.with_fields(kvp=str(math.ceil(beam.highest_kev))).with_table(source)
        if not beam.calibration:  # whose scatter fraction has no meaning without its record
            usual = {"weighting": "counting" if beam.bin_kev else "energy"}
            draft = replace(draft, tube_detector=detector | usual if beam.weighting == "included" else detector)
        return replace(draft, table_detector=detector, table_calibration=beam.calibration)

    @property
    def detector(self) -> dict[str, str]:
        return self.table_detector if self.source == "table" else self.tube_detector

    @property
    def calibration(self) -> CalibrationRecord | None:
        return self.table_calibration if self.source == "table" else None

    @property
    def stated_filters(self) -> Pairs | None:
        """The tube's filters, or None if they are unknown."""
        return self.filters if self.is_filtration_known else None

    @property
    def is_matched(self) -> bool:
        """Whether aluminium is added to the tube until it has a measured half-value layer."""
        return self.source == "tube" and "half_value_layer_mm" in self.fields

    @property
    def has_anti_scatter_grid(self) -> bool:
        return GRID_RATIO in self.fields

    def with_fields(self, **texts: str) -> "BeamDraft":
        """Set fields of `BEAM_OPTIONS`; those of the detector, for the present source."""
        typed = {name: text for name, text in (self.fields | self.detector | texts).items() if text}
        detector = {name: typed.pop(name) for name in DETECTOR_OPTIONS if name in typed}
        if self.source == "table":
            return replace(self, fields=typed, table_detector=detector)
        return replace(self, fields=typed, tube_detector=detector)

    def with_table(self, spectrum: PhotonSpectrum) -> "BeamDraft":
        """Nothing in a table says whether it includes the detector's response, so that is left to be chosen."""
        pairs = tuple(zip(map(exact_text, spectrum.energies_kev), map(exact_text, spectrum.photons), strict=True))
        detector = self.tube_detector if self.calibration else self.detector
        draft = replace(self, source="table", table=pairs, table_detector=detector, table_calibration=None)
        return draft.with_fields(weighting="")

    def with_source(self, source: SourceKind, present: PhotonSpectrum | None = None) -> "BeamDraft":
        """An empty table starts as the `present` spectrum, with the tube's detector."""
        if source == "table" and not self.table and present:
            return replace(self.with_table(without_empty_start(present)), table_detector=self.tube_detector)
        return replace(self, source=source)

    def with_bowtie_for(self, geometry: Geometry) -> "BeamDraft":
        """A bowtie with no profile yet gets a parabola about the central ray."""
        if self.bowtie_mm:
            return self
        squares = geometry.column_centres_mm.mean(axis=0) ** 2
        shares = (squares - squares.min()) / (np.ptp(squares) or 1.0)
        return replace(self, bowtie_mm=tuple((USUAL_BOWTIE_EDGE_MM * shares).tolist()))

    def with_bowtie_profile(self, thickness_mm: Floats, columns: int) -> "BeamDraft":
        if thickness_mm.size != columns:
            raise InputError(f"has {thickness_mm.size} values for {columns} detector columns")
        bowtie = Bowtie(material=self.fields.get("bowtie", "Al"), thickness_mm=thickness_mm)
        draft = self.with_fields(bowtie=bowtie.material, bowtie_centre_mm="", bowtie_edge_mm="")
        return replace(draft, bowtie_mm=tuple(thickness_mm.tolist()))

    def bowtie_texts(self) -> dict[str, str]:
        """The profile's own ends, which the typed ones stretch."""
        profile_mm = self.bowtie_mm or (0.0,)
        return {
            "bowtie_centre_mm": f"{round(min(profile_mm), 2):g}",
            "bowtie_edge_mm": f"{round(max(profile_mm), 2):g}",
        }

    def in_effect(self) -> object:
        """Equal for two drafts of the same beam, whatever else they hold."""
        if self.source == "unknown":
            return None
        unused = {*(TUBE_OPTIONS if self.source == "table" else ())}
        unused |= set() if "scintillator" in self.detector else {"scintillator_mm"}
        unused |= set() if self.has_anti_scatter_grid else set(USUAL_GRID_DETAILS)
        typed = {name: text for name, text in self._typed.items() if name not in unused}
        rows = self.table if self.source == "table" else self.stated_filters
        return self.source, typed, rows, "bowtie" in typed and self.bowtie_mm, self.calibration

    def beam(self) -> Beam | None:
        if self.source == "unknown":
            return None
        with error_context(section="spectrum"):
            source = self._tube() if self.source == "tube" else self._spectrum()
            values, scintillator, bowtie = parse_options(DETECTOR_OPTIONS, self.detector), None, None
            if "weighting" not in values:
                raise InputError(NO_RESPONSE, field="weighting")
            if "scintillator" in values:
                scintillator = Layer(
                    material=self._material("scintillator"), thickness_mm=self._number("scintillator_mm")
                )
            if "bowtie" in self.fields:
                bowtie = Bowtie(material=self._material("bowtie"), thickness_mm=self._stretched_bowtie_mm())
            if isinstance(source, Tube) and self.is_matched:
                source = matched_tube(source, bowtie, self._number("half_value_layer_mm"))
            beam = Beam(
                source=source,
                weighting=values["weighting"],
                scintillator=scintillator,
                bowtie=bowtie,
                scatter_fraction=values.get("scatter_fraction", 0.0),
                calibration=self.calibration,
                bin_kev=values.get("bin_kev"),
                anti_scatter_grid=typed_anti_scatter_grid(self.fields),
            )
            if beam.anti_scatter_grid:
                require_primary_passes(beam.anti_scatter_grid, beam.highest_kev)
            return beam

    @property
    def _typed(self) -> dict[str, str]:
        return self.fields | self.detector

    def _stretched_bowtie_mm(self) -> Floats:
        profile_mm, ends = np.array(self.bowtie_mm or [0.0]), parse_options(BOWTIE_OPTIONS, self.fields)
        if len(ends) == 1:
            return profile_mm
        least_mm, most_mm = ends.get("bowtie_centre_mm", profile_mm.min()), ends.get("bowtie_edge_mm", profile_mm.max())
        if most_mm < least_mm:
            raise InputError("cannot be less than at the centre", field="bowtie_edge_mm")
        return least_mm + (most_mm - least_mm) * (profile_mm - profile_mm.min()) / (np.ptp(profile_mm) or 1.0)

    def _tube(self) -> Tube:
        filters = self.stated_filters or ()
        _require_sound("filters", filter_problems(filters))
        return Tube(
            kvp=self._number("kvp"),
            anode=self.fields.get("anode", USUAL_ANODE),
            anode_deg=self._number("anode_deg"),
            filters=tuple(Layer(material=name, thickness_mm=parse_number(mm)) for name, mm in filters),
            is_filtration_known=self.is_filtration_known,
        )

    def _spectrum(self) -> PhotonSpectrum:
        _require_sound("table", table_problems(self.table))
        if not self.table:
            raise InputError("the table is empty; import one, or add rows")
        energies_kev, photons = np.array([list(map(parse_number, pair)) for pair in self.table]).T
        return PhotonSpectrum(energies_kev=energies_kev, photons=photons)

    def _number(self, name: str) -> float:
        with error_context(field=name):
            value = parse_number(self._typed.get(name, ""))
            BEAM_OPTIONS[name].check(value, name)
            return value

    def _material(self, name: str) -> str:
        with error_context(field=name):
            find_material(self._typed[name])
            return self._typed[name]


def without_empty_start(spectrum: PhotonSpectrum) -> PhotonSpectrum:
    first = int(np.argmax(spectrum.photons >= LEAST_LISTED_SHARE * spectrum.photons.max()))
    return PhotonSpectrum(energies_kev=spectrum.energies_kev[first:], photons=spectrum.photons[first:])


def check_voltage(own: Beam | None, used: Beam | None) -> list[str]:
    """A warning if the beam in use is of another protocol than the scan's own."""
    if not (own and used):
        return []
    if own.bin_kev and own.bin_kev != used.bin_kev and not used.calibration:
        stated = f"The scan states an energy bin of {own.bin_kev[0]:g} to {own.bin_kev[1]:g} keV, which is not in use."
        return [f"{stated} If the scan's file is right, densities are wrong."]
    # A spectrum that was measured in a bin ends with that bin, and was checked when it was applied.
    if (own.bin_kev and used.calibration) or not own.contradicts(used.highest_kev):
        return []
    reaches = f"The spectrum reaches {used.highest_kev:.0f} keV, and the scan's own {own.highest_kev:.0f} keV."
    return [f"{reaches} If the scan's file is right, densities are wrong."]


def filter_problems(filters: Pairs) -> dict[tuple[int, int], str]:
    """Why cells are bad, by row and column."""
    problems = {}
    for row, (material, thickness) in enumerate(filters):
        try:
            find_material(material)
        except InputError as error:
            problems[row, 0] = error.cause
        if cause := _number_problem(thickness, THICKEST_MM):
            problems[row, 1] = cause
    return problems


@lru_cache(maxsize=4)
def table_problems(table: Pairs) -> dict[tuple[int, int], str]:
    causes = {
        (row, at): _number_problem(text, np.inf) for row, pair in enumerate(table) for at, text in enumerate(pair)
    }
    return {cell: cause for cell, cause in causes.items() if cause}


def _number_problem(text: str, largest: float) -> str:
    try:
        if (value := parse_number(text)) < 0:
            return "cannot be negative"
        require_within(value, 0, largest, "")
    except InputError as error:
        return error.cause
    return ""


def _require_sound(name: str, problems: dict[tuple[int, int], str]) -> None:
    for (row, _), cause in problems.items():
        raise InputError(f"row {row + 1}: {cause}", field=name)
