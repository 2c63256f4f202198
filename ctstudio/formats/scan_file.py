"""scan.toml, as docs/scan-file.md describes it."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ctstudio.data.arrays import Floats, require_finite
from ctstudio.data.errors import InputError, blame, require_choice
from ctstudio.data.geometry import Geometry
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.formats.array_file import ARRAY_SUFFIXES, read_array
from ctstudio.formats.atomic import replacing, require_writable
from ctstudio.formats.beam_file import beam_table, read_beam
from ctstudio.formats.toml_section import Section, is_number, open_toml

SCAN_FORMAT = 1
KINDS = ("counts", "transmission", "line-integrals")
LARGEST_LINE_INTEGRAL = 80.0  # beyond it, float32 cannot hold the transmission
_TOP_KEYS = ("format", "name", "geometry", "data", "spectrum", "volume")
_DATA_KEYS = ("projections", "kind", "flat", "dark", "scatter", "photons_per_count")
_VOLUME_KEYS = ("shape", "voxel_mm", "centre_mm")
_GEOMETRY_KEYS = (
    *("beam", "detector", "source_to_isocentre_mm", "source_to_detector_mm", "column_pitch_mm", "row_pitch_mm"),
    *("column_offset_mm", "row_offset_mm", "angles_deg", "feed_mm_per_turn", "start_z_mm"),
)


def open_scan(path: str | PathLike[str]) -> Scan:
    """Read a scan.toml, or the one in a folder."""
    path = Path(path) / "scan.toml" if Path(path).is_dir() else Path(path)
    with blame(file=path):
        if path.suffix.lower() in ARRAY_SUFFIXES:
            raise InputError("is a bare array; open a scan.toml that names it and gives its geometry")
        top = open_toml(path, _TOP_KEYS, SCAN_FORMAT)
        layout, data = top.section("geometry", _GEOMETRY_KEYS), top.section("data", _DATA_KEYS)
        volume = top.section("volume", _VOLUME_KEYS) if "volume" in top else None
        beam = read_beam(top) if "spectrum" in top else None
        with blame(section="data"):
            signal, flat, scatter, photons_per_count = _read_data(data)
        with blame(section="geometry"):
            geometry = _read_geometry(layout, signal.shape)
        with blame(section="volume"):
            grid = _read_grid(volume, geometry.default_grid()) if volume else geometry.default_grid()
        return Scan(
            name=top.text("name", path.resolve().parent.name),
            geometry=geometry,
            grid=grid,
            signal=signal,
            flat=flat,
            scatter=scatter,
            photons_per_count=photons_per_count,
            beam=beam,
            files=tuple(top.files),
        )


def save_scan(scan: Scan, folder: Path) -> None:
    """Write a scan.toml and its arrays to a new or empty folder."""
    require_writable(folder, as_folder=True)
    geometry = {key: np.asarray(getattr(scan.geometry, key)).tolist() for key in _GEOMETRY_KEYS}
    geometry |= {key: geometry[key][0] for key in geometry if key.endswith("offset_mm") and not np.ptp(geometry[key])}
    arrays = {"projections": scan.signal, "flat": scan.flat, "scatter": scan.scatter}
    document: dict[str, Any] = {
        "format": SCAN_FORMAT,
        "name": scan.name,
        "geometry": geometry,
        "data": {"photons_per_count": scan.photons_per_count} if scan.photons_per_count else {},
        "volume": {key: getattr(scan.grid, key) for key in _VOLUME_KEYS},
    } | ({"spectrum": beam_table(scan.beam)} if scan.beam else {})
    with replacing(folder) as temporary:
        temporary.mkdir()
        for key, values in arrays.items():
            if values is not None:
                document["data"][key] = f"{key}.npy"
                np.save(temporary / f"{key}.npy", np.broadcast_to(values, (len(values), *scan.signal.shape[1:])))
        (temporary / "scan.toml").write_text(tomli_w.dumps(document), encoding="utf-8")


def _read_data(data: Section) -> tuple[Floats, Floats, Floats | None, float | None]:
    kind = data.choice("kind", "counts")
    require_choice(kind, KINDS, "kind")
    signal = read_array(data.path("projections"))
    if signal.ndim not in (2, 3):
        raise InputError(f"has shape {signal.shape}, not [view, row, column] or [view, column]", field="projections")
    require_finite(signal, "projections")
    signal = signal.reshape(len(signal), -1, signal.shape[-1])
    flat, dark, scatter = (_read_frames(data, key, signal.shape) for key in ("flat", "dark", "scatter"))
    photons_per_count = data.number("photons_per_count") if "photons_per_count" in data else None
    if kind == "counts":
        if flat is None:
            raise InputError("is missing; counts need an air scan, or its level as a number", field="flat")
        if dark is not None:
            signal, flat = signal - dark, flat - dark
        return signal, flat, scatter, photons_per_count

    if dark is not None:
        raise InputError(f"applies to counts, not to {kind}", field="dark")
    if kind == "line-integrals":
        if scatter is not None:
            raise InputError("does not add to line integrals; give transmission or counts", field="scatter")
        with blame(field="kind"):
            signal = transmission(signal)
    if flat is None:
        return signal, np.ones(1, np.float32), scatter, photons_per_count
    return signal * flat, flat, None if scatter is None else scatter * flat, photons_per_count


def transmission(line_integrals: Floats) -> Floats:
    if (extreme := np.abs(line_integrals).max()) > LARGEST_LINE_INTEGRAL:
        raise InputError(f"values reach {extreme:g}, which is no line integral; are they counts?")
    return np.exp(-line_integrals)


def _read_frames(data: Section, key: str, shape: tuple[int, ...]) -> Floats | None:
    """A number, one frame, or one frame a view, shaped to broadcast to `shape`."""
    if key not in data:
        return None
    values = np.array(data.number(key), np.float32) if is_number(data.values[key]) else read_array(data.path(key))
    require_finite(values, key)
    views, rows, columns = shape
    if values.size == 1:
        return values.reshape(1, 1, 1)
    frames = [(rows, columns), (1, rows, columns), shape, *([(columns,), (views, columns)] if rows == 1 else [])]
    if values.shape not in frames:
        raise InputError(f"has shape {values.shape}; the projections need {(rows, columns)} or {shape}", field=key)
    return values.reshape(-1, rows, columns)


def _read_geometry(section: Section, shape: tuple[int, ...]) -> Geometry:
    views, rows, columns = shape
    pitch_mm = section.number("column_pitch_mm")
    return Geometry(
        beam=section.choice("beam"),
        detector=section.choice("detector", "flat"),
        angles_deg=_read_angles(section, views),
        rows=rows,
        columns=columns,
        column_pitch_mm=pitch_mm,
        row_pitch_mm=section.number("row_pitch_mm", pitch_mm if rows == 1 else None),
        source_to_isocentre_mm=section.number("source_to_isocentre_mm", 0.0),
        source_to_detector_mm=section.number("source_to_detector_mm", 0.0),
        column_offset_mm=section.numbers("column_offset_mm", 0.0),
        row_offset_mm=section.numbers("row_offset_mm", 0.0),
        feed_mm_per_turn=section.number("feed_mm_per_turn", 0.0),
        start_z_mm=section.number("start_z_mm", 0.0),
    )


def _read_angles(section: Section, views: int) -> Floats:
    if isinstance(section.values.get("angles_deg"), dict):
        series = section.section("angles_deg", ("start", "step"))
        with blame(section="angles_deg"):
            start_deg, step_deg = series.number("start", 0.0), series.number("step")
            require_finite([start_deg, start_deg + step_deg * views], "")
            return start_deg + step_deg * np.arange(views, dtype=float)
    angles_deg = section.numbers("angles_deg")
    if angles_deg.size != views:
        raise InputError(f"lists {angles_deg.size} angle(s) for {views} views", field="angles_deg")
    return angles_deg


def _read_grid(section: Section, default: Grid) -> Grid:
    """Where the shape or the voxel size is left out, it is chosen to cover the field of view."""
    given = {key: tuple(section.numbers(key).tolist()) for key in _VOLUME_KEYS if key in section}
    grid = replace(default, **given)
    sides_mm = np.multiply(default.shape, default.voxel_mm)
    if "shape" not in given:
        counts = np.where(np.equal(default.shape, 1), 1, np.ceil(sides_mm / grid.voxel_mm - 1e-6))
        return replace(grid, shape=tuple(counts.tolist()))
    if "voxel_mm" not in given:
        return replace(grid, voxel_mm=tuple((sides_mm / grid.shape).tolist()))
    return grid if "centre_mm" in given else replace(grid, centre_mm=(0.0, 0.0, 0.0))
