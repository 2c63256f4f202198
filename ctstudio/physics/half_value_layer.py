"""Matching the tube model to a measured half-value layer."""

from dataclasses import replace
from functools import lru_cache

import scipy

from ctstudio.common.errors import InputError, require_positive
from ctstudio.core.beam import Bowtie, Layer, PhotonSpectrum, Tube
from ctstudio.physics.spectrum import half_value_layer_mm, transmission, tube_spectrum

FIELD = "half_value_layer_mm"
MOST_ALUMINIUM_MM = 100.0
LEAST_SHARE = 1e-12  # of the photons; at a low voltage, less aluminium than the most leaves no beam to measure
ROUNDING_MM = 0.005  # of a half-value layer that is shown with two decimals


def matched_tube(tube: Tube, bowtie: Bowtie | None, wanted_mm: float) -> Tube:
    """The tube with the aluminium that gives it this half-value layer, as its last filter.

    A half-value layer is measured on the central ray, so it includes the thinnest part of any bowtie.
    """
    require_positive(wanted_mm, FIELD)
    centre = (Layer(material=bowtie.material, thickness_mm=float(bowtie.thickness_mm.min())),) if bowtie else ()
    added_mm = _aluminium_mm(replace(tube, filters=tube.filters + centre), wanted_mm)
    return replace(tube, filters=(*tube.filters, Layer(material="Al", thickness_mm=added_mm)), is_filtration_known=True)


@lru_cache(maxsize=32)
def _aluminium_mm(tube: Tube, wanted_mm: float) -> float:
    spectrum = tube_spectrum(tube)
    through_1_mm = transmission(Layer(material="Al", thickness_mm=1.0), spectrum.energies_kev)

    def layer_mm(added_mm: float) -> float:
        photons = spectrum.photons * through_1_mm**added_mm
        return half_value_layer_mm(PhotonSpectrum(energies_kev=spectrum.energies_kev, photons=photons))

    most_mm = MOST_ALUMINIUM_MM
    while spectrum.photons @ through_1_mm**most_mm < LEAST_SHARE:
        most_mm /= 2
    softest_mm, hardest_mm = layer_mm(0.0), layer_mm(most_mm)
    if not softest_mm - ROUNDING_MM <= wanted_mm <= hardest_mm + ROUNDING_MM:
        advice = "state less filtration" if wanted_mm < softest_mm else "check that it is in mm of aluminium"
        raise InputError(
            f"{wanted_mm:g} mm cannot be reached: adding aluminium to this tube at {tube.kvp:g} kV gives "
            f"{softest_mm:.2f} to {hardest_mm:.2f} mm; check the voltage, or {advice}",
            field=FIELD,
        )
    reachable_mm = min(max(wanted_mm, softest_mm), hardest_mm)
    return round(scipy.optimize.brentq(lambda mm: layer_mm(mm) - reachable_mm, 0.0, most_mm, xtol=1e-6), 4)
