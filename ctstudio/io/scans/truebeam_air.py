"""Choosing a TrueBeam scan's air frames among the folders under ``Calibrations/AIR-*``."""

import re
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.common.word_lists import listed
from ctstudio.core.beam import is_another_voltage
from ctstudio.io.scans.folders import below, entries
from ctstudio.io.scans.header_fields import Fields, plain_name
from ctstudio.io.scans.scan_header import ScanHeader
from ctstudio.io.scans.usable_frames import readable
from ctstudio.io.scans.varian_checks import checked_xim_header
from ctstudio.io.scans.varian_frames import FrameHeader

Frames = dict[Path, FrameHeader]
SAME_PANEL_CM = 0.5
_NAME = re.compile(r"filter(bowtie)?(?:_(cw|cc))?(?![a-z]).*", re.IGNORECASE)
_FOLDER_KV = re.compile(r"(\d+)\s*kv", re.IGNORECASE)
_FANS = re.compile(r"half|full")


@dataclass(frozen=True)
class _AirFolder:
    """The frames of one folder that suit the scan best, and how they fall short."""

    name: str  # below Calibrations
    paths: list[Path]
    differences: list[str]
    is_other_way: bool
    preference: tuple[float, ...]  # the lower the better

    @property
    def rank(self) -> tuple[float, ...]:
        return len(self.differences), *self.preference


def air_frames(header: ScanHeader, scan: Fields, view: FrameHeader, *, is_clockwise: bool) -> Frames:
    """Find the air frames of the scan's beam and direction of rotation. In the other, the bowtie sags differently."""
    calibrations = entries(scan.path.parent, "Calibrations")
    paths = below([inner for one in calibrations for inner in entries(one, "AIR-*")], "Filter*.xim")
    groups = (list(own) for _, own in groupby(sorted(paths, key=lambda one: one.parent), lambda one: one.parent))
    found = (_air_folder(own, scan, view, "cw" if is_clockwise else "cc") for own in groups)
    if not (folders := sorted(filter(None, found), key=lambda one: one.rank)):
        return {}
    best = folders[0]
    if len(alike := [one.name for one in folders if one.rank == best.rank]) > 1:
        raise InputError(f"has several folders of air scans that fit equally well; keep one of {listed(alike)}")
    if len(folders) > 1:
        header.notes.append(f"Of {len(folders)} folders of air scans, {best.name} fits the scan best, and is used.")
    if best.differences:
        header.warnings.append(
            f"The air scan in {best.name} differs from the scan in its {' and '.join(best.differences)}, "
            "so densities may be far off. Give the air scan of this protocol."
        )
    if best.is_other_way:
        header.warnings.append(
            "The air scan is of the other direction of rotation, so the bowtie may leave a crescent."
        )
    return {path: frame for path in best.paths if (frame := checked_xim_header(path)).shape != (0, 0)}


def _air_folder(paths: list[Path], scan: Fields, view: FrameHeader, way: str) -> _AirFolder | None:
    has_bowtie = plain_name(scan.text("Bowtie")) != "none"
    ways = {
        path: (parts[2] or "").lower()
        for path in paths
        if (parts := _NAME.fullmatch(path.stem)) and bool(parts[1]) == has_bowtie
    }
    if not ways:
        return None
    own_way = next(one for one in (way, "", *ways.values()) if one in ways.values())
    paths = [path for path in ways if ways[path] == own_way]
    parts_of_name = paths[0].parent.relative_to(scan.path.parent).parts[1:]
    name, words = "/".join(parts_of_name), [part.lower() for part in parts_of_name]
    first = next(iter(readable(paths[:1], checked_xim_header)[0].values()), FrameHeader(view.shape, {}))
    mode, is_other_way = plain_name(scan.text("ModeId")), own_way not in (way, "")
    preference = (
        "current" not in words,
        "factory" in words,
        is_other_way,
        not (mode and mode in plain_name(name)),
        -(first.number("StartTime") or 0),
    )
    return _AirFolder(name, paths, _differences(first, name, scan, view), is_other_way, preference)


def _differences(air: FrameHeader, folder: str, scan: Fields, view: FrameHeader) -> list[str]:
    """Name what differs between an air frame and the scan. The folder's name gives what the frame leaves out."""
    air_kv = air.number("KVKiloVolts") or (float(named[1]) if (named := _FOLDER_KV.search(folder)) else None)
    scan_kv = view.number("KVKiloVolts") or scan.number("Voltage", default=0.0)
    foils = _text(air, "KVCollimatorFoil"), _text(view, "KVCollimatorFoil") or plain_name(scan.text("KVFilter"))
    bowties = _text(air, "KVCollimatorShape"), _text(view, "KVCollimatorShape") or plain_name(scan.text("Bowtie"))
    fans = (_FANS.findall(text) for text in (bowties[0] or folder.lower(), bowties[1]))
    air_cm, view_cm = (frame.number("KVDetectorLat") for frame in (air, view))
    differs = {
        "voltage": air_kv and scan_kv and is_another_voltage(air_kv, scan_kv),
        "filter": _are_unlike(*foils),
        "bowtie": _are_unlike(*("".join(found[:1]) for found in fans)),
        "panel's position": air_cm is not None and view_cm is not None and abs(air_cm - view_cm) > SAME_PANEL_CM,
        "number of pixels": air.shape not in (view.shape, (0, 0)),
    }
    return [name for name, is_different in differs.items() if is_different]


def _text(frame: FrameHeader, name: str) -> str:
    return plain_name(value) if isinstance(value := frame.properties.get(name), str) else ""


def _are_unlike(one: str, other: str) -> bool:
    """Whether both are stated, and differ by more than an ending such as ``V1``."""
    return not (one.startswith(other) or other.startswith(one))
