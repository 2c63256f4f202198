"""HND frames of Varian's older on-board imager, with their XML. Directions follow RTK's reader."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.io.scans.folders import entries, numbered_series, others
from ctstudio.io.scans.header_fields import read_xml, xml_fields
from ctstudio.io.scans.scan_header import UNCONFIRMED, ScanHeader
from ctstudio.io.scans.stack import Outputs, Stack
from ctstudio.io.scans.varian_frames import hnd_header, hnd_pixels


def read_header(folder: Path) -> ScanHeader:
    """Read the geometry of a folder of HND frames, from their own headers and any XML beside them."""
    series = list(numbered_series(entries(folder, "*.hnd")).values())
    paths, frames = series[0], list(map(hnd_header, series[0]))
    angles_deg, norms = (np.array([one.number(name) for one in frames], float) for name in ("angle_deg", "norm"))
    if np.isnan(angles_deg).any():
        raise InputError("states no angle", file=paths[int(np.isnan(angles_deg).argmax())])
    usual = float(np.median(norms)) if (norms > 0).all() else None

    def scaled(own: list[Path]) -> Stack:
        def read(at: int) -> np.ndarray:
            norm = hnd_header(own[at]).number("norm") or 0.0
            return hnd_pixels(own[at]) * np.float32(usual / norm if usual and norm > 0 else 1)

        stored = Stack((len(own), *frames[0].shape), lambda at: hnd_pixels(own[at]), own)
        currents_ma = np.array([] if usual else [hnd_header(path).number("mA") or 0.0 for path in own])
        outputs = Outputs("tube current", currents_ma) if currents_ma.any() else None
        return replace(stored, read=read, outputs=outputs, unscaled=stored)

    header = ScanHeader(kind="Varian HND", path=folder, data={"projections": "projections"}, warnings=[UNCONFIRMED])
    header.stacks = {"projections": scaled(paths)} | {own[0].name: scaled(own).averaged() for own in series[1:]}
    header.geometry = {name: mm for name in ("column_pitch_mm", "row_pitch_mm") if (mm := frames[0].number(name))}
    header.geometry |= {"beam": "cone", "angles_deg": np.unwrap(angles_deg, period=360.0).tolist()}
    used = list(paths)
    for path in (*entries(folder, "*.xml"), *entries(folder.absolute().parent, "ProjectionInfo.xml")):
        if (fields := xml_fields(read_xml(path), path)).text("CalibratedSAD"):
            shift_mm = fields.number("DetectorPosLat") if fields.text("FanType").lower() == "halffan" else 0.0
            header.geometry |= {
                "source_to_isocentre_mm": fields.number("CalibratedSAD"),
                "source_to_detector_mm": fields.number("CalibratedSID"),
                "column_offset_mm": fields.number("CalibratedDetectorOffsetX", default=0.0) + shift_mm,
                "row_offset_mm": fields.number("CalibratedDetectorOffsetY", default=0.0),
            }
            used.append(path)
            break
    header.add_voltage([one.number("kV") for one in frames])
    header.skipped = others(folder, used)
    return header
