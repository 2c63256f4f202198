"""From a described beam to the share of the signal that each energy carries."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xraylib

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.beam import Beam, Layer, PhotonSpectrum, Tube
from ctstudio.physics.anti_scatter_grid import grid_transmission
from ctstudio.physics.library import find_material
from ctstudio.physics.material import ELECTRON_REST_EV
from ctstudio.physics.spekpy_import import import_spekpy

AIR = "Air, Dry (near sea level)"
MOST_ENERGY_GROUPS = 2000  # so that a table over energy and depth stays small
NEWTON_STEPS = 20
NEGLIGIBLE_SHARE = 1e-9  # of the strongest bin


@dataclass(frozen=True, eq=False)
class DetectedSpectrum:
    """The share of the detector's signal that each energy carries, with no object in the beam.

    `spectral_weights` is ``[column, energy]`` and each row sums to one. Without a bowtie it has one row.
    """

    energies_kev: Floats
    spectral_weights: Floats

    @property
    def typical(self) -> Floats:
        """The shares of the least filtered column, whose rays pass the thick of the object."""
        return self.spectral_weights[np.argmin(self.spectral_weights @ self.energies_kev)]

    def behind(self, attenuation: Floats) -> Floats:
        """The typical shares behind a slab with the given line integral at each energy."""
        spectral_weights = self.typical * np.exp(attenuation.min() - attenuation)
        return spectral_weights / spectral_weights.sum()


def transmission(layer: Layer, energies_kev: Floats) -> Floats:
    return np.exp(-find_material(layer.material).attenuation_per_mm(energies_kev) * layer.thickness_mm)


@lru_cache(maxsize=32)
def _bare_tube(kvp: float, anode_deg: float, anode: str) -> tuple[Floats, Floats]:
    spekpy = import_spekpy()  # takes a second, and tabulated spectra never need it
    return spekpy.Spek(kvp=kvp, th=anode_deg, targ=anode, dk=1.0 if kvp > 60 else 0.5).get_spectrum()


@lru_cache(maxsize=32)
def tube_spectrum(tube: Tube) -> PhotonSpectrum:
    """SpekPy's spectrum in bins of about 1 keV, filtered with xraylib's cross sections."""
    energies_kev, photons = _bare_tube(tube.kvp, tube.anode_deg, tube.anode)
    for layer in tube.filters:
        photons = photons * transmission(layer, energies_kev)
    if not photons.any():
        raise InputError("let no photon through", field="spectrum.filters_mm")
    return PhotonSpectrum(energies_kev=energies_kev, photons=photons)


def source_spectrum(beam: Beam) -> PhotonSpectrum:
    return tube_spectrum(beam.source) if isinstance(beam.source, Tube) else beam.source


def per_kev(energies_kev: Floats, shares: Floats) -> Floats:
    """Shares of bins as a density, so that bins of any width draw the same curve."""
    return shares / np.gradient(energies_kev) if energies_kev.size > 1 else shares


def half_value_layer_mm(spectrum: PhotonSpectrum) -> float:
    """The aluminium that halves the air kerma of a narrow beam."""
    energies_kev = spectrum.energies_kev
    kerma = spectrum.photons * energies_kev * _air_transfer_cm2_g(energies_kev)
    per_mm = find_material("Al").attenuation_per_mm(energies_kev)
    # Newton's method from zero cannot overshoot, because the logarithm of the kerma is convex in the thickness.
    thickness_mm = 0.0
    for _ in range(NEWTON_STEPS):
        passed = kerma * np.exp(-per_mm * thickness_mm)
        thickness_mm += np.log(2 * passed.sum() / kerma.sum()) * passed.sum() / (passed @ per_mm)
    return float(thickness_mm)


def photons_past_grid(beam: Beam) -> Floats:
    """The source's photons that pass any anti-scatter grid. A spectrum that includes the detector includes that too."""
    source = source_spectrum(beam)
    if not beam.anti_scatter_grid or beam.weighting == "included":
        return source.photons
    return source.photons * grid_transmission(beam.anti_scatter_grid, source.energies_kev)


def photon_signal(beam: Beam, energies_kev: Floats, secant: float = 1.0) -> Floats:
    """The mean signal of one photon, before any threshold. `secant` lengthens its path in the scintillator."""
    signal = energies_kev if beam.weighting == "energy" else np.ones_like(energies_kev)
    return signal * (1 - transmission(beam.scintillator, energies_kev) ** secant) if beam.scintillator else signal


def _detector_signal(beam: Beam) -> tuple[Floats, Floats]:
    """Energies, and the signal that each gives before any bowtie or threshold."""
    source = source_spectrum(beam)
    return source.energies_kev, photons_past_grid(beam) * photon_signal(beam, source.energies_kev)


def bin_share(beam: Beam) -> float:
    """The share of the detected photons that the beam's energy bin counts; one without a bin."""
    energies_kev, signal = _detector_signal(beam)
    return float(signal[beam.in_bin(energies_kev)].sum() / signal.sum())


def _grouped(energies_kev: Floats, signal: Floats) -> tuple[Floats, Floats]:
    """Join neighbouring energies. Each group keeps its signal and its mean energy."""
    starts = np.linspace(0, energies_kev.size, MOST_ENERGY_GROUPS, endpoint=False).astype(int)
    sums = np.add.reduceat(signal, starts)
    return np.add.reduceat(signal * energies_kev, starts) / sums, sums


def detected_spectrum(beam: Beam, *, with_every_energy: bool = False) -> DetectedSpectrum:
    """The share of each column's flat field that each energy carries. Very many energies are grouped by default."""
    energies_kev, signal = _detector_signal(beam)
    kept = (signal > NEGLIGIBLE_SHARE * signal.max()) & beam.in_bin(energies_kev)
    if beam.bin_kev and not kept.any():
        raise InputError("holds no photon of this spectrum; are its thresholds in keV?", field="spectrum.bin_kev")
    energies_kev, signal = energies_kev[kept], signal[kept]
    if energies_kev.size > MOST_ENERGY_GROUPS and not with_every_energy:
        energies_kev, signal = _grouped(energies_kev, signal)
    spectral_weights = signal[None]
    if beam.bowtie:
        per_mm = find_material(beam.bowtie.material).attenuation_per_mm(energies_kev)
        spectral_weights = spectral_weights * np.exp(-np.outer(beam.bowtie.thickness_mm, per_mm - per_mm.min()))
    return DetectedSpectrum(energies_kev, spectral_weights / spectral_weights.sum(axis=1, keepdims=True))


def _air_transfer_cm2_g(energies_kev: Floats) -> Floats:
    """All of the photoelectric energy, and Klein and Nishina's mean share of the Compton energy.

    xraylib's own energy absorption is up to a third too low for air between 20 and 40 keV.
    """
    cosines = np.linspace(-1, 1, 201)
    kept = 1 / (1 + np.outer(1000 * energies_kev / ELECTRON_REST_EV, 1 - cosines))
    chances = kept**2 * (kept + 1 / kept - 1 + cosines**2)
    photo, compton = (
        np.array([section(AIR, energy) for energy in energies_kev.tolist()])
        for section in (xraylib.CS_Photo_CP, xraylib.CS_Compt_CP)
    )
    return photo + compton * np.trapezoid(chances * (1 - kept)) / np.trapezoid(chances)
