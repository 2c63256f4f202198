"""What a series' headers add to its description: the tube voltage, and whether its CT numbers stand for densities."""

from contextlib import suppress
from dataclasses import replace

from msgspec.structs import replace as with_fields
from pydicom import Dataset

from ctstudio.common.errors import InputError
from ctstudio.io.volumes.dicom_index import Frame
from ctstudio.io.volumes.planning_numbers import (
    DENSITIES_FOR_PLANNING,
    DENSITY_LINE,
    OWN_VALUES,
    PLANNING,
    to_densities,
)
from ctstudio.io.volumes.stored import Stored


def with_stated_meaning(stored: Stored, first: Frame) -> Stored:
    """Return the series with its voltage. One that was written for a planning system holds its densities again."""
    said = stored.description
    with suppress(InputError):
        (kvp,) = first.numbers("KVP", 1)
        said = with_fields(said, kvp=kvp if kvp > 0 else None)
    if said.numbers == OWN_VALUES and (quantity := _mapped_density(first.header)):  # the private tag was removed
        said = with_fields(said, quantity=quantity, numbers=PLANNING)
    return replace(
        stored, description=said, values=stored.values if said.numbers == OWN_VALUES else to_densities(stored.values)
    )


def _mapped_density(header: Dataset) -> str | None:
    for mapping in header.get("RealWorldValueMappingSequence") or ():
        quantity = str(mapping.get("LUTLabel")).lower()
        line = mapping.get("RealWorldValueSlope"), mapping.get("RealWorldValueIntercept")
        is_unscaled = (header.get("RescaleSlope"), header.get("RescaleIntercept")) == (1, 0)
        if quantity in DENSITIES_FOR_PLANNING and line == DENSITY_LINE and is_unscaled:
            return quantity
    return None
