"""What a region should read, and how closely, in whichever quantity a volume holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ctstudio.analysis.windows import water_excess
from ctstudio.common.errors import InputError, error_context, require_choice, require_within
from ctstudio.common.number_text import NUMBER, parse_number, plain_text
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV
from ctstudio.core.volume import (
    ALL_QUANTITIES,
    QUANTITIES,
    QUANTITIES_AT_AN_ENERGY,
    WHOLE_QUANTITIES,
    Volume,
    vacuum_value,
)
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material

PASS, FAIL = "pass", "fail"
LARGEST_VALUE = 1e9
EFFECTIVE_KEV = (50.0, 100.0)  # between which any scanner's beam lies
SAME_HU = 2.0


@dataclass(frozen=True, kw_only=True)
class Reference:
    """The value that a region should have, and the tolerance on it.

    `values` and `tolerances` are by `quantity_key`. A typed value counts before the material's.
    """

    values: dict[str, float] = field(default_factory=dict)
    material: Material | None = None
    tolerances: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        require_by_quantity(self.values, -LARGEST_VALUE, "values")
        require_by_quantity(self.tolerances, 0, "tolerances")

    def value_in(self, volume: Volume) -> float:
        """Return the reference value in the volume's quantity.

        It is NaN if it is not known. No effective energy is guessed for a scanner's own CT numbers.
        """
        if (typed := self.values.get(quantity_key(volume))) is not None:
            return typed
        is_effective = volume.quantity == "attenuation" and volume.energy_kev is None
        if self.material is None or is_effective or volume.quantity not in WHOLE_QUANTITIES:
            return math.nan
        is_tabulated = volume.energy_kev is None or LOWEST_KEV <= volume.energy_kev <= HIGHEST_KEV
        if volume.quantity in ("hu", "attenuation") and not is_tabulated:
            return math.nan
        if volume.quantity == "hu" and volume.energy_kev is None:
            soft, hard = (self.material.quantity("hu", energy_kev) for energy_kev in EFFECTIVE_KEV)
            return float(round(hard)) if abs(soft - hard) < SAME_HU else math.nan
        return self.material.quantity(volume.quantity, volume.energy_kev)

    def with_typed(self, text: str, volume: Volume) -> "Reference":
        """Return a copy with the reference that a user has typed.

        The text is a number in the volume's unit, a material's name, or nothing, which takes back the number first.
        """
        if not text.strip():
            values = {key: value for key, value in self.values.items() if key != quantity_key(volume)}
            return replace(self, values=values, material=None if values == self.values else self.material)
        if NUMBER.fullmatch(plain_text(text).strip()):
            return replace(self, values=self.values | {quantity_key(volume): parse_number(text)})
        return replace(self, values={}, material=find_material(text))

    def with_tolerance(self, text: str, volume: Volume) -> "Reference":
        """Return a copy with a typed tolerance: a number in the volume's unit, a percentage, or nothing."""
        text = text.strip().removeprefix("±")
        if not text:
            return replace(self, tolerances={})
        tolerance = parse_number(text.removesuffix("%"))
        if tolerance < 0:
            raise InputError("cannot be negative")
        if text.endswith("%"):
            if math.isnan(value := self.value_in(volume)):
                raise InputError("a percentage needs a typed reference or a material")
            tolerance *= abs(value - vacuum_value(volume.quantity)) / 100
        return replace(self, tolerances=self.tolerances | {quantity_key(volume): tolerance})


def quantity_key(volume: Volume) -> str:
    """Name the volume's quantity with its energy, if it has one, as in ``hu@70``."""
    return volume.quantity + (f"@{volume.energy_kev:g}" if volume.energy_kev else "")


def require_by_quantity(numbers: Mapping[str, float], lowest: float, name: str) -> None:
    for key, number in numbers.items():
        quantity, at, energy = key.partition("@")
        with error_context(section=name):
            require_choice(quantity, QUANTITIES_AT_AN_ENERGY if at else ALL_QUANTITIES, key)
            if at and not (energy.replace(".", "", 1).isdecimal() and energy == f"{float(energy):g}"):
                raise InputError("must end in an energy in keV, as 'hu@70' does", field=key)
            require_within(number, lowest, LARGEST_VALUE, key)


def tolerance_in(tolerances: Mapping[str, float], volume: Volume) -> float:
    """Return the tolerance in the volume's quantity, or NaN if there is none.

    One in another quantity is taken as the same fraction of water: 20 HU as 0.02.
    """
    for key in (quantity_key(volume), volume.quantity):
        if key in tolerances:
            return tolerances[key]
    if volume.quantity not in QUANTITIES:
        return math.nan
    of_water = {key: value / 1000 if key.startswith("hu") else value for key, value in tolerances.items()}
    usable = [key for key in of_water if key.partition("@")[0] in {*QUANTITIES} - {"attenuation"}]
    usable.sort(key=lambda key: key.startswith("hu") != (volume.quantity == "hu"))
    return of_water[usable[0]] * water_excess(volume) if usable else math.nan


def judge(value: float, nominal: float, tolerance: float) -> str:
    """Return `PASS` or `FAIL`, or empty text where there is nothing to judge by.

    What should have been measured and was not has failed.
    """
    if math.isnan(tolerance) or (math.isnan(nominal) and not math.isnan(value)):
        return ""
    return PASS if abs(value - nominal) <= tolerance else FAIL
