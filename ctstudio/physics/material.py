"""A material, and the properties that follow from its composition."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
import xraylib
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, require_within
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV
from ctstudio.core.volume import QUANTITIES_AT_AN_ENERGY
from ctstudio.physics.bundled import bundled_rows

MM_PER_CM = 10.0
ELECTRON_REST_EV = 510_998.95
PROTON_REST_MEV = 938.272
PROTON_ENERGY_MEV = 100.0
MAYNEORD_EXPONENT = 2.94
HEAVIEST_ELEMENT = 83
DENSITY_RANGE_G_CM3 = (1e-6, 25.0)
# ICRU 37's values for elements bound in liquids and solids; the others take 1.13 times their own.
_BOUND_EXCITATION_EV = {1: 19.2, 6: 81.0, 7: 82.0, 8: 106.0, 9: 112.0, 17: 180.0}
_BOUND_FACTOR = 1.13


@dataclass(frozen=True, kw_only=True)
class Material:
    """A name, a density, and pairs of atomic number and mass fraction."""

    name: str
    density_g_cm3: float
    mass_fractions: tuple[tuple[int, float], ...]

    def __post_init__(self) -> None:
        require_within(self.density_g_cm3, *DENSITY_RANGE_G_CM3, "density_g_cm3")
        for atomic_number, fraction in self.mass_fractions:
            require_within(atomic_number, 1, HEAVIEST_ELEMENT, "atomic number")
            require_within(fraction, 0.0, 1.0, "mass fraction")
        require_within(sum(fraction for _, fraction in self.mass_fractions), 0.999, 1.001, "sum of mass fractions")

    @classmethod
    def from_fractions(cls, name: str, density_g_cm3: float, by_mass: Mapping[str, float]) -> "Material":
        """Make a material from element symbols with their mass fractions or percentages."""
        total = sum(by_mass.values())
        if not (abs(total - 1) <= 0.02 or abs(total - 100) <= 2):
            raise InputError(f"the elements add up to {total:g}, not to 100 or 1", field="percent_by_mass")
        fractions = sorted((_atomic_number(symbol), share / total) for symbol, share in by_mass.items() if share)
        return cls(name=name, density_g_cm3=density_g_cm3, mass_fractions=tuple(fractions))

    @classmethod
    def from_formula(cls, formula: str, density_g_cm3: float, name: str = "") -> "Material":
        """Make a material from a chemical formula such as ``Ca5(PO4)3OH``."""
        try:
            compound = xraylib.CompoundParser(formula)
        except (ValueError, TypeError) as error:
            raise InputError(f"'{formula}' is not a chemical formula", field="formula") from error
        fractions = tuple(zip(compound["Elements"], compound["massFractions"], strict=True))
        return cls(name=name or formula, density_g_cm3=density_g_cm3, mass_fractions=fractions)

    def attenuation_per_mm(self, energies_kev: ArrayLike) -> Floats:
        """Linear attenuation, coherent scattering included, at each energy."""
        energies = tuple(np.asarray(energies_kev, dtype=float).ravel().tolist())
        for energy_kev in (min(energies), max(energies)):
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energies_kev")
        shares = [fraction * _cross_section_cm2_g(z, energies) for z, fraction in self.mass_fractions]
        return np.sum(shares, axis=0) * self.density_g_cm3 / MM_PER_CM

    @property
    def electron_density(self) -> float:
        """Electrons per volume, relative to water."""
        return self.density_g_cm3 * sum(self._electrons().values()) / sum(WATER._electrons().values())

    @property
    def effective_atomic_number(self) -> float:
        """Mayneord's power mean of the atomic numbers, weighted by electrons."""
        powers = {z: z**MAYNEORD_EXPONENT for z, _ in self.mass_fractions}
        return math.pow(self._electron_mean(powers), 1 / MAYNEORD_EXPONENT)

    @property
    def mean_excitation_ev(self) -> float:
        """By Bragg's additivity rule; a pure element keeps its own value."""
        own_ev = _elemental_excitation_ev()
        if len(self.mass_fractions) == 1:
            return own_ev[self.mass_fractions[0][0]]
        bound_ev = {z: _BOUND_EXCITATION_EV.get(z, _BOUND_FACTOR * own_ev[z]) for z, _ in self.mass_fractions}
        return math.exp(self._electron_mean({z: math.log(value) for z, value in bound_ev.items()}))

    def stopping_power_ratio(self, proton_mev: float = PROTON_ENERGY_MEV) -> float:
        """Proton stopping power relative to water, by Bethe's formula without corrections."""
        require_within(proton_mev, 1.0, 1000.0, "proton_mev")
        beta_squared = 1 - (1 + proton_mev / PROTON_REST_MEV) ** -2
        largest_transfer_ev = 2 * ELECTRON_REST_EV * beta_squared / (1 - beta_squared)
        own, water = (math.log(largest_transfer_ev / m.mean_excitation_ev) - beta_squared for m in (self, WATER))
        return self.electron_density * own / water

    def quantity(self, quantity: str, energy_kev: float | None = None) -> float:
        """This material's value in a volume of `quantity`."""
        if quantity == "electron-density":
            return self.electron_density
        if quantity == "mass-density":
            return self.density_g_cm3
        if quantity == "stopping-power":
            return self.stopping_power_ratio()
        if quantity == "effective-atomic-number":
            return self.effective_atomic_number
        if energy_kev is None or quantity not in QUANTITIES_AT_AN_ENERGY:
            raise InputError(f"'{quantity}' is unknown, or needs an energy", field="quantity")
        per_cm = float(self.attenuation_per_mm(energy_kev)[0]) * MM_PER_CM
        return per_cm if quantity == "attenuation" else float(hounsfield(per_cm, energy_kev))

    def _electrons(self) -> dict[int, float]:
        """Moles of electrons in a gram, by element."""
        return {z: fraction * z / xraylib.AtomicWeight(z) for z, fraction in self.mass_fractions}

    def _electron_mean(self, by_element: Mapping[int, float]) -> float:
        electrons = self._electrons()
        return sum(share * by_element[z] for z, share in electrons.items()) / sum(electrons.values())


