"""Typed changes to a scan's geometry, to how much of it is used, and to its grid.

Each is a mapping from a field's name to its text. A field that is left out keeps the scan's own value.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ctstudio.app.editing.choices import parse_options
from ctstudio.common.arrays import Indices
from ctstudio.common.errors import InputError, error_context, require_positive
from ctstudio.common.number_text import parse_count, parse_number, plain_text
from ctstudio.core.geometry import BEAMS, DETECTORS, Geometry
from ctstudio.core.grid import Grid, with_sizes
from ctstudio.core.patient_position import POSITION_NAMES
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.settings import Option

Typed = Mapping[str, str]
AS_STATED = "stated"


def _number(label: str, unit: str, help: str) -> Option:
    return Option(label=label, unit=unit, help=help, kind="number", limits=(-1e6, 1e6))


POSITION_OPTION = Option(
    label="Position",
    kind="choice",
    choices=(AS_STATED, *POSITION_NAMES),
    help="how the patient lay: which end entered the gantry first, and which side was on the table",
)
PLAIN_GEOMETRY_OPTIONS = {
    "beam": Option(label="Beam", kind="choice", choices=BEAMS, help="a fan has one detector row, and a cone several"),
    "detector": Option(
        label="Detector", kind="choice", choices=DETECTORS, help="a curved detector is an arc about the source"
    ),
    "source_to_isocentre_mm": _number("Source to axis", "mm", "from the focal spot to the centre of rotation"),
    "source_to_detector_mm": _number("Source to detector", "mm", "from the focal spot, along the central ray"),
    "column_pitch_mm": _number("Column pitch", "mm", "between pixel centres on the detector, before any binning here"),
    "row_pitch_mm": _number("Row pitch", "mm", "between pixel centres along the axis, before any binning here"),
    "column_offset_mm": _number(
        "Column offset",
        "mm",
        "from the ray through the centre of rotation to the detector's middle; an error doubles every edge",
    ),
    "row_offset_mm": _number("Row offset", "mm", "from the plane of the source up to the detector's middle"),
    "first_angle_deg": _number("First angle", "°", "the source's: 0° is above, and 90° right as one faces the gantry"),
    "angle_step_deg": _number("Angle step", "°", "the mean from view to view; change its sign to reverse the rotation"),
    "feed_mm_per_turn": _number("Feed per turn", "mm", "how far the table moves in a helix; 0 for a circle"),
    "start_z_mm": _number("First height", "mm", "the source's z in the first view"),
}
_MEASURED = "Type it if you have measured it; most scanners leave it at 0"
ALIGNMENT_OPTIONS = {
    name: replace(_number(*words), advice=_MEASURED)
    for name, words in {
        "detector_roll_deg": ("Detector roll", "°", "about the central ray: its top leans towards its last column"),
        "detector_pitch_deg": ("Detector pitch", "°", "about the column axis: its top leans towards the source"),
        "detector_yaw_deg": ("Detector yaw", "°", "about z: its last column moves away from the source"),
        "detector_radial_offset_mm": ("Detector outwards", "mm", "moves the detector away from the axis"),
        "source_column_offset_mm": ("Source sideways", "mm", "moves the source alone, along the column axis"),
        "source_row_offset_mm": ("Source along z", "mm", "moves the source alone, along the axis of rotation"),
        "source_radial_offset_mm": ("Source outwards", "mm", "moves the source alone, away from the axis"),
        "z_offset_mm": ("Both along z", "mm", "moves the source and the detector together, along the axis"),
    }.items()
}
GEOMETRY_OPTIONS = PLAIN_GEOMETRY_OPTIONS | ALIGNMENT_OPTIONS
_BY_VIEW = ("column_offset_mm", "row_offset_mm", *ALIGNMENT_OPTIONS)
REDUCTION_OPTIONS = {
    "column_binning": Option(
        label="Bin columns",
        kind="count",
        unit="pixels",
        limits=(1, 64),
        unset="1",
        help="adds up neighbouring columns: quicker, less noisy and less sharp",
    ),
    "row_binning": Option(
        label="Bin rows", kind="count", unit="pixels", limits=(1, 64), unset="1", help="adds up neighbouring rows"
    ),
    "columns": Option(
        label="Keep columns",
        kind="text",
        unset="all",
        help="first and last, counted from 0, such as 8-503; cutting into the object's shadow biases densities",
    ),
    "rows": Option(label="Keep rows", kind="text", unset="all", help="first and last, counted from 0, such as 8-375"),
    "view_step": Option(
        label="Keep one view in",
        kind="count",
        limits=(1, 1000),
        unset="1",
        help="quicker, but with too few come streaks",
    ),
    "dropped_views": Option(
        label="Drop views", kind="text", unset="none", help="spoilt views, counted from 0, such as 0-3, 117"
    ),
}
GRID_OPTIONS = {
    "shape": Option(
        label="Voxels",
        kind="text",
        unit="x y z",
        help="how many along x, y and z; unless the voxel size is typed too, they span the same field",
    ),
    "voxel_mm": Option(
        label="Voxel size",
        kind="text",
        unit="mm",
        help="along x, y and z; unless their number is typed too, they span the same field",
    ),
    "centre_mm": Option(
        label="Centre", kind="text", unit="mm", help="x, y and z from the isocentre: to the left, the back and the head"
    ),
}


def geometry_texts(geometry: Geometry) -> dict[str, str]:
    values = {name: getattr(geometry, name, None) for name in GEOMETRY_OPTIONS} | _summaries(geometry)
    return {name: value if isinstance(value, str) else f"{value:z.7g}" for name, value in values.items()}


def edited_geometry(geometry: Geometry, typed: Typed) -> Geometry:
    """An offset or an angle that differs from view to view keeps its pattern."""
    if not typed:
        return geometry
    with error_context(section="geometry"):
        values, own = parse_options(GEOMETRY_OPTIONS, typed), _summaries(geometry)
        for name in values.keys() & set(_BY_VIEW):
            values[name] += getattr(geometry, name) - own[name]
        first_deg, step_deg = (values.pop(name, own[name]) for name in ("first_angle_deg", "angle_step_deg"))
        turned_deg = np.unwrap(geometry.angles_deg, period=360.0) - geometry.angles_deg[0]
        steps = turned_deg / own["angle_step_deg"] if own["angle_step_deg"] else np.arange(geometry.views)
        return replace(geometry, angles_deg=first_deg + step_deg * steps, **values)


def typed_reduction(geometry: Geometry, typed: Typed) -> Binning:
    with error_context(section="reduction"):
        values = parse_options(REDUCTION_OPTIONS, typed)
        with error_context(field="dropped_views"):
            dropped = _indices(values.get("dropped_views", ""), geometry.views)
            views = np.setdiff1d(np.arange(0, geometry.views, values.get("view_step", 1)), dropped)
            if not views.size:
                raise InputError("leave no view")
        reduction = Binning(
            views=views, rows=_bins(values, "row", geometry.rows), columns=_bins(values, "column", geometry.columns)
        )
        reduction.geometry(geometry)
        return reduction


def grid_texts(grid: Grid) -> dict[str, str]:
    return {name: "  ".join(f"{value:z.5g}" for value in getattr(grid, name)[::-1]) for name in GRID_OPTIONS}


def edited_grid(grid: Grid, typed: Typed) -> Grid:
    with error_context(section="grid"):
        return with_sizes(grid, {name: _zyx(name, typed[name]) for name in GRID_OPTIONS if name in typed}, 1e-3)


def angle_step_deg(geometry: Geometry) -> float:
    """The mean from view to view."""
    turned_deg = np.unwrap(geometry.angles_deg, period=360.0)[-1] - geometry.angles_deg[0]
    return float(turned_deg / max(geometry.views - 1, 1))


def _summaries(geometry: Geometry) -> dict[str, Any]:
    means = {name: round(float(getattr(geometry, name).mean()), 12) for name in ALIGNMENT_OPTIONS}
    return means | {
        "column_offset_mm": float(geometry.column_offset_mm.mean()),
        "row_offset_mm": float(geometry.row_offset_mm.mean()),
        "first_angle_deg": float(geometry.angles_deg[0]),
        "angle_step_deg": angle_step_deg(geometry),
    }


def _bins(values: Mapping[str, Any], axis: str, count: int) -> range:
    with error_context(field=f"{axis}s"):
        kept = _indices(values[f"{axis}s"], count) if f"{axis}s" in values else np.arange(count)
        if not kept.size or (np.diff(kept) > 1).any():
            raise InputError(f"must be one span, such as 0-{count - 1}")
    size = values.get(f"{axis}_binning", 1)
    if size > kept.size:
        raise InputError(f"{size} is more than the {kept.size} {axis}(s) kept", field=f"{axis}_binning")
    first = int(kept[0]) + kept.size % size // 2  # pixels that fill no bin are left out at both ends
    return range(first, first + kept.size // size * size, size)


def _indices(text: str, count: int) -> Indices:
    """Read ``0-3, 117``."""
    is_listed = np.zeros(count, bool)
    for part in re.sub(r"\s*(?:[-–:]|\.\.|to)\s*", "-", plain_text(text)).replace(",", " ").replace(";", " ").split():
        if not re.fullmatch(r"\d+(-\d+)?", part):
            raise InputError(f"'{part}' is not a number or a span such as 3-8")
        ends = list(map(parse_count, part.split("-")))
        if not ends[0] <= ends[-1] < count:
            raise InputError(f"'{part}' must rise, and lie within 0-{count - 1}")
        is_listed[ends[0] : ends[-1] + 1] = True
    return np.flatnonzero(is_listed)


def _zyx(name: str, text: str) -> tuple[float, ...]:
    with error_context(field=name):
        words = re.sub(r"[×x*;]|,(?=\s)", " ", plain_text(text)).split()
        if len(words) != 3:
            raise InputError(f"'{text}' should be three numbers with spaces between: x y z")
        values = tuple(map(parse_number, reversed(words)))
        if name == "voxel_mm":
            for value in values:
                require_positive(value, name)
            if min(values) <= 1e-6:
                raise InputError(f"'{text}' is too small; is it in mm?")
        if math.hypot(*values) > 1e6:
            raise InputError(f"'{text}' is too large")
        return values
