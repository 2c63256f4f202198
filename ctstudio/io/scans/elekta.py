"""Elekta XVI: HIS frames with _Frames.xml, and the INI files of its reconstruction.

Distances and offsets follow RTK's reader. The way from RTK's frame to the scanner's follows COBRA's preprocessing.
"""

import re
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.io.scans.collimation import Collimation
from ctstudio.io.scans.elekta_patient import add_patient
from ctstudio.io.scans.elekta_settings import XviSettings
from ctstudio.io.scans.folders import entries, others, require_count, require_unbroken
from ctstudio.io.scans.header_fields import Fields, read_xml, xml_fields
from ctstudio.io.scans.his_frames import WHITE, blank_ends, his_pixels, his_shape, without_missing_readings
from ctstudio.io.scans.reversed_rows import SWAPPED, reverse_rows
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Stack
from ctstudio.io.scans.stated_grid import add_grid
from ctstudio.io.scans.usable_frames import UsableFrames, odd_sizes, readable
from ctstudio.physics.material import MM_PER_CM

PANEL_MM, SOURCE_MM, DETECTOR_MM = 409.6, 1000.0, 1536.0
SOURCE_AHEAD_DEG = 90.0  # of the stated angle, which is that of the treatment head
OPEN_LENGTH_CM = 20  # in the name of a collimator that lights all rows
ORIENTATION = (
    "The orientation follows RTK and two public pipelines for clinical XVI scans, and the distances and the pixel size "
    "are the usual ones. No whole real export has been tried, so check them once on an asymmetric phantom."
)
NO_LISTING = "There is no _Frames.xml. The angles must be those of the kV source: XVI's gantry angles plus 90°."
PIXEL_FACTOR = "Some frames state a PixelFactor, which is not applied, because its meaning is not known."
# Anonymisers drop letters from these.
_ANGLE, _U, _V = ("GantryAngle", "Angle", "antryAngle", "Gantryngle"), ("UCentre", "Uentre"), ("VCentre", "Ventre")
_COLLIMATOR = re.compile(r"[SML](\d{1,2})(?!\d)", re.IGNORECASE)


def read_header(folder: Path) -> ScanHeader:
    """Read a folder of HIS frames, with what _Frames.xml and Reconstruction/*.INI* state of them."""
    paths = sorted(entries(folder, "*.his"), key=lambda one: (len(one.name), one.name))
    header = ScanHeader(kind="Elekta XVI", path=folder, orientation_warning=ORIENTATION)
    listing = next(iter(entries(folder, "_Frames.xml")), None)
    header.skipped = others(folder, [*paths, *filter(None, [listing])])
    root = read_xml(listing) if listing else Element("none")
    image = xml_fields(next(root.iter("image"), Element("none")), listing or folder)
    header.geometry = {"beam": "cone", "source_to_isocentre_mm": SOURCE_MM, "source_to_detector_mm": DETECTOR_MM}
    pixels: Callable[[Path], Floats] = his_pixels
    if listing:
        frames = _exposed_frames(paths, root, listing, header)
        usable = UsableFrames(list(frames), _faults(list(frames)), his_pixels, header)
        paths, pixels = usable.paths, usable.pixels
        _add_orbit(header, [frames[path] for path in paths])
    else:
        for path, fault in _faults(paths).items():  # without angles of their own, no frame can be left out
            raise InputError(fault, file=path)
        try:
            require_unbroken(paths, _sequence_number)
        except InputError as error:
            header.warnings.append(f"By the files' names, {error.cause}. The angles must allow for that.")
        header.warnings.append(NO_LISTING)
    shape = len(paths), *his_shape(paths[0])
    header.geometry |= dict.fromkeys(("column_pitch_mm", "row_pitch_mm"), PANEL_MM / max(shape[1:]))
    header.stacks = {"projections": Stack(shape, lambda at: without_missing_readings(pixels(paths[at])), paths)}

    settings = XviSettings(folder, header)
    header.data = {"projections": "projections", "flat": settings.air_level(image)}
    _add_beam(header, settings, image)
    _leave_out_margins(header, settings)
    add_patient(header, settings.fields, root)
    header.warnings += settings.doubts()

    earlier = reverse_rows(header, f"turned by 90°, {SWAPPED}, and with an air level of {WHITE:g}")
    earlier.data = earlier.data | {"flat": WHITE}
    earlier.stacks = {"projections": Stack(shape, lambda at: his_pixels(paths[at]), paths)}
    if listing:
        source_deg = np.add(header.geometry["angles_deg"], SOURCE_AHEAD_DEG)
        header.geometry = header.geometry | {"angles_deg": source_deg.tolist()}
    return header


