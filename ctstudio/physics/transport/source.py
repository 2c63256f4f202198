"""The photons that the tube sends out, in the unit of the air scan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import AntiScatterGrid, Beam
from ctstudio.physics.anti_scatter_grid import grid_transmission
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER
from ctstudio.physics.spectrum import photon_signal, photons_past_grid, source_spectrum

FAVOURED_DEPTH = 0.5  # of the object's; energies are drawn as the beam is behind so much


class Emission(NamedTuple):
    """The spectrum towards each column of the air scan's cells, and how energies are drawn from it."""

    energies_kev: Floats
    chances_below: Floats  # [energy]: that a lower one is drawn
    weights: Floats  # [column, energy]: the photons for one unit of air signal, over the chance of the energy
    grid_factors: Floats  # [energy, tally]: the photons before a grid, for each one that the air scan shows
    typical_kev: float


def emission_of(beam: Beam, grids: Sequence[AntiScatterGrid | None], bowtie_mm: Floats, depth_mm: float) -> Emission:
    """`bowtie_mm` has a thickness for each column, and `depth_mm` is the object's typical depth as water."""
    energies_kev, photons = source_spectrum(beam).energies_kev, photons_past_grid(beam)[None]
    per_mm = find_material(beam.bowtie.material).attenuation_per_mm(energies_kev) if beam.bowtie else 0 * energies_kev
    photons = photons * np.exp(-np.outer(bowtie_mm, per_mm - per_mm.min()))
    signal = photon_signal(beam, energies_kev)
    photons /= (photons @ (signal * beam.in_bin(energies_kev)))[:, None]
    water_per_mm = WATER.attenuation_per_mm(energies_kev)
    chances = photons.mean(axis=0) * signal * np.exp(-FAVOURED_DEPTH * depth_mm * (water_per_mm - water_per_mm.min()))
    chances *= energies_kev >= (beam.bin_kev[0] if beam.bin_kev else 0)  # no photon gains energy
    chances /= chances.sum()
    passed = np.column_stack([grid_transmission(grid, energies_kev) if grid else 1 + 0 * signal for grid in grids])
    return Emission(
        energies_kev=np.array(energies_kev),
        chances_below=np.cumsum(chances) - chances,
        weights=np.divide(photons, chances, out=np.zeros_like(photons), where=chances > 0),
        grid_factors=1 / np.maximum(passed, 1e-6),
        typical_kev=float(chances @ energies_kev),
    )
