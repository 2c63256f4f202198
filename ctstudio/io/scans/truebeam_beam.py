"""The spectrum, the filter, the bowtie and the scintillator in a TrueBeam export's calibration folder."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context, require_positive
from ctstudio.io.refusals import shortened
from ctstudio.io.scans.folders import below, entries
from ctstudio.io.scans.header_fields import Fields, header_number, plain_name, read_xml, xml_fields
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues
from ctstudio.physics.library import find_material, library
from ctstudio.physics.material import Material

USUAL_SCINTILLATOR, USUAL_SCINTILLATOR_MM = "CsI", 0.6  # as TIGRE assumes
FIRST_KEV = 1.0
LARGEST_FLUX = 1e30  # its unit is not known
LEAST_LIKENESS = 0.9  # of the bowtie's profile and the air scan's
STAND_INS = ("Be", "C", "Mg", "Al", "Si", "Ca", "Ti", "Fe", "Cu", "Mo", "Sn", "W", "Pb")  # beside the named materials
LARGEST_MISFIT = 0.02  # of the attenuation of a material that stands in for one of the file's
_THICKNESS = re.compile(r"(\d+(?:\.\d+)?)\s*(mm|[uµμ]m)(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _AttenuationTables:
    """The materials of a calibration at the energies of its spectrum: the library's, or else the file's own tables."""

    root: Element
    path: Path
    energies_kev: Floats
    photons: Floats
    header: ScanHeader

    def per_mm(self, name: str) -> Floats:
        if material := _library_material(name):
            return material.attenuation_per_mm(self.energies_kev)
        if (element := _named(self.root, self.path, "MaterialProperties", name)) is None:
            raise InputError("names no material")
        per_mm = _numbers(element, "attenuationcoefficient")
        width_kev = xml_fields(self.root, self.path).number("EnergyBinWidth")
        bins = np.rint((self.energies_kev - FIRST_KEV) / width_kev).astype(int)
        if bins.max() >= per_mm.size or (per_mm[bins] <= 0).any():
            raise InputError(f"its attenuation table for '{name}' does not cover the spectrum")
        return per_mm[bins]

    def equivalent(self, name: str) -> tuple[str, float]:
        """Return the library's material that attenuates most like this one, and how many mm of it equal one."""
        if material := _library_material(name):
            return material.name, 1.0
        wanted, weights, fits = np.log(self.per_mm(name)), self.photons * self.energies_kev, []
        for one in (*map(find_material, STAND_INS), *library()):
            ratios = wanted - np.log(one.attenuation_per_mm(self.energies_kev))
            mean = np.average(ratios, weights=weights)
            fits.append((np.sqrt(np.average((ratios - mean) ** 2, weights=weights)), one.name, float(np.exp(mean))))
        misfit, stand_in, scale = min(fits)
        texts = self.header.warnings if misfit > LARGEST_MISFIT else self.header.notes
        texts.append(f"{stand_in} stands in for the export's '{name}', whose attenuation it meets within {misfit:.1%}.")
        return stand_in, scale


def add_beam(header: ScanHeader, scan: Fields) -> None:
    """Add the export's spectrum to the header. Without a beam the scan still opens, so a fault here is a warning."""
    folders = [asc for one in entries(scan.path.parent, "Calibrations") for asc in entries(one, "ASC")]
    if not (paths := below(folders, "Calibration.xml")):
        header.warnings.append("The export has no Calibrations/ASC/Factory/Calibration.xml, and so no spectrum.")
        return
    try:
        with error_context(file=paths[0]):
            header.spectrum = _spectrum(read_xml(paths[0]), paths[0], scan, header)
    except InputError as error:
        error.file = Path(error.file).name  # the export's own folder may be named after a patient
        header.warnings.append(f"The factory's spectrum is not used: {error}.")


def _spectrum(root: Element, path: Path, scan: Fields, header: ScanHeader) -> TomlValues:
    spectra = (one for one in root.iter("spectrumproperties"))
    own = next((one for one in spectra if xml_fields(one, path).number("Voltage") == scan.number("Voltage")), None)
    if own is None:
        raise InputError(f"has no spectrum for {scan.text('Voltage')} kV")
    photons = _numbers(own, "flux")
    require_positive(width_kev := xml_fields(root, path).number("EnergyBinWidth"), "EnergyBinWidth")
    energies_kev = FIRST_KEV + width_kev * np.arange(photons.size)
    is_lit = (photons > 0) & (energies_kev <= 1.1 * scan.number("Voltage"))
    if not is_lit.any() or photons[~is_lit].sum() > 1e-3 * photons.sum():
        raise InputError("its spectrum does not fit the voltage")
    energies_kev, photons = energies_kev[is_lit], photons[is_lit]
    tables = _AttenuationTables(root, path, energies_kev, photons, header)
    if (foil := _named(root, path, "FilterProperties", scan.text("KVFilter"))) is not None:
        fields = xml_fields(foil, path)
        photons = photons * np.exp(-tables.per_mm(fields.text("Material")) * abs(fields.number("Thickness")))
        if not photons.any():
            raise InputError("its filter lets no photon through")
        tables = replace(tables, photons=photons)
    table = {"energies_keV": energies_kev.tolist(), "photons": photons.tolist(), "weighting": "energy"}
    if (bowtie := _named(root, path, "BowtieProperties", scan.text("Bowtie"))) is not None:
        table["bowtie"] = _bowtie(bowtie, tables, header)
    table["scintillator"], assumed = _scintillator(scan.text("Scintillator"), tables)
    header.warnings.append(f"The spectrum is the factory's{assumed}. Calibrate before trusting densities.")
    return table


