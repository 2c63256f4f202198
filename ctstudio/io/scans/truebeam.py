"""A Varian TrueBeam export: Scan.xml, XIM frames and flat fields (air scans). Directions follow RTK's reader."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.io.scans.folders import below, entries, numbered_series
from ctstudio.io.scans.header_fields import Fields, read_xml, xml_fields
from ctstudio.io.scans.scan_header import UNCONFIRMED, ScanHeader
from ctstudio.io.scans.stack import Frame, Outputs, Stack
from ctstudio.io.scans.truebeam_beam import add_beam
from ctstudio.io.scans.truebeam_scatter import add_scanner_kernel
from ctstudio.io.scans.varian_frames import FrameHeader, xim_header, xim_pixels
from ctstudio.physics.material import MM_PER_CM

KNOWN_VERSIONS = ("2.0", "2.7")
LEAST_STEP = 0.5  # of the usual one; the gantry creeps as it starts and stops
Frames = dict[Path, FrameHeader]


def read_header(path: Path) -> ScanHeader:
    """Read a TrueBeam export, of which `path` is the Scan.xml."""
    root = read_xml(path)
    acquisitions = root.find("acquisitions")
    if root.tag != "scan" or acquisitions is None:
        raise InputError("is not a TrueBeam's Scan.xml: it has no Acquisitions")
    fields, header = (
        xml_fields(acquisitions, path),
        ScanHeader(kind="Varian TrueBeam", path=path, warnings=[UNCONFIRMED]),
    )
    if not (version := root.get("Version", "")).startswith(KNOWN_VERSIONS):
        header.warnings.append(f"Scan.xml has version '{version}', and only 2.0 and 2.7 are known.")
    paths = below(entries(path.parent, "Acquisitions"), "Proj_*.xim")
    if len(folders := {one.parent.name for one in paths}) != 1:
        raise InputError(f"needs one folder of Acquisitions/*/Proj_*.xim beside it, and there are {len(folders)}")
    frames = _moving_frames(next(iter(numbered_series(paths).values())), header)
    angles_deg, first = _angles_deg(frames), next(iter(frames.values()))
    stated = fields.number("ImagerSizeY", default=first.shape[0]), fields.number("ImagerSizeX", default=first.shape[1])
    if stated != first.shape:
        raise InputError(f"states {stated[1]:g} × {stated[0]:g} pixels, and the frames have {first.shape[::-1]}")
    header.geometry = {
        "beam": "cone",
        "source_to_isocentre_mm": fields.number("SAD"),
        "source_to_detector_mm": fields.number("SID"),
        "column_pitch_mm": fields.number("ImagerResX"),
        "row_pitch_mm": fields.number("ImagerResY"),
        "column_offset_mm": _offsets_mm(frames, "KVDetectorLat") or fields.number("ImagerLat"),
        "row_offset_mm": _offsets_mm(frames, "KVDetectorLng") or 0.0,
        "angles_deg": angles_deg.tolist(),
    }
    _add_counts(header, frames, angles_deg, _flat_field_frames(path.parent, fields, angles_deg))
    add_beam(header, fields)
    if not header.spectrum:
        header.add_voltage([fields.number("Voltage", default=0.0)])
    add_scanner_kernel(header, fields)
    return header


def read_frame_headers(folder: Path) -> ScanHeader:
    """Read XIM frames without their Scan.xml. They state most of the geometry themselves."""
    header = ScanHeader(kind="Varian XIM frames", path=folder, warnings=[UNCONFIRMED])
    series = next(iter(numbered_series(entries(folder, "*.xim")).values()))
    if len(series) < 2:
        raise InputError("is one XIM frame, not a scan; open the export's folder, which holds Scan.xml", file=series[0])
    frames = _moving_frames(series, header)
    first, angles_deg = next(iter(frames.values())), _angles_deg(frames)
    source_cm, panel_cm = first.number("KVSourceVrt"), first.number("KVDetectorVrt")
    lengths_cm = {
        "source_to_isocentre_mm": source_cm,
        "source_to_detector_mm": source_cm and panel_cm and source_cm - panel_cm,
        "column_pitch_mm": first.number("PixelWidth"),
        "row_pitch_mm": first.number("PixelHeight"),
    }
    header.geometry = {name: MM_PER_CM * cm for name, cm in lengths_cm.items() if cm}
    header.geometry |= {"beam": "cone", "angles_deg": angles_deg.tolist()}
    for name, source in (("column_offset_mm", "KVDetectorLat"), ("row_offset_mm", "KVDetectorLng")):
        header.geometry[name] = _offsets_mm(frames, source) or 0.0
    _add_counts(header, frames, angles_deg, {})
    header.add_voltage([frame.number("KVKiloVolts") for frame in frames.values()])
    return header


def _moving_frames(paths: Sequence[Path], header: ScanHeader) -> Frames:
    frames = {path: frame for path in paths if (frame := xim_header(path)).shape != (0, 0)}
    if len(frames) < 2:
        raise InputError("has fewer than two frames with pixels")
    angles_deg = _angles_deg(frames)
    least_deg, kept, last_deg = LEAST_STEP * np.median(np.abs(np.diff(angles_deg))), {}, np.inf
    for (path, frame), angle_deg in zip(frames.items(), angles_deg, strict=True):
        if abs(angle_deg - last_deg) >= least_deg:
            kept[path], last_deg = frame, angle_deg
    header.skipped += [
        f"{path.name} ({'gantry at rest' if path in frames else 'empty'})" for path in paths if path not in kept
    ]
    return kept


def _angles_deg(frames: Frames) -> Floats:
    """Return the source's angle for each frame. Varian's own scale has 180° at the top, and runs the other way."""
    angles_deg = []
    for path, frame in frames.items():
        source_deg, gantry_deg = frame.number("KVSourceRtn"), frame.number("GantryRtn")
        if source_deg is None and gantry_deg is None:
            raise InputError("is missing", field="GantryRtn", file=path)
        angles_deg.append(180 - (source_deg if source_deg is not None else (gantry_deg or 0.0) + 90))
    return np.unwrap(angles_deg, period=360.0)


def _offsets_mm(frames: Frames, name: str) -> list[float]:
    offsets_cm = [cm for frame in frames.values() if (cm := frame.number(name)) is not None]
    return [MM_PER_CM * cm for cm in offsets_cm] if len(offsets_cm) == len(frames) else []


def _flat_field_frames(folder: Path, fields: Fields, angles_deg: Floats) -> Frames:
    """Find the air scans for this direction of rotation. In the other, the bowtie sags differently."""
    folders = [inner for one in entries(folder, "Calibrations") for inner in entries(one, "AIR-*")]
    stem = "Filter" if fields.text("Bowtie").lower() == "none" else "FilterBowtie"
    turned_deg = fields.number("StopAngle", default=-angles_deg[-1]) - fields.number(
        "StartAngle", default=-angles_deg[0]
    )
    paths = below(folders, f"{stem}_{'CC' if turned_deg > 0 else 'CW'}*.xim") or below(folders, f"{stem}.xim")
    if len({path.parent for path in paths}) > 1:
        raise InputError("has several folders of air scans; keep the one of this scan's protocol")
    return {path: xim_header(path) for path in paths}


def _add_counts(header: ScanHeader, frames: Frames, angles_deg: Floats, flat_frames: Frames) -> None:
    """Add the projections and the flat field.

    Each frame is scaled to one tube output and to the mean flat field, so that one flat field serves for all.
    """
    paths, shape, norms = list(frames), next(iter(frames.values())).shape, _norms(frames | flat_frames)
    mas = {} if norms else _mas(frames | flat_frames)
    if not (norms or mas):
        header.warnings.append("No frame has a norm chamber's reading, so the air scan may be of another exposure.")
    norms = norms or dict.fromkeys(frames | flat_frames, 1.0)
    usual = float(np.median([norms[path] for path in paths]))

    def scaled(own: list[Path], read: Callable[[Path], Frame]) -> Stack:
        outputs = Outputs("mAs", np.array([mas[path] for path in own])) if mas else None
        stored = Stack((len(own), *shape), lambda at: xim_pixels(own[at]), own)
        return replace(stored, read=lambda at: read(own[at]), outputs=outputs, unscaled=stored)

    counts = scaled(paths, lambda path: xim_pixels(path) * np.float32(usual / norms[path]))
    header.stacks, header.data = {"projections": counts}, {"projections": "projections"}
    if not flat_frames:
        return
    flat_field = scaled(list(flat_frames), lambda path: xim_pixels(path) * usual / norms[path])
    header.stacks["air"], header.data["flat"] = replace(flat_field.averaged(), needs_all_parts=True), "air"
    if len(flat_frames) > 1:
        drift = _flat_field_drift(flat_field, _angles_deg(flat_frames))
        header.stacks["projections"] = replace(counts, read=lambda at: counts.frame(at) / drift(angles_deg[at]))


def _flat_field_drift(flat_field: Stack, flat_deg: Floats) -> Callable[[float], Floats]:
    """Return a function that gives the flat field at any angle, over the mean of all."""

    @cache
    def ratios() -> Floats:
        frames = flat_field.whole()
        is_lit = frames.min(axis=0) > 0
        return np.divide(frames, frames.mean(axis=0), out=np.ones_like(frames), where=is_lit)

    def at_angle(angle_deg: float) -> Floats:
        weights = (np.interp(angle_deg, flat_deg, one, period=360.0) for one in np.eye(flat_deg.size))
        return np.sum([np.float32(weight) * ratios()[at] for at, weight in enumerate(weights) if weight], axis=0)

    return at_angle


def _norms(frames: Frames) -> dict[Path, float]:
    norms = {path: norm for path, frame in frames.items() if (norm := frame.number("KVNormChamber") or 0) > 0}
    if norms and (lacking := next((path for path in frames if path not in norms), None)):
        raise InputError("is missing or zero, while other frames have it", field="KVNormChamber", file=lacking)
    return norms


def _mas(frames: Frames) -> dict[Path, float]:
    """Return each frame's mAs, or nothing unless all frames state it."""
    mas = {
        path: (frame.number("KVMilliAmperes") or 0) * (frame.number("KVMilliSeconds") or 0) / 1000
        for path, frame in frames.items()
    }
    return mas if all(one > 0 for one in mas.values()) else {}
