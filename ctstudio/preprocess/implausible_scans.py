"""Lengths and beams that can hardly be meant, given what a scan's rays show. See docs/plausibility.md."""

from collections.abc import Iterator

import numpy as np

from ctstudio.core.beam import Beam
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.physics.implausible_beams import aluminium_equivalent_mm, bowtie_transmission, check_beam_parts
from ctstudio.physics.library import find_material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.preprocess.object_support import ObjectSupport

CHECK_LENGTHS = "Check that 'column_pitch_mm' and the other lengths of the geometry are in mm"
WIDEST_OBJECT_MM = 1500.0
FAINTEST_PER_MM = 6e-5  # three times that of air at 70 keV, and less than that of foam at 6 MV
SHORTEST_DETECTOR_DISTANCE_MM = 5.0  # less than any micro-CT's, and more than any scanner's in metres
LONGEST_DETECTOR_DISTANCE_MM, SYNCHROTRON_MAGNIFICATION = 20_000.0, 1.3
MOST_PITCH_RATIO = 100.0
BODY_WIDTH_MM, BODY_KVP, LEAST_BODY_FILTER_MM = 150.0, 70.0, 1.0  # a medical tube has 2.5 mm of aluminium or more
THINNEST_PANEL_MM, COARSE_PITCH_MM = 0.075, 0.3
BOWTIE_MISMATCH, EVEN_AIR, CLEAR_FALL = 3.0, 0.05, 0.7  # a ratio of two falls, and two falls as logarithms


def check_description(scan: Scan, object_support: ObjectSupport) -> Iterator[str]:
    """Warn of the scan as it was stated, whatever self-calibration has made of it."""
    scan = scan.stated or scan
    yield from list(check_distances(scan.geometry)) or _check_size(scan.beam, object_support)
    if beam := scan.beam:
        yield from list(check_beam_parts(beam)) or _check_beam_in_scan(scan, beam, object_support)


def check_distances(geometry: Geometry) -> Iterator[str]:
    """Warn of what shows in the geometry alone."""
    distance_mm = geometry.source_to_detector_mm
    is_far = distance_mm > LONGEST_DETECTOR_DISTANCE_MM and geometry.magnification > SYNCHROTRON_MAGNIFICATION
    if not geometry.is_parallel and (is_far or distance_mm < SHORTEST_DETECTOR_DISTANCE_MM):
        yield (
            f"The detector is {_length_text(distance_mm)} from the source. Check that 'source_to_detector_mm' and the "
            f"other lengths of the geometry are in mm, and not in {'µm' if is_far else 'm'}."
        )
    pitches_mm = geometry.row_pitch_mm, geometry.column_pitch_mm
    if geometry.rows > 1 and max(pitches_mm) > MOST_PITCH_RATIO * min(pitches_mm):
        yield (
            f"A pixel is {pitches_mm[0]:g} mm high and {pitches_mm[1]:g} mm wide. "
            "Check that 'row_pitch_mm' and 'column_pitch_mm' are both in mm."
        )


def is_of_a_body(beam: Beam, support: ObjectSupport) -> bool:
    """Whether the object is as large as a human head, and the voltage that of a medical scanner."""
    return support.width_mm > BODY_WIDTH_MM and beam.highest_kev >= BODY_KVP


def _length_text(length_mm: float) -> str:
    return f"{length_mm / 1000:,.1f} m" if length_mm >= 1000 else f"{length_mm:.3g} mm"


def _check_size(beam: Beam | None, support: ObjectSupport) -> Iterator[str]:
    """The shadow's darkness and its width give the object's mean attenuation, whatever its shape."""
    width_mm, darkest = support.width_mm, support.largest_line_integral
    if width_mm > WIDEST_OBJECT_MM or darkest < FAINTEST_PER_MM * width_mm:
        light = ", and hardly denser than air" if darkest < FAINTEST_PER_MM * width_mm else ""
        yield f"The object would be {_length_text(width_mm)} wide{light}. {CHECK_LENGTHS}, and not in µm."
    elif beam and not support.is_truncated:
        spectrum = detected_spectrum(beam)
        gold = find_material("Au").attenuation_per_mm(spectrum.energies_kev) * width_mm
        if np.exp(-darkest) < np.exp(-gold) @ spectrum.typical:
            yield (
                f"The object would be {_length_text(width_mm)} wide, and denser than gold. "
                f"{CHECK_LENGTHS}, and not in cm or m."
            )


def _check_beam_in_scan(scan: Scan, beam: Beam, support: ObjectSupport) -> Iterator[str]:
    filter_mm = aluminium_equivalent_mm(beam)
    is_body = is_of_a_body(beam, support)
    if is_body and filter_mm and filter_mm < LEAST_BODY_FILTER_MM:
        yield (
            f"The filters amount to {filter_mm:.2g} mm of aluminium, which is very little for so large an object. "
            "If there are more, densities are too low. Check that 'filters_mm' are in mm and not in cm."
        )
    layer, pitch_mm = beam.scintillator, scan.geometry.column_pitch_mm
    if layer and is_body and layer.thickness_mm < THINNEST_PANEL_MM and pitch_mm > COARSE_PITCH_MM:
        yield (
            f"{layer.thickness_mm:g} mm of {layer.material} is very thin for pixels of {pitch_mm:g} mm. "
            "Check that the scintillator's 'thickness_mm' is in mm and not in cm."
        )
    if beam.bowtie and scan.flat.shape[2] > 1:
        yield from _check_bowtie_against_air(scan, beam)


def _check_bowtie_against_air(scan: Scan, beam: Beam) -> Iterator[str]:
    assert beam.bowtie
    air = np.median(scan.flat[len(scan.flat) // 2], axis=0)
    thicknesses_mm, air = beam.bowtie.thickness_mm[air > 0], air[air > 0]
    if not air.size:
        return
    thin, _, _, thick = np.array_split(np.argsort(thicknesses_mm), 4)
    if not thick.size or not np.ptp(thicknesses_mm):
        return
    passed = bowtie_transmission(beam, np.array([np.median(thicknesses_mm[part]) for part in (thin, thick)]))
    stated, seen = float(np.log(passed[0] / passed[1])), float(np.log(np.median(air[thin]) / np.median(air[thick])))
    # An air scan that is even has been normalised.
    if abs(seen) > EVEN_AIR and max(stated, seen) > max(CLEAR_FALL, BOWTIE_MISMATCH * min(stated, seen)):
        yield (
            f"Behind the bowtie's thick part the air scan should fall to {np.exp(-stated):.0%}, and it reads "
            f"{np.exp(-seen):.0%}. Check its material, and that the bowtie's 'thickness_mm' is in mm."
        )
