"""Filters, spectra, bowties and scintillators that can hardly be meant. See docs/plausibility.md."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam, Bowtie, Layer, PhotonSpectrum, Tube
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import photon_signal, source_spectrum, transmission, tube_spectrum

USEFUL_ENERGIES = 0.25  # of the highest. Any filter is meant to stop what is softer
LEAST_PASSED = 0.02  # of the useful energy. The tin filters of CT scanners pass the least, with about 4 %
THINNEST_FOIL_MM, LIGHTEST_FOIL_G_CM3 = 0.01, 2.5  # windows of beryllium or plastic are lighter
EQUIVALENT_AT_KEV = 40.0
LOWEST_END_KEV, LOWEST_CONTINUUM_END_KEV, FEWEST_CONTINUUM_BINS = 5.0, 9.5, 4
FEWEST_EVEN_BINS, FEWEST_ERRATIC_BINS = 8, 24
THICKEST_SCINTILLATOR_MM, OPAQUE = 10.0, 8.0  # it must exceed both; the second is a line integral
THINNEST_SCINTILLATOR_MM = 0.002
LEAST_PASSED_BY_A_BOWTIE, THINNEST_BOWTIE_MM = 1e-3, 0.2


def check_beam_parts(beam: Beam) -> Iterator[str]:
    """Warn of what shows in the beam's description alone."""
    if isinstance(beam.source, Tube):
        yield from _check_filters(beam.source)
    elif not beam.calibration:
        yield from _check_table(beam.source)
    if beam.scintillator:
        yield from _check_scintillator(beam.scintillator, beam.highest_kev)
    if beam.bowtie:
        yield from _check_bowtie(beam, beam.bowtie)


def aluminium_equivalent_mm(beam: Beam) -> float | None:
    """The stated filtration of a modelled tube, with the thinnest part of any bowtie."""
    if not (isinstance(beam.source, Tube) and beam.is_filtration_known):
        return None
    layers = [(one.material, one.thickness_mm) for one in beam.source.filters]
    if beam.bowtie:
        layers.append((beam.bowtie.material, float(beam.bowtie.thickness_mm.min())))
    return sum(_per_mm(name, EQUIVALENT_AT_KEV) * mm for name, mm in layers) / _per_mm("Al", EQUIVALENT_AT_KEV)


def bowtie_transmission(beam: Beam, thicknesses_mm: Floats) -> Floats:
    """The share of the signal that passes each of these thicknesses of the beam's bowtie."""
    assert beam.bowtie
    source = source_spectrum(beam)
    energies_kev = source.energies_kev
    is_useful = beam.in_bin(energies_kev) if beam.bin_kev else energies_kev > USEFUL_ENERGIES * energies_kev[-1]
    signal = source.photons * photon_signal(beam, energies_kev) * is_useful
    per_mm = find_material(beam.bowtie.material).attenuation_per_mm(energies_kev)
    return np.exp(-np.outer(thicknesses_mm, per_mm)) @ signal / max(signal.sum(), 1e-300)


def _per_mm(material: str, energy_kev: float) -> float:
    return float(find_material(material).attenuation_per_mm(energy_kev)[0])


def _check_filters(tube: Tube) -> Iterator[str]:
    if not (filters := [one for one in tube.filters if one.thickness_mm]):
        return
    bare = tube_spectrum(replace(tube, filters=()))
    energies_kev = bare.energies_kev
    useful = bare.photons * energies_kev * (energies_kev > USEFUL_ENERGIES * tube.kvp)
    each = np.array([transmission(one, energies_kev) for one in filters])
    if (passed := each.prod(axis=0) @ useful / useful.sum()) < LEAST_PASSED:
        worst = filters[int(np.argmin(each @ useful))]
        yield (
            f"With {worst.thickness_mm:g} mm of {worst.material}, the filters pass only {_share_text(passed)} of the "
            f"beam at {tube.kvp:g} kV. If that is not meant, densities are far too high. "
            "Check the elements of 'filters_mm', and that each is in mm and not in µm."
        )
    foils = (one for one in filters if find_material(one.material).density_g_cm3 > LIGHTEST_FOIL_G_CM3)
    if foil := next((one for one in foils if one.thickness_mm < THINNEST_FOIL_MM), None):
        is_matched = foil is tube.filters[-1] and foil.material == "Al" and len(filters) > 1  # to a half-value layer
        if not is_matched:
            yield (
                f"{foil.thickness_mm:g} mm of {foil.material} is thinner than a tube's filters are. "
                "Check that 'filters_mm' are in mm."
            )


def _check_table(spectrum: PhotonSpectrum) -> Iterator[str]:
    energies_kev, count = spectrum.energies_kev, spectrum.energies_kev.size
    steps_kev = np.diff(energies_kev)
    is_swapped = count >= FEWEST_EVEN_BINS and _is_even(np.diff(np.sort(spectrum.photons))) and not _is_even(steps_kev)
    if is_swapped or (count >= FEWEST_ERRATIC_BINS and np.median(np.abs(np.diff(np.log(steps_kev)))) > np.log(1.5)):
        yield (
            "The spectrum's energies have no regular steps, as if they were its photons. If so, densities are wrong. "
            "Check the order of the spectrum's columns."
        )
    elif energies_kev[-1] < (LOWEST_CONTINUUM_END_KEV if count >= FEWEST_CONTINUUM_BINS else LOWEST_END_KEV):
        yield (
            f"The spectrum ends at {energies_kev[-1]:.3g} keV, and so soft a beam passes almost nothing. "
            "Check that the spectrum's energies are in keV, and not in MeV."
        )


def _is_even(steps: Floats) -> bool:
    """Whether most steps are of one size, which is not zero."""
    return bool(np.mean(np.abs(steps - np.median(steps)) < 0.02 * np.median(steps)) > 0.5)


def _check_scintillator(layer: Layer, highest_kev: float) -> Iterator[str]:
    thickness_mm = layer.thickness_mm
    is_thick = thickness_mm > max(THICKEST_SCINTILLATOR_MM, OPAQUE / _per_mm(layer.material, highest_kev))
    if is_thick or thickness_mm < THINNEST_SCINTILLATOR_MM:
        yield (
            f"{thickness_mm:g} mm of {layer.material} is far {'thicker' if is_thick else 'thinner'} than detectors "
            "are. Check that the scintillator's 'thickness_mm' is in mm."
        )


def _check_bowtie(beam: Beam, bowtie: Bowtie) -> Iterator[str]:
    # Its rim may be as thick as a collimator.
    thickest_mm, most_mm = float(bowtie.thickness_mm.max()), float(np.percentile(bowtie.thickness_mm, 75))
    (passed,) = bowtie_transmission(beam, np.array([most_mm]))
    if passed < LEAST_PASSED_BY_A_BOWTIE:
        yield (
            f"The bowtie reaches {thickest_mm:g} mm of {bowtie.material}, and much of it passes almost nothing. "
            "Check its material, and that the bowtie's 'thickness_mm' is in mm."
        )
    elif 0 < thickest_mm < THINNEST_BOWTIE_MM:
        yield f"The bowtie is at most {thickest_mm:g} mm thick. Check that the bowtie's 'thickness_mm' is in mm."


def _share_text(share: float) -> str:
    return f"{share:.2%}" if share >= 1e-4 else "a trace"
