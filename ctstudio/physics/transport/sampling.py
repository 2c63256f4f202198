"""Random numbers, and the angles by which photons scatter."""

import math

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.threads import inlined
from ctstudio.physics.transport.interactions import (
    ELECTRON_REST_KEV,
    ENERGY_BINS,
    KEV_ANGSTROMS,
    MIDDLE_TRANSFER,
    TRANSFER_BINS,
    Interactions,
)

Triple = tuple[float, float, float]  # x, y, z
# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_GAMMA, _FIRST_MIX, _SECOND_MIX = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@inlined
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST_MIX
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND_MIX
    return bits ^ (bits >> np.uint64(31))


@inlined
def start_stream(state: Indices, seed: int, number: int) -> None:
    """Give `state`, one unsigned 64-bit number, the stream that this pair of numbers names."""
    state[0] = _mixed(_mixed(np.uint64(seed) * _GAMMA) + np.uint64(number))


@inlined
def uniform(state: Indices) -> float:
    """The next number, from zero up to one."""
    state[0] += _GAMMA
    return float(np.int64(_mixed(state[0]) >> np.uint64(11))) * 2.0**-53


@inlined
def last_at_most(rising: Floats, count: int, value: float) -> int:
    """The last of the first `count` places whose entry is at most `value`, or the first place."""
    low = 0
    while count > 1:
        half = count >> 1
        low += half if rising[low + half] <= value else 0
        count -= half
    return low


@inlined
def energy_bin(tables: Interactions, energy_kev: float) -> int:
    return min(int(energy_kev / tables.kev_a_bin + 0.5), ENERGY_BINS - 1)


@inlined
def _transfer_bin(transfer: float) -> int:
    return min(int(TRANSFER_BINS * transfer / (transfer + MIDDLE_TRANSFER)), TRANSFER_BINS - 2)


@inlined
def compton_energy_kev(energy_kev: float, cosine: float) -> float:
    return energy_kev / (1 + energy_kev / ELECTRON_REST_KEV * (1 - cosine))


@inlined
def _compton_law(tables: Interactions, material: int, energy_kev: float, cosine: float) -> float:
    """In proportion to the chance for each steradian, and at most one."""
    kept = compton_energy_kev(energy_kev, cosine) / energy_kev
    transfer = energy_kev / KEV_ANGSTROMS * math.sqrt(max(0.5 - 0.5 * cosine, 0.0))
    klein_nishina = 0.5 * kept * (kept * (kept - 1 + cosine * cosine) + 1)
    return klein_nishina * float(tables.incoherent[material, _transfer_bin(transfer)])


@inlined
def compton_per_sr(tables: Interactions, material: int, energy_kev: float, cosine: float) -> float:
    """The chance for each steradian that a Compton collision turns the photon by this angle."""
    integral = tables.compton_integrals[energy_bin(tables, energy_kev), material]
    return float(_compton_law(tables, material, energy_kev, cosine) / integral)


@inlined
def compton_cosine(tables: Interactions, material: int, energy_kev: float, state: Indices) -> float:
    while True:
        cosine: float = 2 * uniform(state) - 1
        if uniform(state) < _compton_law(tables, material, energy_kev, cosine):
            return cosine


@inlined
def rayleigh_cosine(tables: Interactions, material: int, energy_kev: float, state: Indices) -> float:
    """The transfer is drawn from the form factor, and then kept by Thomson's law."""
    squares, integrals = tables.squared_transfers, tables.form_integrals[material]
    largest = (energy_kev / KEV_ANGSTROMS) ** 2
    last = _transfer_bin(energy_kev / KEV_ANGSTROMS)
    while True:
        wanted = uniform(state) * integrals[last + 1]
        at = last_at_most(integrals, last + 1, wanted)
        share = (wanted - integrals[at]) / (integrals[at + 1] - integrals[at])
        cosine: float = 1 - 2 * (squares[at] + share * (squares[at + 1] - squares[at])) / largest
        if cosine >= -1 and 2 * uniform(state) < 1 + cosine * cosine:
            return cosine


@inlined
def turned(direction: Triple, cosine: float, state: Indices) -> Triple:
    """The direction after a turn by this angle, to a random side."""
    while True:  # a point in a disc gives the side with no sine or cosine
        first, second = 2 * uniform(state) - 1, 2 * uniform(state) - 1
        square = first * first + second * second
        if 1e-12 < square <= 1:
            break
    scale = math.sqrt(max(1 - cosine * cosine, 0.0) / square)
    first, second = first * scale, second * scale
    x, y, z = direction
    level = math.sqrt(x * x + y * y)
    if level < 1e-6:
        return first, second, cosine * z
    return (
        cosine * x + (first * x * z - second * y) / level,
        cosine * y + (first * y * z + second * x) / level,
        cosine * z - first * level,
    )
