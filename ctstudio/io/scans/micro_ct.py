"""Nikon's .xtekct and Bruker's .log, each beside a numbered series of TIFF files. Nikon's directions follow CIL."""

import re
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.geometry import FIND
from ctstudio.io.common.units import MM_PER_UNIT
from ctstudio.io.scans.folders import entries, numbered_series, others, require_count, require_unbroken
from ctstudio.io.scans.header_fields import Fields, header_number
from ctstudio.io.scans.images import image_stack
from ctstudio.io.scans.ini_header import IniHeader
from ctstudio.io.scans.scan_header import NOMINAL_BEAM, ScanHeader
from ctstudio.physics.library import find_material

NIKON_ORIENTATION = (
    "Nikon's rows, columns and rotation follow CIL's reader, and no real projections have been tried. No source "
    "settles whether the image is a mirror image, or which side of the object faces the source at 0°."
)
BRUKER_ORIENTATION = (
    "Bruker's first row is taken as the top one, and no real projections have been tried. No source settles whether "
    "the image is a mirror image, or which side of the object faces the source in the first view."
)
_FOIL = re.compile(r"([A-Za-z]+)\s*(\d+[.,]?\d*)\s*(?:mm)?|(\d+[.,]?\d*)\s*mm\s*([A-Za-z]+)")
_NO_FOIL = re.compile(r"(?i)no filter|none|open|air|([a-z]+\s*)?0+([.,]0*)?\s*(mm)?")


def read_nikon_header(path: Path) -> ScanHeader:
    """Read an .xtekct file. It may state the centre of rotation, and its white level serves as the flat field."""
    fields = (ini := IniHeader(path)).fields
    source_mm, detector_mm = fields.number("SrcToObject"), fields.number("SrcToDetector")
    if min(source_mm, detector_mm) <= 0 or fields.text("Units").lower() not in ("", "mm"):
        raise InputError("its distances must be above zero, and in mm")
    top_mm, bottom_mm = (fields.number(f"CentreOfRotation{end}", default=0.0) for end in ("Top", "Bottom"))
    axis_mm = fields.number("ObjectOffsetX", default=(top_mm + bottom_mm) / 2 * source_mm / detector_mm)
    offset_mm = axis_mm * detector_mm / source_mm - fields.number("DetectorOffsetX", default=0.0)
    shape = tuple(int(fields.number(name)) for name in ("Projections", "DetectorPixelsY", "DetectorPixelsX"))
    header = ScanHeader(
        kind="Nikon", path=path, shape=shape, orientation_warning=NIKON_ORIENTATION, is_orientation_settled=False
    )
    header.data = {"flat": fields.number("WhiteLevel")}
    header.geometry = {
        "beam": "cone" if shape[1] > 1 else "fan",
        "source_to_isocentre_mm": source_mm,
        "source_to_detector_mm": detector_mm,
        "column_pitch_mm": fields.number("DetectorPixelSizeX"),
        "row_pitch_mm": fields.number("DetectorPixelSizeY"),
        "column_offset_mm": offset_mm if axis_mm else FIND,  # zero until the vendor's program has measured it
        "row_offset_mm": fields.number("DetectorOffsetY", default=0.0),
        "angles_deg": {"start": fields.number("InitialAngle") - 180, "step": fields.number("AngularStep")},
    }
    if top_mm != bottom_mm or any(fields.number(name, default=0.0) for name in ("ObjectRoll", "ObjectTilt")):
        header.warnings.append("The header states a tilted axis, which is not applied. Calibrate the axis and tilt.")
    add_tube(header, fields, "XraykV", f"{fields.text('Filter_Material')} {fields.text('Filter_ThicknessMM')}")
    inner = path.parent / PureWindowsPath(fields.text("InputFolderName")).name
    add_frames(header, inner if inner.is_dir() else path.parent, fields.text("Name"))
    header.warnings += ini.doubts("XraykV")
    if "projections" in header.stacks:  # the first pixel is at the top right
        header.stacks["projections"] = header.stacks["projections"].changed(np.flip)
    return header


