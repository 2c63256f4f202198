"""The names of units, in a table's headings and in other files' headers."""

from collections.abc import Mapping
from itertools import pairwise
from math import degrees

from ctstudio.common.errors import InputError

KEV_PER_UNIT = {"ev": 1e-3, "kev": 1.0, "mev": 1e3}
MM_PER_UNIT = {"m": 1e3, "cm": 10.0, "mm": 1.0, "nm": 1e-6, "inch": 25.4, "inches": 25.4}
MM_PER_UNIT |= dict.fromkeys(("um", "μm", "micron", "microns"), 1e-3)
MM_PER_UNIT |= {
    f"{prefix}{metre}": size_mm
    for prefix, size_mm in (("", 1e3), ("centi", 10.0), ("milli", 1.0), ("micro", 1e-3), ("nano", 1e-6))
    for metre in ("metre", "metres", "meter", "meters")
}
DEG_PER_UNIT = dict.fromkeys(("deg", "degree", "degrees"), 1.0)
DEG_PER_UNIT |= dict.fromkeys(("rad", "rads", "radian", "radians"), degrees(1)) | {"mrad": degrees(1e-3)}
_GRAMS = {"g": 1.0, "kg": 1e3, "mg": 1e-3, "lb": 453.59237}
_CM3 = {"cm3": 1.0, "cm": 1.0, "cc": 1.0, "ml": 1.0, "m3": 1e6, "m": 1e6, "l": 1e3, "dm3": 1e3, "dm": 1e3}
_CM3 |= {"mm3": 1e-3, "mm": 1e-3, "ft3": 28316.846592, "in3": 16.387064}


def mm_per_unit(name: str) -> float | None:
    """Return a unit's length in mm, or None if it is no unit of length.

    Folding the case also makes the micro sign a Greek mu.
    """
    return MM_PER_UNIT.get(name.strip('" ').casefold())


def unit_scale(heading: str, units: Mapping[str, float]) -> float | None:
    """Return the factor of the unit that a heading names, or None if it names none.

    A unit after a number, as in "for a 32 cm phantom", is not the column's.
    """
    words = pairwise(["", *heading.split("_")])
    scales = {units[word] for before, word in words if word in units and not before.isdigit()}
    if len(scales) > 1:
        raise InputError("names more than one unit", field=heading)
    return scales.pop() if scales else None


def length_scale(heading: str) -> float | None:
    """Return the factor from a heading's unit to millimetres, or None if it names none."""
    if {"px", "pixel", "pixels", "voxel", "voxels", "g"} & set(heading.split("_")[1:]):
        raise InputError("must be a length, in mm or cm", field=heading)
    scale = unit_scale(heading, MM_PER_UNIT)
    if scale is None and heading.endswith("_in"):
        raise InputError("may be in inches; write 'inch', or another unit", field=heading)
    return scale


def density_scale(heading: str) -> float:
    """Return the factor from a heading's unit to g/cm³, which is also meant where no unit is named."""
    words = heading.split("_")
    grams, volume_cm3 = (next((units[word] for word in words if word in units), None) for units in (_GRAMS, _CM3))
    if grams is None:
        return 1e-3 if "kgm3" in words or "kgm" in words else 1.0
    if grams != 1 and volume_cm3 is None:
        raise InputError("must name a unit such as g/cm3 or kg/m3", field=heading)
    return grams / (volume_cm3 or 1.0)
