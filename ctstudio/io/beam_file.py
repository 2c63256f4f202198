"""A beam in TOML: a scan's ``[spectrum]`` table, which a calibration has too."""

from collections import defaultdict
from dataclasses import asdict, fields, replace
from typing import Any

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.beam import USUAL_ANODE, AntiScatterGrid, Beam, Bowtie, Layer, PhotonSpectrum, Tube
from ctstudio.io.common.toml_section import TomlSection
from ctstudio.io.spectrum_table import open_spectrum
from ctstudio.physics.anti_scatter_grid import require_primary_passes
from ctstudio.physics.half_value_layer import matched_tube
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import detected_spectrum

_SOURCES = {
    "file": ("file",),
    "kvp": ("kvp", "anode", "anode_deg", "filters_mm", "half_value_layer_mm"),
    "photons": ("energies_keV", "photons"),
}
GRID_KEY = "anti_scatter_grid"
_SOURCE_KEYS = tuple(key for keys in _SOURCES.values() for key in keys)
_SPECTRUM_KEYS = (*_SOURCE_KEYS, "weighting", "scintillator", "bowtie", "scatter_fraction", "bin_kev", GRID_KEY)
_LAYER_KEYS = ("material", "thickness_mm")


def read_beam(top: TomlSection) -> Beam:
    """Read the ``[spectrum]`` table of a file."""
    section = top.section("spectrum", _SPECTRUM_KEYS)
    tube_weighting = "counting" if "bin_kev" in section else "energy"
    with error_context(section="spectrum"):
        beam = Beam(
            source=_read_source(section),
            weighting=section.choice("weighting", tube_weighting if "kvp" in section else None),
            scintillator=_read_scintillator(section) if "scintillator" in section else None,
            bowtie=_read_bowtie(section) if "bowtie" in section else None,
            scatter_fraction=section.number("scatter_fraction", 0.0),
            bin_kev=tuple(section.numbers("bin_kev").tolist()) if "bin_kev" in section else None,
            anti_scatter_grid=_read_grid(section) if GRID_KEY in section else None,
        )
        if isinstance(beam.source, Tube) and "half_value_layer_mm" in section:
            beam = replace(beam, source=matched_tube(beam.source, beam.bowtie, section.number("half_value_layer_mm")))
        if beam.anti_scatter_grid:
            require_primary_passes(beam.anti_scatter_grid, beam.highest_kev)
    if beam.bin_kev:
        detected_spectrum(beam)  # refuses a bin that the filters leave empty
    return beam


def beam_table(beam: Beam) -> dict[str, Any]:
    """The ``[spectrum]`` table that `read_beam` would turn back into `beam`."""
    table: dict[str, Any] = {"weighting": beam.weighting, "scatter_fraction": beam.scatter_fraction}
    if isinstance(source := beam.source, Tube):
        filters_mm: dict[str, float] = defaultdict(float)
        for layer in source.filters:
            filters_mm[layer.material] += layer.thickness_mm
        table |= {"kvp": source.kvp, "anode_deg": source.anode_deg}
        if source.anode != USUAL_ANODE:
            table["anode"] = source.anode
        if source.is_filtration_known:
            table["filters_mm"] = filters_mm
    else:
        table |= {"energies_keV": source.energies_kev.tolist(), "photons": source.photons.tolist()}
    if beam.bin_kev:
        table["bin_kev"] = list(beam.bin_kev)
    if beam.scintillator:
        table["scintillator"] = asdict(beam.scintillator)
    if beam.bowtie:
        table["bowtie"] = {"material": beam.bowtie.material, "thickness_mm": beam.bowtie.thickness_mm.tolist()}
    if beam.anti_scatter_grid:
        table[GRID_KEY] = asdict(beam.anti_scatter_grid)
    return table


def _read_source(section: TomlSection) -> Tube | PhotonSpectrum:
    kinds = [kind for kind, keys in _SOURCES.items() if any(key in section for key in keys)]
    if len(kinds) != 1:
        raise InputError("needs just one of: 'file'; 'kvp' with its anode and filters; 'energies_keV' with 'photons'")
    if kinds == ["file"]:
        return open_spectrum(section.path("file"))
    if kinds == ["photons"]:
        return PhotonSpectrum(energies_kev=section.numbers("energies_keV"), photons=section.numbers("photons"))
    layers = []
    if "filters_mm" in section:
        filters = section.section("filters_mm", None)
        with error_context(section="filters_mm"):
            layers = [Layer(material=_known(name), thickness_mm=filters.number(name)) for name in filters.values]
    return Tube(
        kvp=section.number("kvp"),
        anode=section.text("anode", USUAL_ANODE),
        anode_deg=section.number("anode_deg", Tube.anode_deg),
        filters=tuple(layers),
        is_filtration_known="filters_mm" in section,
    )


def _read_scintillator(spectrum: TomlSection) -> Layer:
    section = spectrum.section("scintillator", _LAYER_KEYS)
    with error_context(section="scintillator"):
        return Layer(material=_known(section.text("material")), thickness_mm=section.number("thickness_mm"))


def _read_bowtie(spectrum: TomlSection) -> Bowtie:
    section = spectrum.section("bowtie", _LAYER_KEYS)
    with error_context(section="bowtie"):
        return Bowtie(material=_known(section.text("material")), thickness_mm=section.numbers("thickness_mm"))


def _read_grid(spectrum: TomlSection) -> AntiScatterGrid:
    section = spectrum.section(GRID_KEY, tuple(one.name for one in fields(AntiScatterGrid)))
    with error_context(section=GRID_KEY):
        return AntiScatterGrid(
            ratio=section.number("ratio"),
            lines_per_cm=section.number("lines_per_cm", AntiScatterGrid.lines_per_cm),
            strip_mm=section.number("strip_mm", AntiScatterGrid.strip_mm),
            strip_material=_read_material(section, "strip_material", AntiScatterGrid.strip_material),
            interspace_material=_read_material(section, "interspace_material", AntiScatterGrid.interspace_material),
            strips_along=section.choice("strips_along", AntiScatterGrid.strips_along),
        )


def _read_material(section: TomlSection, key: str, default: str) -> str:
    with error_context(field=key):
        return _known(section.text(key, default))


def _known(material: str) -> str:
    find_material(material)
    return material
