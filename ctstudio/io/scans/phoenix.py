"""The .pca file of a GE or Waygate phoenix scanner, beside its TIFF files. The keys' meanings follow Tomviz."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import parse_number
from ctstudio.core.geometry import FIND
from ctstudio.io.common.text import read_text
from ctstudio.io.scans.folders import entries
from ctstudio.io.scans.header_fields import Fields, plain_name
from ctstudio.io.scans.micro_ct import add_frames, add_tube
from ctstudio.io.scans.scan_header import ScanHeader

ORIENTATION = (
    "The phoenix scanner's rotation follows Tomviz's reader, and no real projections have been tried. No source "
    "settles whether the image is a mirror image, or which side of the object faces the source in the first view."
)
_SECTION = re.compile(r"\s*\[(.*)\]\s*")
_UNKNOWN_FILTER = "unknown"


def read_header(path: Path) -> ScanHeader:
    """Read a .pca file. Its frames are corrected for gain and offset already, so one level is their flat field."""
    sections = _read_sections(path)
    layout, orbit, image, tube, trajectory = (
        Fields(iter(sections[name]), path) for name in ("geometry", "ct", "image", "xray", "trajectory")
    )
    source_mm, detector_mm = layout.number("FOD"), layout.number("FDD")
    views, rows, columns = int(orbit.number("NumberImages")), int(image.number("DimY")), int(image.number("DimX"))
    if min(source_mm, detector_mm, views, rows, columns) <= 0:
        raise InputError("its distances, and its numbers of images and pixels, must be above zero")
    if trajectory.number("Active", default=0.0):
        raise InputError("follows a trajectory that is not a circle, which is not read")
    # The detector's own pixel size leaves out the binning, and the voxel size does not.
    column_mm, row_mm = (
        round(layout.number(name, "VoxelSizeX") * detector_mm / source_mm, 6) for name in ("VoxelSizeX", "VoxelSizeY")
    )
    middle_row = (rows - 1) / 2
    header = ScanHeader(
        kind="GE phoenix",
        path=path,
        shape=(views, rows, columns),
        is_orientation_settled=False,
        orientation_warning=ORIENTATION,
    )
    header.data = {"flat": level} if (level := image.number("FreeRay", default=0.0)) else {}
    header.geometry = {
        "beam": "cone" if rows > 1 else "fan",
        "source_to_isocentre_mm": source_mm,
        "source_to_detector_mm": detector_mm,
        "column_pitch_mm": column_mm,
        "row_pitch_mm": row_mm,
        "column_offset_mm": FIND,  # cx is only the image's middle, and no source explains CalibValue
        "row_offset_mm": (layout.number("cy", default=middle_row) - middle_row) * row_mm,
        "angles_deg": _logged_angles_deg(path, views) or {"start": 0.0, "step": orbit.number("RotationSector") / views},
    }
    if any(layout.number(name, default=0.0) for name in ("DetectorRot", "Tilt")):
        header.warnings.append("The header states a tilt, which is not applied. Calibrate the axis and tilt.")
    add_tube(header, tube, "Voltage", "" if tube.text("Filter").lower() == _UNKNOWN_FILTER else tube.text("Filter"))
    add_frames(header, path.parent, path.stem)
    if "projections" in header.stacks:  # the first row is the top one
        header.stacks["projections"] = header.stacks["projections"].changed(np.flipud)
    return header


def _read_sections(path: Path) -> defaultdict[str, list[tuple[str, str]]]:
    """Several sections have keys of one name, such as NumberImages."""
    sections, section = defaultdict[str, list[tuple[str, str]]](list), ""
    for line in read_text(path).splitlines():
        name, mark, text = line.partition("=")
        if title := _SECTION.fullmatch(line):
            section = plain_name(title[1])
        elif mark:
            sections[section].append((name, text))
    return sections


def _logged_angles_deg(header: Path, views: int) -> list[float]:
    """Read each image's angle from the .pcp file, if that lists them all."""
    logs = [one for one in entries(header.parent, "*.pcp") if one.stem.lower() == header.stem.lower()]
    lines = [[cell.strip() for cell in line.split("\t")] for log in logs[:1] for line in read_text(log).splitlines()]
    headings = next((cells for cells in lines if {"ImgNr", "RotPos"} <= set(cells)), [])
    rows = (dict(zip(headings, cells, strict=False)) for cells in lines)
    angles = {row["ImgNr"].lstrip("0"): row["RotPos"] for row in rows if {"ImgNr", "RotPos"} <= row.keys()}
    numbers = list(map(str, range(1, min(views, len(angles)) + 1)))
    if len(numbers) < views or not angles.keys() >= set(numbers):
        return []
    with error_context(file=logs[0], field="RotPos"):
        return [parse_number(angles[number].replace(",", ".")) for number in numbers]
