"""HND frames of Varian's older on-board imager, with their XML.

Angles and offsets follow RTK's reader. The rows run from head to foot, as Plastimatch's manual says.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.core.identity import Identity
from ctstudio.io.scans.folders import entries, numbered_series, others
from ctstudio.io.scans.header_fields import Fields, read_xml, xml_fields
from ctstudio.io.scans.reversed_rows import reverse_rows
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Outputs, Stack
from ctstudio.io.scans.stated_patient import POSITION_FIELDS, add_position, stated_identity, xml_identity
from ctstudio.io.scans.usable_frames import UsableFrames, odd_sizes, readable
from ctstudio.io.scans.varian_checks import checked_hnd_header
from ctstudio.io.scans.varian_frames import HND_HEADER_BYTES, hnd_header, hnd_pixels

ORIENTATION = (
    "No source settles where an HND frame's angle starts, or which way it runs, so slices may be turned, or have left "
    "and right swapped. Head and foot rest on Plastimatch's manual alone."
)
_TEXT_FIELDS = {"CreationDate": slice(44, 52), "PatientID": slice(60, 76)}


def read_header(folder: Path) -> ScanHeader:
    """Read the geometry of a folder of HND frames, from their own headers and any XML beside them."""
    header = ScanHeader(kind="Varian HND", path=folder, orientation_warning=ORIENTATION, is_orientation_settled=False)
    series = list(numbered_series(entries(folder, "*.hnd")).values())
    sound, faults = readable(series[0], checked_hnd_header)
    faults |= odd_sizes({path: frame.shape for path, frame in sound.items()})
    usable = UsableFrames(series[0], faults, hnd_pixels, header)
    paths, frames = usable.paths, [sound[path] for path in usable.paths]
    angles_deg, norms = (np.array([one.number(name) for one in frames], float) for name in ("angle_deg", "norm"))
    if np.isnan(angles_deg).any():
        raise InputError("states no angle", file=paths[int(np.isnan(angles_deg).argmax())])
    usual = float(np.median(norms)) if (norms > 0).all() else None

    def scaled(own: list[Path], pixels: Callable[[Path], Frame] = _checked_pixels) -> Stack:
        def read(at: int) -> np.ndarray:
            norm = hnd_header(own[at]).number("norm") or 0.0
            return pixels(own[at]) * np.float32(usual / norm if usual and norm > 0 else 1)

        stored = Stack((len(own), *frames[0].shape), lambda at: _checked_pixels(own[at]), own)
        currents_ma = np.array([] if usual else [hnd_header(path).number("mA") or 0.0 for path in own])
        outputs = Outputs("tube current", currents_ma) if currents_ma.any() else None
        return replace(stored, read=read, outputs=outputs, unscaled=stored)

    header.data, header.stacks = {"projections": "projections"}, {"projections": scaled(paths, usable.pixels)}
    header.stacks |= {own[0].name: scaled(own).averaged() for own in series[1:]}
    header.geometry = {name: mm for name in ("column_pitch_mm", "row_pitch_mm") if (mm := frames[0].number(name))}
    header.geometry |= {"beam": "cone", "angles_deg": np.unwrap(angles_deg, period=360.0).tolist()}
    used, header.identity = list(series[0]), _identity(paths[0])
    for path in (*entries(folder, "*.xml"), *entries(folder.absolute().parent, "ProjectionInfo.xml")):
        if (fields := xml_fields(root := read_xml(path), path)).text("CalibratedSAD"):
            shift_mm = fields.number("DetectorPosLat") if fields.text("FanType").lower() == "halffan" else 0.0
            header.geometry |= {
                "source_to_isocentre_mm": fields.number("CalibratedSAD"),
                "source_to_detector_mm": fields.number("CalibratedSID"),
                "column_offset_mm": fields.number("CalibratedDetectorOffsetX", default=0.0) + shift_mm,
                "row_offset_mm": fields.number("CalibratedDetectorOffsetY", default=0.0),
            }
            add_position(header, [fields.text(name) for name in POSITION_FIELDS])
            header.identity = xml_identity(root, path) or header.identity
            used.append(path)
            break
    header.add_voltage([one.number("kV") for one in frames])
    header.skipped = others(folder, used)
    reverse_rows(header)
    return header


def _checked_pixels(path: Path) -> Frame:
    checked_hnd_header(path)
    return hnd_pixels(path)


def _identity(path: Path) -> Identity | None:
    with path.open("rb") as file:
        start = file.read(HND_HEADER_BYTES)
    texts = ((name, start[place].partition(b"\0")[0].decode("latin-1")) for name, place in _TEXT_FIELDS.items())
    return stated_identity(fields := Fields(texts, path), fields)
