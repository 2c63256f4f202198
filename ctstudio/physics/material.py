"""A material, and the properties that follow from its composition."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, lru_cache
from types import NoneType

import numpy as np
import xraylib
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, frozen_vector, real_array
from ctstudio.common.errors import InputError, checked_count, require_type, require_within
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV
from ctstudio.core.volume import QUANTITIES_AT_AN_ENERGY
from ctstudio.physics.bundled import bundled_rows
from ctstudio.physics.formula import bracketed_formula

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
    """A material of known density and composition.

    `find_material`, `Material.from_formula` and `Material.from_fractions` are the usual ways to get one.

    Parameters
    ----------
    name : str
        What reports call it.
    density_g_cm3 : float
        The mass density, in g/cm³.
    mass_fractions : tuple of pairs
        The atomic number of each element with its share of the mass. The shares add up to one.
    formula : str, optional
        The formula that the shares came from. It serves only to warn of a slip in typing it.

    Attributes
    ----------
    electron_density : float
        Electrons per volume, relative to water.
    effective_atomic_number : float
        Mayneord's power mean of the atomic numbers.
    mean_excitation_ev : float
        The mean excitation energy, in eV.

    Raises
    ------
    InputError
        If the density is not between 0.000001 and 25 g/cm³, or the composition is not possible.

    Examples
    --------
    >>> import ctstudio as ct
    >>> graphite = ct.Material(name="Graphite", density_g_cm3=1.7, mass_fractions=((6, 1.0),))
    >>> round(graphite.electron_density, 2)
    1.53
    """

    name: str
    density_g_cm3: float
    mass_fractions: tuple[tuple[int, float], ...]
    formula: str = field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        require_type(self.name, str, "name", "text")
        require_type(self.formula, str, "formula", "text")
        require_within(self.density_g_cm3, *DENSITY_RANGE_G_CM3, "density_g_cm3")
        if (pairs := real_array(self.mass_fractions, "mass_fractions")).size and pairs.shape[1:] != (2,):
            raise InputError("must be pairs of an atomic number and a share of the mass", field="mass_fractions")
        fractions = tuple((checked_count(z, "mass_fractions"), float(share)) for z, share in pairs)
        object.__setattr__(self, "mass_fractions", fractions)
        for atomic_number, fraction in self.mass_fractions:
            require_within(atomic_number, 1, HEAVIEST_ELEMENT, "atomic number")
            require_within(fraction, 0.0, 1.0, "mass fraction")
        require_within(sum(fraction for _, fraction in self.mass_fractions), 0.999, 1.001, "sum of mass fractions")

    @classmethod
    def from_fractions(cls, name: str, density_g_cm3: float, by_mass: Mapping[str, float]) -> "Material":
        """Make a material from its elements.

        Parameters
        ----------
        name : str
            What reports call it.
        density_g_cm3 : float
            The mass density, in g/cm³.
        by_mass : dict
            The share of the mass for each element's symbol, as fractions or as percentages.

        Returns
        -------
        Material

        Raises
        ------
        InputError
            If a symbol is unknown, the shares do not add up to 1 or 100, or the density is not possible.

        Examples
        --------
        >>> import ctstudio as ct
        >>> wax = ct.Material.from_fractions("Wax", 0.93, {"H": 14.9, "C": 85.1})
        >>> round(wax.electron_density, 2)
        0.96
        """
        require_type(by_mass, Mapping, "by_mass", "a dict such as {'H': 11.2, 'O': 88.8}")
        for symbol in by_mass:
            require_type(symbol, str, "by_mass", "keyed by the symbols of elements")
        frozen_vector(list(by_mass.values()), "by_mass")
        total = sum(by_mass.values())
        if not (abs(total - 1) <= 0.02 or abs(total - 100) <= 2):
            raise InputError(f"the elements add up to {total:g}, not to 100 or 1", field="percent_by_mass")
        fractions = sorted((_atomic_number(symbol), share / total) for symbol, share in by_mass.items() if share)
        return cls(name=name, density_g_cm3=density_g_cm3, mass_fractions=tuple(fractions))

    @classmethod
    def from_formula(cls, formula: str, density_g_cm3: float, name: str = "") -> "Material":
        """Make a material from a chemical formula.

        Parameters
        ----------
        formula : str
            A formula such as ``Ca5(PO4)3OH``, ``CH1.8O0.5`` or the hydrate ``CaSO4·2H2O``.
        density_g_cm3 : float
            The mass density, in g/cm³.
        name : str, optional
            What reports call it; by default, the formula.

        Returns
        -------
        Material

        Raises
        ------
        InputError
            If the formula cannot be read or is ambiguous, or the density is not possible.

        Examples
        --------
        >>> import ctstudio as ct
        >>> round(ct.Material.from_formula("C5H8O2", 1.19, "PMMA").electron_density, 3)
        1.156
        """
        require_type(formula, str, "formula", "text such as 'H2O'")
        require_type(name, (str, NoneType), "name", "text")
        bracketed = bracketed_formula(formula)
        try:
            compound = xraylib.CompoundParser(bracketed)
        except (ValueError, TypeError) as error:
            raise InputError(f"'{formula}' is not a chemical formula", field="formula") from error
        fractions = tuple(zip(compound["Elements"], compound["massFractions"], strict=True))
        return cls(name=name or formula, density_g_cm3=density_g_cm3, mass_fractions=fractions, formula=formula)

    def attenuation_per_mm(self, energies_kev: ArrayLike) -> Floats:
        """Return the linear attenuation, with coherent scattering included.

        Parameters
        ----------
        energies_kev : float or array
            Photon energies, from 1 to 800 keV.

        Returns
        -------
        ndarray
            One value for each energy, in 1/mm.

        Raises
        ------
        InputError
            If there is no energy, or one is out of range.

        Examples
        --------
        >>> import ctstudio as ct
        >>> ct.find_material("water").attenuation_per_mm([60, 100]).round(4)
        array([0.0206, 0.0171])
        """
        energies = tuple(frozen_vector(real_array(energies_kev, "energies_kev").ravel(), "energies_kev").tolist())
        if not energies:
            raise InputError("is empty", field="energies_kev")
        for energy_kev in (min(energies), max(energies)):
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energies_kev")
        shares = [fraction * _cross_section_cm2_g(z, energies) for z, fraction in self.mass_fractions]
        return np.sum(shares, axis=0) * self.density_g_cm3 / MM_PER_CM

    @property
    def electron_density(self) -> float:
        """Electrons per volume, relative to water."""
        return self.density_g_cm3 * sum(_electrons(self).values()) / sum(_electrons(WATER).values())

    @property
    def effective_atomic_number(self) -> float:
        """Mayneord's power mean of the atomic numbers, weighted by electrons."""
        powers = {z: z**MAYNEORD_EXPONENT for z, _ in self.mass_fractions}
        return math.pow(self._electron_mean(powers), 1 / MAYNEORD_EXPONENT)

    @property
    def mean_excitation_ev(self) -> float:
        """The mean excitation energy by Bragg's additivity rule; a pure element keeps its own value."""
        own_ev = _elemental_excitation_ev()
        if len(self.mass_fractions) == 1:
            return own_ev[self.mass_fractions[0][0]]
        bound_ev = {z: _BOUND_EXCITATION_EV.get(z, _BOUND_FACTOR * own_ev[z]) for z, _ in self.mass_fractions}
        return math.exp(self._electron_mean({z: math.log(value) for z, value in bound_ev.items()}))

    def stopping_power_ratio(self, proton_mev: float = PROTON_ENERGY_MEV) -> float:
        """Return the stopping power for protons, by Bethe's formula without corrections.

        Parameters
        ----------
        proton_mev : float, default 100
            The kinetic energy of the protons, from 1 to 1000 MeV.

        Returns
        -------
        float
            The stopping power, relative to water.

        Raises
        ------
        InputError
            If the energy is out of range.

        Examples
        --------
        >>> import ctstudio as ct
        >>> round(ct.find_material("PMMA").stopping_power_ratio(200), 1)
        1.2
        """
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

    def _electron_mean(self, by_element: Mapping[int, float]) -> float:
        electrons = _electrons(self)
        return sum(share * by_element[z] for z, share in electrons.items()) / sum(electrons.values())


def _electrons(material: Material) -> dict[int, float]:
    """Moles of electrons in a gram, by element."""
    return {z: fraction * z / xraylib.AtomicWeight(z) for z, fraction in material.mass_fractions}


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
