"""A folder from CWI's FleX-ray scanner: TIFF frames beside Acquila's settings. Directions follow CWI's flexDATA."""

import math
from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.geometry import FIND
from ctstudio.io.common.units import MM_PER_UNIT
from ctstudio.io.scans.folders import entries, others, require_count, require_unbroken
from ctstudio.io.scans.header_fields import Fields
from ctstudio.io.scans.images import image_stack
from ctstudio.io.scans.ini_header import IniHeader
from ctstudio.io.scans.micro_ct import add_tube
from ctstudio.io.scans.scan_header import ScanHeader

# Each with the mark between its names and values. Of two that state one thing, the earlier counts.
SETTINGS_FILES = {"scan settings.txt": ":", "data settings xre.txt": "=", "data set settings.ini": "="}
ORIENTATION = (
    "FleX-ray's rows, columns and rotation follow CWI's flexDATA. No source settles whether the image is a mirror "
    "image, or which side of the object faces the source in the first view."
)
_SERIES = {"projections": "scan_", "flat": "io", "dark": "di"}


def settings_files(folder: Path) -> list[Path]:
    return [path for name in SETTINGS_FILES for path in entries(folder, name)]


def read_header(folder: Path) -> ScanHeader:
    """Read the settings, and find the projections, the air frames and the dark frames."""
    files = settings_files(folder)
    settings = [IniHeader(path, SETTINGS_FILES[path.name.lower()]) for path in files]
    fields = Fields(((name, text.strip().strip('"')) for one in settings for name, text in one.pairs), files[0])
    series = {role: entries(folder, f"{start}[0-9]*.tif") for role, start in _SERIES.items()}
    if len(views := series["projections"]) < 2:
        raise InputError("describes a scan whose projections, scan_000000.tif and so on, are not beside it")
    require_unbroken(views)
    if (count := int(fields.number("# projections", default=len(views)))) != len(views) - 1:
        require_count(views, count, files[0])

    header = ScanHeader(kind="FleX-ray", path=folder, is_orientation_settled=False, orientation_warning=ORIENTATION)
    header.skipped = others(folder, [*files, *(path for own in series.values() for path in own)])
    start_deg = fields.number("Start angle", default=0.0)
    arc_deg = fields.number("Last angle") - start_deg  # the last frame is taken at the last angle
    if math.isclose(abs(arc_deg), 360):
        series["projections"] = views[:-1]
        header.skipped.insert(0, f"{views[-1].name} (the first view again)")
    for role, paths in series.items():
        if paths:
            stack = image_stack(paths).changed(np.flipud)  # the first row is the top one
            header.stacks[role], header.data[role] = stack if role == "projections" else stack.averaged(), role
    header.geometry = _geometry(fields, *header.stacks["projections"].shape[1:])
    header.geometry["angles_deg"] = {"start": start_deg, "step": arc_deg / (len(views) - 1)}
    if any(fields.number(name, default=0.0) for name in ("tilt", "skew", "slant")):
        header.warnings.append("The settings state a tilted detector, which is not applied. Calibrate the tilt.")
    add_tube(header, fields, "Tube voltage", fields.text("Filter"))
    header.warnings += (doubt for one in settings for doubt in one.doubts("", fields))
    return header


def _geometry(fields: Fields, rows: int, columns: int) -> dict[str, object]:
    """The centres are in pixels of the stored frames, from their top left corner."""
    source_mm = fields.number("SOD", "source_object_distance")
    detector_mm = fields.number("SDD", "source_detector_distance")
    if min(source_mm, detector_mm) <= 0:
        raise InputError("its distances must be above zero", file=fields.path)
    if fields.path.name.lower() == "scan settings.txt":  # its pixel sizes need not include all the binning
        pitch_mm = round(MM_PER_UNIT["um"] * fields.number("Voxel size") * detector_mm / source_mm, 6)
    else:
        pitch_mm = fields.number("pixel size")
    middle_row = (rows - 1) / 2
    level_row = fields.number("VC", "vertical_centre", default=middle_row) if rows > 1 else middle_row
    return {
        "beam": "cone" if rows > 1 else "fan",
        "source_to_isocentre_mm": source_mm,
        "source_to_detector_mm": detector_mm,
        "column_pitch_mm": pitch_mm,
        "row_pitch_mm": pitch_mm,
        "column_offset_mm": FIND,
        "row_offset_mm": (level_row - middle_row) * pitch_mm,
    }