def _scintillator(text: str, tables: _AttenuationTables) -> tuple[TomlValues, str]:
    """Return the scintillator that a text such as ``CsI:Tl 600 um`` names, and words for what was assumed of it."""
    stated = _THICKNESS.search(text)
    thickness_mm = float(stated[1]) / (1 if stated[2].lower() == "mm" else 1000) if stated else 0.0
    for name in (text, _THICKNESS.sub("", text).strip(" _-,"), *re.findall(r"^[A-Za-z]{3,}", text)):
        with suppress(InputError):
            material, scale = tables.equivalent(name)
            assumed = "" if thickness_mm else f", with {USUAL_SCINTILLATOR_MM:g} mm of its scintillator assumed"
            return {"material": material, "thickness_mm": scale * (thickness_mm or USUAL_SCINTILLATOR_MM)}, assumed
    assumed = f", with {USUAL_SCINTILLATOR_MM:g} mm of {USUAL_SCINTILLATOR} assumed"
    layer = {"material": USUAL_SCINTILLATOR, "thickness_mm": USUAL_SCINTILLATOR_MM}
    return layer, f"{assumed} for the unknown scintillator '{text}'" if text else assumed


def _bowtie(element: Element, tables: _AttenuationTables, header: ScanHeader) -> TomlValues:
    """Return the bowtie's material and its thickness at each column.

    Which way its coordinate runs is not documented, so the flat field decides.
    """
    fields, places_mm, profile_mm = (
        xml_fields(element, tables.path),
        *(_numbers(element, tag) for tag in ("coordinate", "profile")),
    )
    if places_mm.size != profile_mm.size or "air" not in header.stacks:
        raise InputError("its bowtie needs one thickness for each coordinate, and an air scan")
    flat_field, geometry, order = header.stacks["air"].frame(0), header.geometry, np.argsort(places_mm)
    steps = np.arange(flat_field.shape[1]) - (flat_field.shape[1] - 1) / 2
    u_mm = steps * geometry["column_pitch_mm"] + np.mean(geometry["column_offset_mm"])
    slopes, shadow = u_mm / geometry["source_to_detector_mm"], -np.log(np.maximum(flat_field[len(flat_field) // 2], 1))
    both = [
        np.interp(sign * slopes * fields.number("SourceDist"), places_mm[order], profile_mm[order])
        * np.hypot(1, slopes)
        for sign in (1, -1)
    ]
    lit = header.margins.bins(1, shadow.size, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.nan_to_num([np.corrcoef(one[lit], shadow[lit])[0, 1] for one in both])
    if likeness.max() < LEAST_LIKENESS:
        header.warnings.append(
            "The bowtie's profile is unlike its shadow in the air scan, so densities may be far off."
        )
    material, scale = tables.equivalent(fields.text("Material"))
    return {"material": material, "thickness_mm": (scale * both[int(likeness.argmax())]).tolist()}


def _named(root: Element, path: Path, tag: str, name: str) -> Element | None:
    if plain_name(name) in ("", "none"):
        return None
    for element in root.iter(tag.lower()):
        if plain_name(xml_fields(element, path).text("Id")) == plain_name(name):
            return element
    raise InputError(f"has no {tag} called '{shortened(name)}'")


def _library_material(name: str) -> Material | None:
    """Return the library's material for a name such as ``Aluminum V1`` or ``CesiumIodide``."""
    bare = re.sub(r"\s+V\d+$", "", name)
    with suppress(InputError):
        return find_material(bare)
    return next((one for one in library() if plain_name(one.name) == plain_name(bare)), None)


def _numbers(element: Element, tag: str) -> Floats:
    with error_context(field=tag):
        if not (numbers := [header_number(one.text or "", LARGEST_FLUX) for one in element.findall(f"{tag}/float")]):
            raise InputError("is missing")
    return np.array(numbers)
