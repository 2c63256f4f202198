"""Bringing volumes to the density in which a beam's dose is computed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ctstudio.analysis.body import typical_height
from ctstudio.analysis.path_length import RELATIVE_TO_WATER
from ctstudio.analysis.windows import sampled_values
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.file_names import name_without_folders
from ctstudio.core.density_table import DensityTable
from ctstudio.core.table_conversion import converted_by_table
from ctstudio.core.volume import Volume, quantity_name
from ctstudio.physics.dual_volume import DualVolume
from ctstudio.physics.library import find_material
from ctstudio.recon.conversion_curve import ConversionCurve

ELECTRON_DENSITY = "electron-density"
CURVE_TISSUES = ("lung", "adipose", "muscle", "Cranium, spongiosa", "bone", "Teeth")
POSSIBLE_DENSITIES, USUAL_DENSITIES = (-5.0, 30.0), (0.5, 2.0)
AS_STOPPING_POWER = (
    "Electron density is taken as stopping power. That is about 2 % too low in fat and 5 % too high in dense bone, "
    "in all the volumes alike. For true ranges, reconstruct stopping power."
)


@dataclass(frozen=True)
class Converted:
    """A volume in the quantity that the dose is computed in, with sentences on how it came to that."""

    volume: Volume
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def common_quantity(volumes: Sequence[Volume], wanted: str, table: DensityTable | None) -> str:
    """The quantity that all are brought to. Electron density stands for stopping power if no volume has better."""
    sources = {_source_quantity(volume, wanted, table) for volume in volumes}
    return ELECTRON_DENSITY if sources == {ELECTRON_DENSITY} else wanted


def check_conversions(volumes: Sequence[Volume], wanted: str, table: DensityTable | None) -> list[str]:
    """Warn of what the conversions mean for the comparison as a whole."""
    quantity = common_quantity(volumes, wanted, table)
    warnings = [AS_STOPPING_POWER] if quantity != wanted else []
    if len({quantity if isinstance(one, DualVolume) else one.quantity for one in volumes}) > 1:
        warnings.append(
            f"The volumes come to {_words(quantity)} in different ways, so the differences in dose include the "
            "errors of the conversions."
        )
    if table and all(one.quantity != "hu" or isinstance(one, DualVolume) for one in volumes):
        warnings.append("The density table is not used, since no volume needs it.")
    return warnings


def require_usable(volume: Volume, wanted: str, table: DensityTable | None) -> None:
    """Refuse a volume that gives no density, or whose values cannot be what it says."""
    if unknown := sum(plane.size - np.count_nonzero(np.isfinite(plane)) for plane in volume.values):
        raise InputError(f"{unknown:,} of its voxels hold no finite number")
    low, high = np.percentile(sampled_values(volume.values), [0.5, 99.5])
    least, most = POSSIBLE_DENSITIES
    is_like_density = least < low and high < most
    if volume.quantity in RELATIVE_TO_WATER and not is_like_density:
        cause = f"values from {low:.4g} to {high:.4g} cannot be {_words(volume.quantity)}; are they CT numbers?"
        raise InputError(cause, field="quantity")
    if volume.quantity == "hu" and is_like_density and USUAL_DENSITIES[0] < high:
        raise InputError(f"values from {low:.3g} to {high:.3g} look like densities, not CT numbers", field="quantity")
    _source_quantity(volume, wanted, table)


def converted(volume: Volume, quantity: str, table: DensityTable | None) -> Converted:
    """Convert by the volume's own basis materials, by the table, or along the reference tissues."""
    source, notes, warnings = _source_quantity(volume, quantity, table), [], []
    if isinstance(volume, DualVolume) and volume.quantity != quantity:
        notes.append(f"{quantity_name(quantity)} is computed from its own basis materials.")
        if volume.uncertainty:
            warnings.append(f"Its uncertainty is of {_words(volume.quantity)}, so it gives no spread of dose.")
        volume = volume.converted(quantity)
    elif table and volume.quantity == "hu":
        known_warnings, volume = len(volume.warnings), converted_by_table(volume, table, source)
        warnings.append(f"CT numbers are converted to {_words(source)} by {name_without_folders(table.name)}.")
        notes.append(warnings[-1])
        warnings += volume.warnings[known_warnings:]
    if source != quantity:
        volume = _along_tissues(volume, quantity)
        notes.append(f"{quantity_name(source)} is converted to {_words(quantity)} along a curve of reference tissues.")
        warnings.append(f"{notes[-1]} That does not hold for plastics or metals.")
    typical = typical_height(sampled_values(volume.values))
    if not USUAL_DENSITIES[0] < typical < USUAL_DENSITIES[1]:
        warnings.append(f"Its typical density is {typical:.3g} times that of water. Check the quantity that it holds.")
    return Converted(volume, tuple(notes), tuple(warnings))


@cache
def tissue_curve(source: str, wanted: str) -> ConversionCurve:
    """Straight lines from vacuum through lung, fat and muscle to bone."""
    tissues = [find_material(name) for name in CURVE_TISSUES]
    return ConversionCurve(*(np.array([0, *(one.quantity(name) for one in tissues)]) for name in (source, wanted)))


def _source_quantity(volume: Volume, wanted: str, table: DensityTable | None) -> str:
    """The density that a volume gives without assuming tissues."""
    if isinstance(volume, DualVolume):
        return wanted
    if volume.quantity in RELATIVE_TO_WATER:
        return volume.quantity
    if volume.quantity != "hu":
        raise InputError(f"holds {_words(volume.quantity)}, which gives no dose; use a volume of {_words(wanted)}")
    if table is None:
        raise InputError("is needed to convert this volume's CT numbers to density", field="table")
    choices = [one for one in (wanted, ELECTRON_DENSITY, *RELATIVE_TO_WATER) if one in table.columns]
    return (*filter(table.has, choices), *choices, wanted)[0]


def _along_tissues(volume: Volume, quantity: str) -> Volume:
    curve, values = tissue_curve(volume.quantity, quantity), np.empty(volume.grid.shape, np.float32)
    for plane, given in zip(values, volume.values, strict=True):
        plane[:] = curve.read(given)

    def slopes_at(index: int) -> Floats:
        return (curve.read(volume.values[index] + 0.01) - values[index]) / 0.01

    uncertainty = volume.uncertainty and volume.uncertainty.converted(quantity, volume.grid, slopes_at)
    return replace(volume, values=values, quantity=quantity, uncertainty=uncertainty)


def _words(quantity: str) -> str:
    return "CT numbers" if quantity == "hu" else quantity_name(quantity).lower()
