"""A reconstructed volume and the quantities that it can hold."""

from dataclasses import dataclass

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, require_choice
from ctstudio.core.grid import Grid
from ctstudio.core.provenance import Provenance

_NAMES_AND_UNITS = {
    "electron-density": ("Electron density", "relative to water"),
    "mass-density": ("Mass density", "g/cm³"),
    "stopping-power": ("Stopping power", "relative to water"),
    "attenuation": ("Attenuation", "1/cm"),
    "hu": ("CT number", "HU"),
    "effective-atomic-number": ("Effective atomic number", "Z"),
    "partial-density": ("Partial density", "g/cm³"),
    "mass-fraction": ("Mass fraction", "g/g"),
    "data-gap": ("Lack of data", "0 or 1"),
}
ALL_QUANTITIES = tuple(_NAMES_AND_UNITS)
QUANTITIES = ALL_QUANTITIES[:5]  # that one energy gives
WHOLE_QUANTITIES = ALL_QUANTITIES[:6]  # that a material has
DEFAULT_ENERGY_KEV, ENERGY_RANGE_KEV = 70.0, (10.0, 500.0)
QUANTITIES_AT_AN_ENERGY = ("attenuation", "hu")


@dataclass(frozen=True, kw_only=True, eq=False)
class Volume:
    """Values ``[z, y, x]`` on a grid.

    Attenuation or a CT number with no `energy_kev` is the effective one of an unknown beam.
    `notes` say how the volume was made; `warnings` say why some values may be wrong.
    """

    values: Floats
    grid: Grid
    quantity: str
    energy_kev: float | None = None
    name: str = ""
    acquired: str = ""  # ISO 8601, where its file says when it was scanned
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    provenance: Provenance | None = None

    def __post_init__(self) -> None:
        require_choice(self.quantity, ALL_QUANTITIES, "quantity")
        if self.values.shape != self.grid.shape:
            raise InputError(f"has shape {self.values.shape}, and the grid {self.grid.shape}", field="values")

    @property
    def unit(self) -> str:
        return _NAMES_AND_UNITS[self.quantity][1]

    @property
    def label(self) -> str:
        """The quantity with its energy and unit, as on a colour bar."""
        return quantity_label(self.quantity, self.energy_kev)


def quantity_name(quantity: str) -> str:
    return _NAMES_AND_UNITS[quantity][0]


def quantity_label(quantity: str, energy_kev: float | None) -> str:
    name, unit = _NAMES_AND_UNITS[quantity]
    if energy_kev is not None:
        name += f" at {energy_kev:g} keV"
    elif quantity == "attenuation":
        name = "Effective attenuation"
    return f"{name} ({unit})"


def vacuum_value(quantity: str) -> float:
    return -1000.0 if quantity == "hu" else 0.0