def hounsfield(attenuation_per_cm: ArrayLike, energy_kev: float) -> Floats:
    return 1000 * (np.asarray(attenuation_per_cm) / WATER.quantity("attenuation", energy_kev) - 1)


def parse_composition(text: str) -> dict[str, float]:
    """Read ``H:11.2 O:88.8``."""
    pair = r"([A-Za-z]{1,2})\s*:\s*(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)\s*%?"
    pairs = re.findall(pair, text)
    shares = {symbol.capitalize(): float(number.replace(",", ".")) for symbol, number in pairs}
    if not pairs or len(shares) < len(pairs) or re.sub(pair, "", text).strip(" ,;"):
        raise InputError(f"'{text}' should list each element once, as in 'H:11.2 O:88.8'", field="percent_by_mass")
    return shares


def _atomic_number(symbol: str) -> int:
    try:
        return int(xraylib.SymbolToAtomicNumber(symbol))
    except ValueError as error:
        raise InputError(f"'{symbol}' is not an element", field="percent_by_mass") from error


@lru_cache(maxsize=1024)
def _cross_section_cm2_g(atomic_number: int, energies_kev: tuple[float, ...]) -> Floats:
    return np.array([xraylib.CS_Total(atomic_number, energy) for energy in energies_kev])


@cache
def _elemental_excitation_ev() -> dict[int, float]:
    rows = bundled_rows("mean-excitation-energies.csv")
    return {int(row["atomic_number"]): float(row["mean_excitation_eV"]) for row in rows}


WATER = Material.from_formula("H2O", 1.0, "Water")
