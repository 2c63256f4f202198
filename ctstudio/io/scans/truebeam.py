"""A Varian TrueBeam export: Scan.xml, XIM frames and flat fields (air scans).

Angles and offsets follow RTK's reader. The way from RTK's frame to the scanner's follows COBRA's preprocessing.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.io.refusals import shortened
from ctstudio.io.scans.folders import below, entries, numbered_series
from ctstudio.io.scans.header_fields import Fields, read_xml, xml_fields
from ctstudio.io.scans.reversed_rows import reverse_rows
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.stack import Frame, Outputs, Stack
from ctstudio.io.scans.stated_grid import add_grid
from ctstudio.io.scans.stated_patient import POSITION_FIELDS, add_position, xml_identity
from ctstudio.io.scans.truebeam_acquisitions import acquisition_fields, acquisition_frames
from ctstudio.io.scans.truebeam_air import Frames, air_frames
from ctstudio.io.scans.truebeam_beam import add_beam
from ctstudio.io.scans.truebeam_blades import leave_out_blades
from ctstudio.io.scans.truebeam_scatter import add_scanner_kernel
from ctstudio.io.scans.usable_frames import FAINTEST, UNEXPOSED, UsableFrames, odd_sizes, readable
from ctstudio.io.scans.varian_checks import checked_xim_header
from ctstudio.io.scans.varian_frames import FrameHeader, xim_pixels
from ctstudio.physics.material import MM_PER_CM

KNOWN_VERSIONS = ("2.0", "2.7")
LEAST_STEP = 0.5  # of the usual one; the gantry creeps as it starts and stops
LEAST_AIR_ARC_DEG = 10.0  # air frames within less are of one angle
LARGEST_SHORTFALL_DEG = 10.0  # of the stated arc, beyond two steps
ORIENTATION = (
    "The orientation follows RTK and two public pipelines for clinical TrueBeam scans. "
    "No whole real export has been tried, so check it once on an asymmetric phantom."
)
PixelReader = Callable[[Path], Frame]


def read_header(path: Path, acquisition: Path | None = None) -> ScanHeader:
    """Read a TrueBeam export, of which `path` is the Scan.xml. `acquisition` chooses a folder of frames."""
    root = read_xml(path)
    acquisitions = root.find("acquisitions")
    if root.tag != "scan" or acquisitions is None:
        raise InputError("is not a TrueBeam's Scan.xml: it has no Acquisitions")
    header = ScanHeader(kind="Varian TrueBeam", path=path, orientation_warning=ORIENTATION)
    if not (version := root.get("Version", "")).startswith(KNOWN_VERSIONS):
        header.warnings.append(f"Scan.xml has version '{shortened(version)}', and only 2.0 and 2.7 are known.")
    paths = acquisition_frames(header, acquisition)
    fields = acquisition_fields(acquisitions, path, paths[0].parent.name)
    frames, pixels = _used_frames(paths, header)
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
    _check_arc(header, fields, angles_deg)
    flat_frames = air_frames(header, fields, first, is_clockwise=angles_deg[-1] > angles_deg[0])
    _add_counts(header, frames, pixels, flat_frames)
    leave_out_blades(header, frames.values(), flat_frames.values(), fields)
    add_beam(header, fields)
    if not header.spectrum:
        header.add_voltage([fields.number("Voltage", default=0.0) or first.number("KVKiloVolts")])
    add_grid(header, fields.text("ScatterGrid"))
    add_scanner_kernel(header, fields)
    _add_patient(header, root, path, first)
    reverse_rows(header)
    return header


def read_frame_headers(folder: Path) -> ScanHeader:
    """Read XIM frames without their Scan.xml. They state most of the geometry themselves."""
    header = ScanHeader(kind="Varian XIM frames", path=folder, orientation_warning=ORIENTATION)
    series = next(iter(numbered_series(entries(folder, "*.xim")).values()))
    if len(series) < 2:
        raise InputError("is one XIM frame, not a scan; open the export's folder, which holds Scan.xml", file=series[0])
    frames, pixels = _used_frames(series, header)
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
    _add_counts(header, frames, pixels, {})
    leave_out_blades(header, frames.values(), [], Fields(iter(()), folder))
    header.add_voltage([frame.number("KVKiloVolts") for frame in frames.values()])
    add_position(header, _stated_positions(first))
    reverse_rows(header)
    return header


def _check_arc(header: ScanHeader, fields: Fields, angles_deg: Floats) -> None:
    """Warn if the frames end before the stated arc does. Nothing else shows that the last files were not copied."""
    with suppress(InputError):  # the arc is not stated
        stated_deg, arc_deg = abs(fields.number("StopAngle") - fields.number("StartAngle")), np.ptp(angles_deg)
        if min(stated_deg, 360) - arc_deg > LARGEST_SHORTFALL_DEG + 2 * arc_deg / angles_deg.size:
            header.warnings.append(
                f"Scan.xml states an arc of {stated_deg:.0f}°, and the frames cover {arc_deg:.0f}°. "
                "The scan was stopped early, or not all its files were copied."
            )


def _add_patient(header: ScanHeader, root: Element, path: Path, frame: FrameHeader) -> None:
    """Add the patient's identity and position. A damaged Reconstruction.xml is passed over."""
    listings = below(entries(path.parent, "Reconstruction*"), "Reconstruction.xml")
    roots = {path: root} | readable([*entries(path.parent, "Reconstruction.xml"), *listings], read_xml)[0]
    texts = [xml_fields(one, file).text(name) for file, one in roots.items() for name in POSITION_FIELDS]
    add_position(header, [*texts, *_stated_positions(frame)])
    header.identity = next(filter(None, (xml_identity(one, file) for file, one in roots.items())), None)


