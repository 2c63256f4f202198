"""Formats whose first stored row is the one nearest to the gantry, which an earlier release took for the farthest.

Their readers state ``flip_rows``, and leave the frames and the row offset as they are stored. So an air scan in a file
of its own is flipped with them, and a scan.toml that already says ``flip_rows = true`` stays right.
"""

from dataclasses import replace

from ctstudio.io.scans.margins import NO_MARGINS
from ctstudio.io.scans.scan_header import ScanHeader, TomlValues

AS_SAVED = (
    "The saved work was made by an earlier release, and its scan is read as that release read it: {}, unless the work "
    "corrected that itself. Open the scan by itself to have it the right way round."
)
SWAPPED = "with head and foot swapped"


def reverse_rows(header: ScanHeader, fault: str = SWAPPED) -> ScanHeader:
    """Have the rows of a finished header reversed. Return the header as it was read before, which had this `fault`."""
    warnings = [AS_SAVED.format(fault), *header.warnings]
    earlier = replace(header, patient_position="", margins=NO_MARGINS, notes=[], warnings=warnings)
    header.earlier, header.data = earlier, header.data | {"flip_rows": True}
    return earlier


def outdated_keys(header: ScanHeader, own: TomlValues) -> list[str]:
    """Warn of the keys of a scan.toml whose meaning has changed with the orientation of its format."""
    if not header.earlier:
        return []
    data, geometry, volume = (
        {key.lower(): value for key, value in own.get(name, {}).items()} for name in ("data", "geometry", "volume")
    )
    is_turned = header.geometry.get("angles_deg") != header.earlier.geometry.get("angles_deg")
    is_reversed = "flip_rows" in header.data and "flip_rows" not in data
    changed = {
        "row_offset_mm": is_reversed and geometry.get("row_offset_mm"),
        "air_region": is_reversed and isinstance(data.get("air_region"), list) and data["air_region"][2:],
        "reverse_rotation": is_turned and geometry.get("reverse_rotation"),
        "centre_mm": (is_reversed or is_turned) and isinstance(centre := volume.get("centre_mm"), list) and any(centre),
    }
    if not (keys := [f"'{key}'" for key, value in changed.items() if value]):
        return []
    return [
        "An earlier release read this format in another orientation. If the scan.toml is from then, check its "
        f"{' and '.join(keys)}."
    ]
