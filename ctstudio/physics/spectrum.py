"""From a described beam to the share of the signal that each energy carries."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.beam import Beam, Layer, Spectrum, Tube
from ctstudio.data.errors import InputError
from ctstudio.physics.library import find_material

NEGLIGIBLE_SHARE = 1e-9  # of the strongest bin


@dataclass(frozen=True, eq=False)
class DetectedSpectrum:
    """`shares` is ``[column, energy]`` and each row sums to one. Without a bowtie it has one row."""

    energies_kev: Floats
    shares: Floats

    @property
    def typical(self) -> Floats:
        """The shares of the least filtered column, whose rays pass the thick of the object."""
        return self.shares[np.argmin(self.shares @ self.energies_kev)]

    def behind(self, attenuation: Floats) -> Floats:
        """The typical shares behind a slab with the given line integral at each energy."""
        shares = self.typical * np.exp(attenuation.min() - attenuation)
        return shares / shares.sum()


def transmission(layer: Layer, energies_kev: Floats) -> Floats:
    return np.exp(-find_material(layer.material).attenuation_per_mm(energies_kev) * layer.thickness_mm)


@lru_cache(maxsize=32)
def tube_spectrum(tube: Tube) -> Spectrum:
    """SpekPy's tungsten spectrum in bins of about 1 keV, filtered with xraylib's cross sections."""
    import spekpy  # takes a second to load, and tabulated spectra never need it

    bin_kev = 1.0 if tube.kvp > 60 else 0.5
    energies_kev, photons = spekpy.Spek(kvp=tube.kvp, th=tube.anode_deg, dk=bin_kev).get_spectrum()
    for layer in tube.filters:
        photons = photons * transmission(layer, energies_kev)
    if not photons.any():
        raise InputError("let no photon through", field="spectrum.filters_mm")
    return Spectrum(energies_kev=energies_kev, photons=photons)


def detected_spectrum(beam: Beam) -> DetectedSpectrum:
    source = tube_spectrum(beam.source) if isinstance(beam.source, Tube) else beam.source
    energies_kev, signal = source.energies_kev, source.photons
    if beam.weighting == "energy":
        signal = signal * energies_kev
    if beam.scintillator:
        signal = signal * (1 - transmission(beam.scintillator, energies_kev))
    kept = signal > NEGLIGIBLE_SHARE * signal.max()
    energies_kev, shares = energies_kev[kept], signal[None, kept]
    if beam.bowtie:
        per_mm = find_material(beam.bowtie.material).attenuation_per_mm(energies_kev)
        shares = shares * np.exp(-np.outer(beam.bowtie.thickness_mm, per_mm - per_mm.min()))
    return DetectedSpectrum(energies_kev, shares / shares.sum(axis=1, keepdims=True))
