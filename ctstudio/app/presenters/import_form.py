"""The import dialog's questions, and the scan.toml that their answers make."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ctstudio.analysis.pictures import Picture
from ctstudio.app.editing.reading_edits import parse_air_region
from ctstudio.app.presenters.descriptions import counted
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import NUMBER, exact_text, parse_number, parse_numbers, plain_text
from ctstudio.core.geometry import BEAMS, DETECTORS, FIND
from ctstudio.core.scan import Scan
from ctstudio.core.stored_readings import AirRegion
from ctstudio.core.volume import Volume
from ctstudio.io.scan_file import read_scan
from ctstudio.io.scans.arrays import RAW_TYPES
from ctstudio.io.scans.data_table import DATA_KEYS, KINDS, ProgressCallback
from ctstudio.io.scans.description import Description
from ctstudio.io.scans.scan_header import TomlValues
from ctstudio.io.scans.stack import Stack
from ctstudio.io.scans.suggestions import suggestions
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.checks import check_air
from ctstudio.recon.quick_slice import quick_outline, quick_slices
from ctstudio.recon.settings import Option

LARGEST_SHOWN_SIDE, PREVIEW_SLICES = 1024, 7
_ORDERS: tuple[str, ...] = (
    "view row column",
    "view column row",
    "row view column",
    "row column view",
    "column view row",
)
_ORDERS += ("column row view", "view column", "column view")
_FLAGS: dict[str, dict[str, TomlValues]] = {
    "flips": {"none": {}, "rows": {"flip_rows": True}, "columns": {"flip_columns": True}},
    "rotation": {"as stated": {}, "reversed": {"reverse_rotation": True}},
    "byte_order": {"little-endian": {}, "big-endian": {"raw_big_endian": True}},
}
_FLAGS["flips"]["both"] = {"flip_rows": True, "flip_columns": True}
_FLAG_KEYS = {key for choices in _FLAGS.values() for flags in choices.values() for key in flags}
_RAW = ("raw_shape", "raw_type", "raw_header_bytes", "byte_order")
_DISTANCES = ("source_to_isocentre_mm", "source_to_detector_mm")
REVERSED = (
    "Rotation was changed to Reversed, because opposite rays agree far better that way. "
    "A mirrored detector looks the same, so check left and right."
)
Texts = Mapping[str, str]


def _ask(label: str, help: str, kind: str = "number", unset: str = "", **rest: Any) -> Option:
    return Option(label=label, help=help, kind=kind, unset=unset, **rest)


def questions(description: Description) -> dict[str, Option]:
    names = tuple(description.header.stacks) if description.header else ()
    return {
        "projections": _ask("Projections", "the array that holds them", "name", choices=names),
        "raw_shape": _ask("Shape", "the slowest axis first, such as 360 512 512", "numbers"),
        "raw_type": _ask("Type", "of each value", "choice", choices=RAW_TYPES),
        "raw_header_bytes": _ask("Header", "what to skip at the start", unit="bytes", unset="0"),
        "byte_order": _ask("Byte order", "of each value", "choice", choices=tuple(_FLAGS["byte_order"])),
        "axes": _ask(
            "Axes", "their order in the file; the axis of rotation crosses the rows", "choice", choices=_ORDERS
        ),
        "flips": _ask(
            "Flip",
            "rows should rise towards the gantry; this alone can blur the image, unlike the buttons",
            "choice",
            choices=tuple(_FLAGS["flips"]),
        ),
        "kind": _ask("Values", "what the projections hold", "choice", choices=KINDS),
        "flat": _ask("Air scan", "the flat field: an array, a file or a level", "name", choices=names, unset="none"),
        "air_region": _ask(
            "Air region",
            "the first and the last column that see only air, and perhaps the first and the last row. They set each "
            "view's level, with or without an air scan. You can drag the region on the first view",
            "numbers",
            unset="first last",
        ),
        "dark": _ask("Dark field", "an array, a file or a level", "name", choices=names, unset="none"),
        "binning": _ask("Binning", "pixels a side to add up as they are read", unset="1"),
        "beam": _ask("Beam", "the shape of the beam", "choice", choices=BEAMS),
        "detector": _ask("Detector", "curved is an arc about the source", "choice", choices=DETECTORS),
        _DISTANCES[0]: _ask("Source to axis", "to the centre of rotation", unit="mm"),
        _DISTANCES[1]: _ask("To detector", "from the source", unit="mm"),
        "column_pitch_mm": _ask("Column pitch", "at the detector, before binning", unit="mm"),
        "row_pitch_mm": _ask("Row pitch", "at the detector, before binning", unit="mm", unset="the same"),
        "column_offset_mm": _ask(
            "Column offset",
            f"from the centre of rotation, as projected, to the detector's middle; or '{FIND}'",
            unit="mm",
            unset="from the file",
        ),
        "angles_deg": _ask(
            "Angles: start, step",
            "the first angle and the step between views, such as 0 2; or an array or a file that lists all angles",
            "name",
            choices=names,
            unit="°",
            unset="from the file",
        ),
        "rotation": _ask("Rotation", "reverse it if edges are doubled", "choice", choices=tuple(_FLAGS["rotation"])),
    }


def stated_texts(description: Description) -> dict[str, str]:
    """What the files say, and what an empty field stands for."""
    bare = replace(description, own={})
    texts = _texts(bare.table("data") | bare.table("geometry"))
    assert description.header
    stack = description.header.stacks.get(texts.get("projections", ""))
    axes = "view column" if stack and len(stack.shape) == 2 else _ORDERS[0]
    return {"kind": "counts", "detector": "flat", "axes": axes} | texts


def first_texts(description: Description) -> dict[str, str]:
    """What its scan.toml says already, and what the projections hint at."""
    try:
        hints = suggestions(description)
    except InputError:  # the preview will say why
        hints = {}
    tables = (*hints.values(), *(description.own.get(name, {}) for name in ("data", "geometry")))
    flips = _stated_flips(description)
    texts = _texts(flips | {key: value for table in tables for key, value in table.items()})
    usual = _texts(flips)
    return {name: text for name, text in texts.items() if name in questions(description) and text != usual.get(name)}


def hidden_questions(description: Description, texts: Texts) -> list[str]:
    hidden = ["projections"] if description.is_raw else [*_RAW]
    if texts.get("beam") == "parallel":
        hidden += [*_DISTANCES, "detector"]
    if texts["kind"] != "counts":
        hidden += ["air_region", "dark"]
    return hidden


def answered(description: Description, typed: Texts) -> Description:
    """Keys that the dialog does not ask about stay as they are."""
    options, hidden = questions(description), hidden_questions(description, {**stated_texts(description), **typed})
    tables = {}
    for table in ("geometry", "data"):
        own = description.own.get(table, {})
        asked = _FLAG_KEYS | (_texts(own).keys() & options)
        tables[table] = {key: value for key, value in own.items() if key not in asked}
    for name, text in typed.items():
        if text and name not in hidden:
            with error_context(field=name):
                values = _FLAGS[name][text] if name in _FLAGS else {name: _value(name, options[name], text)}
            if name == "flips":  # the choice is of all flips, so it undoes any other that the files state
                values = dict.fromkeys(_stated_flips(description), False) | values
            for key, value in values.items():
                tables["data" if key in DATA_KEYS else "geometry"][key] = value
    return replace(description, own=description.own | tables)


@dataclass(frozen=True)
class Preview:
    """A first view and rough slices of a scan that is being imported.

    With a `problem`, it holds as much as could be read.
    """

    frame: Picture | None = None
    slice: Volume | None = None
    problem: InputError | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    outline: Volume | None = None  # coarse, but with slices enough to show it from the front
    shape: tuple[int, ...] = ()  # of the projections: views, rows and columns


def preview(description: Description, watch: ProgressCallback) -> Preview:
    first = Preview()
    try:
        missing = description.missing()
        if not (unread := [name for name in missing if name.startswith(("data.raw", "data.projections"))]):
            stack = description.data(description.top()).projections
            first = Preview(_first_picture(stack), shape=stack.shape)
        if missing:
            raise InputError("is needed", field=(unread or missing)[0])
        scan = read_scan(description, watch, is_rough=True)
        outline, warnings = _outline(scan), (*_air_warnings(scan), *scan.warnings)
        return replace(first, slice=_slices(scan, outline), notes=scan.notes, warnings=warnings, outline=outline)
    except InputError as error:
        is_of_a_field = error.field.rpartition(".")[2] in questions(description)
        return replace(first, problem=InputError(error.cause, field=error.field) if is_of_a_field else error)


def describe_found(shape: tuple[int, ...], description: Description) -> str:
    """How many images there are, and what angles they cover if a start and a step give those."""
    if not shape:
        return ""
    views, rows, columns = shape
    found = f"Found {counted(views, 'image')} of {columns} × {rows} pixels."
    series = description.own.get("geometry", {}).get("angles_deg")
    if not isinstance(series, dict):
        return found
    start_deg, step_deg = series.get("start", 0), series.get("step", 0)
    return f"{found} From {start_deg:g}° in steps of {step_deg:.4g}°, they cover {abs(step_deg) * views:.4g}°."


def drawn_air_region(texts: Texts, shape: tuple[int, ...]) -> AirRegion | None:
    """The region that the form holds, if it is valid and in use."""
    if shape and texts["kind"] == "counts" and "air_region" in texts:
        with suppress(InputError):
            return parse_air_region(texts["air_region"], *shape[1:])
    return None


def _air_warnings(scan: Scan) -> list[str]:
    try:
        return list(check_air(Channel(scan).object_support))
    except InputError:  # the slices say why
        return []


def _outline(scan: Scan) -> Volume | None:
    try:
        return quick_outline(scan) if scan.grid.shape[0] > 1 else None
    except InputError:  # the scan may still open, and its Reconstruct step says why FBP cannot be had
        return None


def _slices(scan: Scan, outline: Volume | None) -> Volume:
    try:
        return quick_slices(scan, PREVIEW_SLICES)
    except InputError:  # a small object may lie between them
        if outline is None:
            raise
        return outline


def _stated_flips(description: Description) -> TomlValues:
    stated = description.header.data if description.header else {}
    return {key: True for key in _FLAGS["flips"]["both"] if stated.get(key)}


def _first_picture(stack: Stack) -> Picture:
    """The first view or, of one row, the sinogram. Its places are those of pixels in the file."""
    is_sinogram, step = stack.shape[1] < 8, 1 + max(stack.shape[1:]) // LARGEST_SHOWN_SIDE
    views = range(0, stack.shape[0], 1 + stack.shape[0] // LARGEST_SHOWN_SIDE)
    values = np.array([stack.frame(view)[0] for view in views]) if is_sinogram else stack.frame(0)[::step]
    return Picture(
        values=np.ascontiguousarray(np.nan_to_num(values[:, ::step], posinf=0, neginf=0)),
        corner=(0, 0),
        pitches=(views.step if is_sinogram else step, step),
        grows_downwards=is_sinogram,
        is_to_scale=not is_sinogram,
    )


def _value(name: str, option: Option, text: str) -> object:
    is_numbers = all(NUMBER.fullmatch(word.strip(",;")) for word in plain_text(text).split())
    if name == "angles_deg" and is_numbers:
        if len(numbers := parse_numbers(text)) != 2:
            raise InputError("must be the first angle and the step, such as 0 0.5")
        return {"start": numbers[0], "step": numbers[1]}
    if option.kind == "numbers":
        return list(map(_tidy, parse_numbers(text)))
    is_number = option.kind == "number" and text.lower() != FIND
    return _tidy(parse_number(text)) if is_number or (name in ("flat", "dark") and is_numbers) else text


def _tidy(number: float) -> float:
    return int(number) if number.is_integer() else number


def _texts(values: TomlValues) -> dict[str, str]:
    """A list with a value for each view has none."""
    texts = {}
    for name, value in values.items():
        if isinstance(value, str):
            texts[name] = value
        elif isinstance(value, dict):
            texts[name] = f"{exact_text(value.get('start', 0))} {exact_text(value.get('step', 0))}"
        elif not isinstance(value, bool) and np.size(value) <= 4:
            texts[name] = " ".join(map(exact_text, np.ravel(value)))
    for name, choices in _FLAGS.items():
        texts[name] = [title for title, flags in choices.items() if all(values.get(key) for key in flags)][-1]
    return texts
