"""A beam's curves and figures, for a plot."""

from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam, Layer, PhotonSpectrum
from ctstudio.physics.spectrum import (
    DetectedSpectrum,
    detected_spectrum,
    half_value_layer_mm,
    source_spectrum,
    transmission,
)


@dataclass(frozen=True, eq=False)
class Ray:
    """The photons that leave the filters along one ray."""

    spectrum: PhotonSpectrum
    half_value_layer_mm: float


@dataclass(frozen=True, eq=False)
class BeamView:
    """The spectra of a beam, at its source and at the detector."""

    source: PhotonSpectrum
    bowtie_mm: Floats | None
    centre: Ray
    edge: Ray | None  # behind the thickest part of a bowtie
    detected: DetectedSpectrum  # of the centre alone
    bin_kev: tuple[float, float] | None


def view_beam(beam: Beam) -> BeamView:
    source, detected = source_spectrum(beam), detected_spectrum(beam)
    centre = DetectedSpectrum(detected.energies_kev, detected.typical[None])
    if not beam.bowtie:
        return BeamView(source, None, Ray(source, half_value_layer_mm(source)), None, centre, beam.bin_kev)
    rays = []
    for thickness_mm in (beam.bowtie.thickness_mm.min(), beam.bowtie.thickness_mm.max()):
        layer = Layer(material=beam.bowtie.material, thickness_mm=float(thickness_mm))
        if not (photons := source.photons * transmission(layer, source.energies_kev)).any():
            raise InputError("lets no photon through", field="spectrum.bowtie")
        spectrum = PhotonSpectrum(energies_kev=source.energies_kev, photons=photons)
        rays.append(Ray(spectrum, half_value_layer_mm(spectrum)))
    return BeamView(source, beam.bowtie.thickness_mm, rays[0], rays[1], centre, beam.bin_kev)


def per_kev(energies_kev: Floats, shares: Floats) -> Floats:
    """Shares of bins as a density, so that bins of any width draw the same curve."""
    return shares / np.gradient(energies_kev) if energies_kev.size > 1 else shares
