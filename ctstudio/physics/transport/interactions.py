"""Tables of how materials absorb and scatter photons, from xraylib.

Compton scattering is Klein and Nishina's law times the incoherent scattering function, and Rayleigh scattering is
Thomson's law times the squared form factor. Atoms are independent, and electrons are at rest.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
import xraylib

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import LOWEST_KEV
from ctstudio.physics.material import ELECTRON_REST_EV, MM_PER_CM, Material

ELECTRON_REST_KEV = ELECTRON_REST_EV / 1000
KEV_ANGSTROMS = 12.398_42  # a photon's energy times its wavelength
ENERGY_BINS, TRANSFER_BINS = 256, 512
MIDDLE_TRANSFER = 0.5  # in 1/Å; half of the bins lie under it, where the form factor falls
TRANSFER_RANGE = (1e-3, 1e3)  # in 1/Å, within which xraylib has every element
ANGLE_SAMPLES = 256
TOTAL, COMPTON, RAYLEIGH = range(3)


class Interactions(NamedTuple):
    """Cross sections by energy bin, and angular laws by the bin of momentum transfer, x = sin(θ/2) / λ.

    Bin e is centred on e times `kev_a_bin`. Bin b of x begins where x / (x + MIDDLE_TRANSFER) is b / TRANSFER_BINS.
    """

    kev_a_bin: float
    per_mm: Floats  # [energy, material, TOTAL or COMPTON or RAYLEIGH]
    incoherent: Floats  # [material, x]: the scattering function, which rises to one
    compton_integrals: Floats  # [energy, material]: of the Compton law over all directions
    squared_transfers: Floats  # x² at the bins' edges
    form_integrals: Floats  # [material, edge]: of the squared form factor over x², up to each edge


def bin_energies_kev(highest_kev: float) -> Floats:
    return np.maximum(np.linspace(0, highest_kev, ENERGY_BINS), LOWEST_KEV)


@lru_cache(maxsize=8)
def interactions(materials: tuple[Material, ...], highest_kev: float) -> Interactions:
    energies_kev = bin_energies_kev(highest_kev)
    edges, middles = (_transfer(np.arange(TRANSFER_BINS) + shift) for shift in (0, 0.5))
    middles = np.clip(middles, *TRANSFER_RANGE)
    per_mm = [
        [
            _by_mass(material, section, energies_kev) * material.density_g_cm3 / MM_PER_CM
            for section in (xraylib.CS_Total, xraylib.CS_Compt, xraylib.CS_Rayl)
        ]
        for material in materials
    ]
    incoherent = np.array([_by_mass(material, _incoherent_per_g, middles) for material in materials])
    incoherent /= incoherent.max(axis=1, keepdims=True)
    form = np.array([_by_mass(material, _squared_form_per_g, middles) for material in materials])
    return Interactions(
        kev_a_bin=highest_kev / (ENERGY_BINS - 1),
        per_mm=np.ascontiguousarray(np.transpose(per_mm, (2, 0, 1))),
        incoherent=incoherent,
        compton_integrals=np.column_stack([_compton_integrals(energies_kev, middles, own) for own in incoherent]),
        squared_transfers=edges**2,
        form_integrals=np.pad(np.cumsum(form[:, :-1] * np.diff(edges**2), axis=1), [(0, 0), (1, 0)]),
    )


def _transfer(bins: Floats) -> Floats:
    return MIDDLE_TRANSFER * bins / (TRANSFER_BINS - bins)


def _compton_integrals(energies_kev: Floats, transfers: Floats, incoherent: Floats) -> Floats:
    half_sines = np.linspace(0, 1, ANGLE_SAMPLES)
    cosines = 1 - 2 * half_sines**2
    kept = 1 / (1 + np.outer(energies_kev / ELECTRON_REST_KEV, 1 - cosines))
    law = kept**2 * (kept + 1 / kept - 1 + cosines**2) / 2
    law *= np.interp(np.outer(energies_kev / KEV_ANGSTROMS, half_sines), transfers, incoherent)
    return 8 * np.pi * scipy.integrate.trapezoid(law * half_sines, half_sines)


def _by_mass(material: Material, function: Callable[[int, float], float], arguments: Floats) -> Floats:
    values = [share * _of_element(function, z, tuple(arguments.tolist())) for z, share in material.mass_fractions]
    return np.sum(values, axis=0)


@lru_cache(maxsize=512)
def _of_element(function: Callable[[int, float], float], atomic_number: int, arguments: tuple[float, ...]) -> Floats:
    return np.array([function(atomic_number, argument) for argument in arguments])


def _incoherent_per_g(atomic_number: int, transfer: float) -> float:
    return float(xraylib.SF_Compt(atomic_number, transfer) / xraylib.AtomicWeight(atomic_number))


def _squared_form_per_g(atomic_number: int, transfer: float) -> float:
    return float(xraylib.FF_Rayl(atomic_number, transfer) ** 2 / xraylib.AtomicWeight(atomic_number))