def _stated_positions(frame: FrameHeader) -> list[str]:
    return [text for name in POSITION_FIELDS if isinstance(text := frame.properties.get(name), str)]


def _used_frames(paths: Sequence[Path], header: ScanHeader) -> tuple[Frames, PixelReader]:
    """Return the sound and exposed frames of the moving gantry, and what reads their pixels."""
    frames, faults = readable(paths, checked_xim_header)
    empty = {path for path, frame in frames.items() if frame.shape == (0, 0)}
    frames = {path: frame for path, frame in frames.items() if path not in empty}
    if len(frames) + len(faults) < 2:
        raise InputError("has fewer than two frames with pixels")
    faults |= odd_sizes({path: frame.shape for path, frame in frames.items()})
    faults |= dict.fromkeys(_unexposed(frames), UNEXPOSED)
    usable = UsableFrames([path for path in paths if path not in empty], faults, xim_pixels, header)
    if len(usable.paths) < 2:
        raise InputError("has fewer than two frames that can be used")
    kept = _moving_frames({path: frames[path] for path in usable.paths})
    header.skipped += [
        f"{path.name} ({'empty' if path in empty else 'gantry at rest'})"
        for path in paths
        if path in empty or (path not in kept and path in usable.paths)
    ]
    return kept, usable.pixels


def _unexposed(frames: Frames) -> list[Path]:
    """Return the frames in which the norm chamber read next to nothing, if it read something in most."""
    norms = {path: frame.number("KVNormChamber") or 0.0 for path, frame in frames.items()}
    usual = float(np.median([*norms.values()] or [0]))
    return [path for path, norm in norms.items() if usual > 0 and norm < FAINTEST * usual]


def _moving_frames(frames: Frames) -> Frames:
    angles_deg = _angles_deg(frames)
    least_deg, kept, last_deg = LEAST_STEP * np.median(np.abs(np.diff(angles_deg))), {}, np.inf
    for (path, frame), angle_deg in zip(frames.items(), angles_deg, strict=True):
        if abs(angle_deg - last_deg) >= least_deg:
            kept[path], last_deg = frame, angle_deg
    return kept


def _angles_deg(frames: Frames) -> Floats:
    angles_deg = []
    for path, frame in frames.items():
        if (angle_deg := _source_deg(frame)) is None:
            raise InputError("is missing", field="GantryRtn", file=path)
        angles_deg.append(angle_deg)
    return np.unwrap(angles_deg, period=360.0)


def _source_deg(frame: FrameHeader) -> float | None:
    """Return the source's angle. Varian's own scale has 180° at the top, and runs the other way."""
    if (source_deg := frame.number("KVSourceRtn")) is not None:
        return 180 - source_deg
    return None if (gantry_deg := frame.number("GantryRtn")) is None else 180 - (gantry_deg + 90)


def _offsets_mm(frames: Frames, name: str) -> list[float]:
    offsets_cm = [cm for frame in frames.values() if (cm := frame.number(name)) is not None]
    return [MM_PER_CM * cm for cm in offsets_cm] if len(offsets_cm) == len(frames) else []


def _add_counts(header: ScanHeader, frames: Frames, pixels: PixelReader, flat_frames: Frames) -> None:
    """Add the projections and the flat field.

    Each frame is scaled to one tube output and to the mean flat field, so that one flat field serves for all.
    """
    paths, shape, norms = list(frames), next(iter(frames.values())).shape, _norms(frames | flat_frames)
    mas = {} if norms else _mas(frames | flat_frames)
    if not (norms or mas):
        header.warnings.append("No frame has a norm chamber's reading, so the air scan may be of another exposure.")
    norms = norms or dict.fromkeys(frames | flat_frames, 1.0)
    usual = float(np.median([norms[path] for path in paths]))

    def scaled(own: list[Path], read: PixelReader) -> Stack:
        outputs = Outputs("mAs", np.array([mas[path] for path in own])) if mas else None
        stored = Stack((len(own), *shape), lambda at: xim_pixels(own[at]), own)
        return replace(stored, read=lambda at: read(own[at]), outputs=outputs, unscaled=stored)

    counts = scaled(paths, lambda path: pixels(path) * np.float32(usual / norms[path]))
    header.stacks, header.data = {"projections": counts}, {"projections": "projections"}
    if not flat_frames:
        return
    flat_field = scaled(list(flat_frames), lambda path: xim_pixels(path) * usual / norms[path])
    header.stacks["air"], header.data["flat"] = replace(flat_field.averaged(), needs_all_parts=True), "air"
    has_angles = all(_source_deg(frame) is not None for frame in flat_frames.values())
    if has_angles and np.ptp(flat_deg := _angles_deg(flat_frames)) > LEAST_AIR_ARC_DEG:
        drift, angles_deg = _flat_field_drift(flat_field, flat_deg), _angles_deg(frames)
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
