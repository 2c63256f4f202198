"""Elekta XVI: HIS frames with _Frames.xml. The layout, the distances and the directions are as RTK reads them."""

import struct
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context
from ctstudio.io.refusals import decoding
from ctstudio.io.scans.folders import entries, others, require_count
from ctstudio.io.scans.header_fields import read_xml, xml_fields
from ctstudio.io.scans.scan_header import UNCONFIRMED, ScanHeader
from ctstudio.io.scans.stack import Stack, require_frame_size

HEADER_BYTES, MARK, WHOLE_PIXELS = 68, 0x7000, 4
WHITE = 65536.0
PANEL_MM, SOURCE_MM, DETECTOR_MM = 409.6, 1000.0, 1536.0
ASSUMED = (
    "XVI's files state no distances, pixel size or air level; the usual ones are taken. Give an air scan if you can."
)
# Anonymisers drop letters from these.
_ANGLE, _U, _V = ("GantryAngle", "Angle", "antryAngle", "Gantryngle"), ("UCentre", "Uentre"), ("VCentre", "Ventre")


def read_header(folder: Path) -> ScanHeader:
    """Read the geometry of a folder of HIS frames. The flat field is taken as the detector's full scale."""
    paths = sorted(entries(folder, "*.his"), key=lambda one: (len(one.name), one.name))
    shape = read_his(paths[0]).shape
    header = ScanHeader(kind="Elekta XVI", path=folder, warnings=[UNCONFIRMED, ASSUMED])
    header.data = {"projections": "projections", "flat": WHITE}
    header.stacks = {"projections": Stack((len(paths), *shape), lambda at: read_his(paths[at]), paths)}
    header.geometry = {"beam": "cone", "source_to_isocentre_mm": SOURCE_MM, "source_to_detector_mm": DETECTOR_MM}
    header.geometry |= dict.fromkeys(("column_pitch_mm", "row_pitch_mm"), PANEL_MM / max(shape))
    listings = entries(folder, "_Frames.xml")
    header.skipped = others(folder, [*paths, *listings])
    if not listings:
        return header
    root = read_xml(listings[0])
    header.add_voltage([xml_fields(one, listings[0]).number("kV", default=0.0) for one in root.findall("image")])
    frames = [xml_fields(one, listings[0]) for one in root.iter("frame")]
    require_count(paths, len(frames), listings[0])
    is_used = [one.text("Exposed").lower() != "false" and one.text("Inactive").lower() != "true" for one in frames]
    header.skipped += [f"{path.name} (not exposed)" for path, own in zip(paths, is_used, strict=True) if not own]
    used = np.flatnonzero(is_used).tolist()
    header.stacks["projections"] = header.stacks["projections"].chosen(used)
    header.geometry |= {
        "angles_deg": np.unwrap([frames[at].number(*_ANGLE) for at in used], period=360.0).tolist(),
        "column_offset_mm": [-frames[at].number(*_U) for at in used],
        "row_offset_mm": [-frames[at].number(*_V) for at in used],
    }
    return header


def read_his(path: Path) -> Floats:
    """Read a frame's intensities, which the file holds inverted."""
    with error_context(file=path), decoding("a HIS image"), path.open("rb") as file:
        words = struct.unpack("<34H", file.read(HEADER_BYTES))
        if words[:2] != (MARK, HEADER_BYTES):
            raise InputError("is not a HIS image")
        (extra_bytes, left, top, right, bottom, frames), kind = words[5:11], words[16]
        shape = right - left + 1, bottom - top + 1
        require_frame_size(*shape)
        if frames > 1 or kind not in (0, WHOLE_PIXELS):
            raise InputError(f"holds {frames} frame(s) of pixel type {kind}; only one frame of 16 bits is read")
        if (wanted := HEADER_BYTES + extra_bytes + 2 * shape[0] * shape[1]) > (size := file.seek(0, 2)):
            raise InputError(f"is cut short: its header needs {wanted:,} bytes, and there are {size:,}")
        file.seek(HEADER_BYTES + extra_bytes)
        stored = np.frombuffer(file.read(2 * shape[0] * shape[1]), "<u2").reshape(shape)
        return np.float32(WHITE) - stored