def _sequence_number(path: Path) -> int | None:
    return int(found[1]) if (found := re.match(r"(\d{1,15})\.", path.name)) else None


def _faults(paths: list[Path]) -> dict[Path, str]:
    shapes, faults = readable(paths, his_shape)
    return faults | blank_ends(list(shapes)) | odd_sizes(shapes)


def _exposed_frames(paths: list[Path], root: Element, listing: Path, header: ScanHeader) -> dict[Path, Fields]:
    """Pair the files with the listed frames that are exposed and active. A frame's Seq begins its file's name."""
    frames = [xml_fields(one, listing) for one in root.iter("frame")]
    numbered = {found[1]: path for path in paths if (found := re.match(r"0*(\d+)\.", path.name))}
    numbers = [one.text("Seq").lstrip("0") for one in frames]
    is_by_number = len(numbered) == len(paths) and all(numbers) and len(set(numbers)) == len(frames)
    if is_by_number and (len(paths) != len(frames) or numbered.keys() == set(numbers)):
        header.skipped += [f"{path.name} (not listed)" for number, path in numbered.items() if number not in numbers]
        paths = [numbered.get(number, listing.with_name(f"{number:0>5}.his")) for number in numbers]
    require_count(paths, len(frames), listing)
    exposed = {
        path: frame
        for path, frame in zip(paths, frames, strict=True)
        if frame.text("Exposed").lower() != "false" and frame.text("Inactive").lower() != "true"
    }
    if not exposed:
        raise InputError("lists no frame that is exposed and active", file=listing)
    header.skipped += [f"{path.name} (not exposed)" for path in paths if path not in exposed]
    return exposed


def _add_orbit(header: ScanHeader, frames: list[Fields]) -> None:
    """Add the gantry's angles, and the offsets along the stored rows and columns."""
    header.geometry |= {
        "angles_deg": np.unwrap([frame.number(*_ANGLE) for frame in frames], period=360.0).tolist(),
        "column_offset_mm": [-frame.number(*_U) for frame in frames],
        "row_offset_mm": [-frame.number(*_V) for frame in frames],
    }
    if any(frame.text("HasPixelFactor").lower() == "true" for frame in frames):
        header.warnings.append(PIXEL_FACTOR)


def _add_beam(header: ScanHeader, settings: XviSettings, image: Fields) -> None:
    header.add_voltage([image.number("kV", default=0.0) or settings.number("TubeKV")])
    add_grid(header, settings.fields.text("AntiScatterGrid"))
    if settings.fields.text("KVFilter").upper() == "F1":
        header.warnings.append(
            "The scan used the bowtie filter F1, whose profile the export does not hold, so densities may shade "
            "towards the edge. Give the bowtie in [spectrum], or calibrate."
        )


def _leave_out_margins(header: ScanHeader, settings: XviSettings) -> None:
    """Leave out the panel's border, and the rows behind a collimator such as M10, whose number is its least length."""
    for axis, count in enumerate(header.stacks["projections"].shape[1:]):
        if 2 * sum(pixels := settings.border_pixels(axis)) <= count:
            lit_mm = [one * header.geometry["row_pitch_mm"] for one in pixels]
            header.margins = header.margins.widened(axis, pixels, lit_mm)
    if (name := _COLLIMATOR.match(settings.fields.text("CollimatorName"))) and int(name[1]) < OPEN_LENGTH_CM:
        reach_mm = MM_PER_CM * int(name[1]) / 2 * DETECTOR_MM / SOURCE_MM
        Collimation(header, 0).leave_out_shade_around((-reach_mm, reach_mm))
