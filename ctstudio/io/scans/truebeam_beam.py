"""The spectrum, the filter and the bowtie in a TrueBeam export's calibration folder."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import parse_number
from ctstudio.io.scans.folders import below, entries
from ctstudio.io.scans.header_fields import Fields, plain_name, read_xml, xml_fields
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues
from ctstudio.physics.library import find_material

SCINTILLATOR = {"material": "CsI", "thickness_mm": 0.6}  # as TIGRE assumes; the export does not say
FIRST_KEV = 1.0
LEAST_LIKENESS = 0.9  # of the bowtie's profile and the air scan's


def add_beam(header: ScanHeader, scan: Fields) -> None:
    """Add the export's spectrum to the header. Without a beam the scan still opens, so a fault here is a warning."""
    folders = [asc for one in entries(header.path.parent, "Calibrations") for asc in entries(one, "ASC")]
    if not (paths := below(folders, "Calibration.xml")):
        header.warnings.append("The export has no Calibrations/ASC/Factory/Calibration.xml, and so no spectrum.")
        return
    try:
        with error_context(file=paths[0]):
            header.spectrum = _spectrum(read_xml(paths[0]), paths[0], scan, header)
        header.warnings.append(
            "The spectrum is the factory's, with 0.6 mm of CsI assumed, and scatter is not corrected by default."
        )
    except InputError as error:
        header.warnings.append(f"The factory's spectrum is not used: {error}.")


def _spectrum(root: Element, path: Path, scan: Fields, header: ScanHeader) -> TomlValues:
    spectra = (one for one in root.iter("spectrumproperties"))
    own = next((one for one in spectra if xml_fields(one, path).number("Voltage") == scan.number("Voltage")), None)
    if own is None:
        raise InputError(f"has no spectrum for {scan.text('Voltage')} kV")
    photons = _numbers(own, "flux")
    energies_kev = FIRST_KEV + xml_fields(root, path).number("EnergyBinWidth") * np.arange(photons.size)
    is_lit = (photons > 0) & (energies_kev <= 1.1 * scan.number("Voltage"))
    if not is_lit.any() or photons[~is_lit].sum() > 1e-3 * photons.sum():
        raise InputError("its spectrum does not fit the voltage")
    energies_kev, photons = energies_kev[is_lit], photons[is_lit]
    if (foil := _named(root, path, "FilterProperties", scan.text("KVFilter"))) is not None:
        fields = xml_fields(foil, path)
        per_mm = find_material(_material(fields)).attenuation_per_mm(energies_kev)
        photons = photons * np.exp(-per_mm * abs(fields.number("Thickness")))
    table = {"energies_keV": energies_kev.tolist(), "photons": photons.tolist(), "weighting": "energy"}
    bowtie = _named(root, path, "BowtieProperties", scan.text("Bowtie"))
    return (
        table | {"scintillator": SCINTILLATOR} | ({} if bowtie is None else {"bowtie": _bowtie(bowtie, path, header)})
    )


def _bowtie(element: Element, path: Path, header: ScanHeader) -> TomlValues:
    """Return the bowtie's material and its thickness at each column.

    Which way its coordinate runs is not documented, so the flat field decides.
    """
    fields, places_mm, profile_mm = (
        xml_fields(element, path),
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
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.nan_to_num([np.corrcoef(one, shadow)[0, 1] for one in both])
    if likeness.max() < LEAST_LIKENESS:
        header.warnings.append(
            "The bowtie's profile is unlike its shadow in the air scan, so densities may be far off."
        )
    return {"material": _material(fields), "thickness_mm": both[int(likeness.argmax())].tolist()}


def _named(root: Element, path: Path, tag: str, name: str) -> Element | None:
    if plain_name(name) in ("", "none"):
        return None
    for element in root.iter(tag.lower()):
        if plain_name(xml_fields(element, path).text("Id")) == plain_name(name):
            return element
    raise InputError(f"has no {tag} called '{name}'")


def _material(fields: Fields) -> str:
    return find_material(re.sub(r"\s+V\d+$", "", fields.text("Material"))).name


def _numbers(element: Element, tag: str) -> Floats:
    with error_context(field=tag):
        if not (numbers := [parse_number(one.text or "") for one in element.findall(f"{tag}/float")]):
            raise InputError("is missing")
    return np.array(numbers)