def read_bruker_header(path: Path) -> ScanHeader:
    """Read a SkyScan log. The centre of rotation is left to be found from the data."""
    fields = (ini := IniHeader(path)).fields
    source_mm, detector_mm = fields.number("Object to Source (mm)"), fields.number("Camera to Source (mm)")
    if source_mm <= 0 or fields.text("Scanning Trajectory").upper() not in ("", "ROUND"):
        raise InputError("needs a round trajectory, and distances above zero")
    if fields.number("Number Of Horizontal Offset Positions", default=1) > 1 or fields.text("Camera Offset") == "ON":
        raise InputError("is stitched from several camera positions, which are not read")
    pitch_mm = MM_PER_UNIT["um"] * fields.number("Image Pixel Size (um)") * detector_mm / source_mm
    shape = tuple(int(fields.number(f"Number of {name}")) for name in ("Files", "Rows", "Columns"))
    middle = (shape[1] - 1) / 2
    # It is the object that turns, so the source goes the other way.
    sign = 1 if fields.text("Rotation Direction").upper() == "CW" else -1
    header = ScanHeader(
        kind="Bruker SkyScan",
        path=path,
        shape=shape,
        orientation_warning=BRUKER_ORIENTATION,
        is_orientation_settled=False,
    )
    header.data = {"flat": level} if (level := fields.number("Reference Intensity", default=0.0)) else {}
    header.geometry = {
        "beam": "cone",
        "source_to_isocentre_mm": source_mm,
        "source_to_detector_mm": detector_mm,
        "column_pitch_mm": pitch_mm,
        "row_pitch_mm": pitch_mm,
        "column_offset_mm": FIND,
        "row_offset_mm": (fields.number("Optical Axis (line)", default=middle) - middle) * pitch_mm,
        "angles_deg": {"start": 0.0, "step": sign * fields.number("Rotation Step (deg)")},
    }
    add_tube(header, fields, "Source Voltage (kV)", fields.text("Filter"))
    add_frames(header, path.parent, fields.text("Filename Prefix"), may_count_one_more=True)
    header.warnings += ini.doubts("Rotation Direction")
    if "projections" in header.stacks:  # the first row is the top one
        header.stacks["projections"] = header.stacks["projections"].changed(np.flipud)
    # Some public readers count the optical axis's line from the top, and some from the bottom.
    header.earlier, header.is_row_offset_signed = replace(header), False
    return header


def is_bruker_log(path: Path) -> bool:
    try:
        return "skyscan" in (fields := IniHeader(path).fields).text("Scanner").lower() or bool(
            fields.text("Object to Source (mm)")
        )
    except InputError:
        return False


def add_tube(header: ScanHeader, fields: Fields, voltage: str, foils: str) -> None:
    """State the tube from the field named `voltage`, and from the text that describes its filters."""
    if not (kvp := fields.number(voltage, default=0.0)):
        return
    header.spectrum, foils = {"kvp": kvp}, foils.strip()
    if (filters_mm := _filters_mm(foils)) is not None:
        header.spectrum["filters_mm"] = filters_mm
        header.warnings.append(NOMINAL_BEAM)
    elif foils:
        header.warnings.append(
            f"The filter '{foils}' does not give each material with its thickness, so the filtration is unknown."
        )


def _filters_mm(foils: str) -> dict[str, float] | None:
    """Return each foil's thickness by its material, or None if the text leaves any of that open."""
    if _NO_FOIL.fullmatch(foils):
        return {}
    filters_mm: dict[str, float] = {}
    for part in foils.split("+"):
        if not (foil := _FOIL.fullmatch(part.strip())):
            return None
        try:
            material = find_material(foil[1] or foil[4]).name
            thickness_mm = header_number((foil[2] or foil[3]).replace(",", "."))
        except InputError:
            return None
        filters_mm[material] = filters_mm.get(material, 0.0) + thickness_mm
    return filters_mm


def add_frames(header: ScanHeader, folder: Path, prefix: str, *, may_count_one_more: bool = False) -> None:
    """Add the TIFF series. With none, the header can still be read; opening the scan then says so."""
    own = re.compile(re.escape(prefix) + r"[_\- ]?\d+", re.IGNORECASE)
    tiffs = [*entries(folder, "*.tif"), *entries(folder, "*.tiff")]
    series = numbered_series([one for one in tiffs if own.fullmatch(one.stem)] or tiffs)
    if not (paths := next(iter(series.values()), [])):
        return
    require_unbroken(paths)
    if len(paths) == header.shape[0] + 1:  # the first view again
        paths = paths[:-1]
    if may_count_one_more and len(paths) == header.shape[0] - 1 and paths[0].stem.endswith("0000"):
        header.shape = (len(paths), *header.shape[1:])
        header.notes.append("The log counts one file more than there are projections, as some scanners' logs do.")
    require_count(paths, header.shape[0], header.path)
    stack = header.stacks["projections"] = image_stack(paths)
    if stack.shape != header.shape:
        raise InputError(f"states frames of {header.shape[:0:-1]} pixels, and {paths[0].name} has {stack.shape[:0:-1]}")
    header.data["projections"], header.skipped = "projections", others(folder, [*paths, header.path])
