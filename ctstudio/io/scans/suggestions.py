"""What the projections themselves hint at, for a user to confirm."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import free_memory_bytes
from ctstudio.io.common.paths import relative_name
from ctstudio.io.scans.axis_order import doubt_axes
from ctstudio.io.scans.data_table import LARGEST_LINE_INTEGRAL, ScanData
from ctstudio.io.scans.description import Description
from ctstudio.io.scans.image_folders import JOINER, field_folders, projection_folder
from ctstudio.io.scans.scan_header import TomlValues
from ctstudio.io.scans.stack import Stack

SAMPLED_VIEWS, LARGEST_SAMPLED_SIDE = 16, 256
AIR_SHARE = 0.04  # of the columns
CLEARLY_STEADIER = 0.7
MEMORY_SHARE = 0.25  # a reconstruction needs the rest


def suggestions(description: Description) -> dict[str, TomlValues]:
    """Suggest values, by table, for keys that are not stated. The angles are those of one whole turn."""
    stated, missing = description.table("data"), description.missing()
    if "data.projections" in missing or "data.raw_shape" in missing:
        return {}
    data = _fields_nearby(description) if "data.flat" in missing else {}
    if description.is_of_bare_arrays and "axes" not in stated and (axes := _likelier_axes(description)):
        data["axes"] = axes
    stack = _with_data(description, data).projections
    views, rows, _ = stack.shape
    wants_axes = "geometry.beam" in missing and "axes" not in stated | data and rows > 1
    wants_flat_field = "data.flat" in missing and "kind" not in stated and "flat" not in data
    if wants_axes or wants_flat_field:
        data |= _from_frames(stack, wants_axes=wants_axes, wants_flat_field=wants_flat_field)
    if "binning" not in stated and (excess := 4 * math.prod(stack.shape) / (MEMORY_SHARE * free_memory_bytes())) > 1:
        data["binning"] = math.ceil(math.sqrt(excess))
    geometry = {"beam": "cone" if rows > 1 else "fan", "angles_deg": {"start": 0.0, "step": 360 / views}}
    return {"data": data, "geometry": {key: value for key, value in geometry.items() if f"geometry.{key}" in missing}}


def _fields_nearby(description: Description) -> TomlValues:
    """Name the folders of flat and dark fields that lie beside a folder of projections."""
    if not (description.header and description.header.kind == "Images"):
        return {}
    path = description.header.path.resolve()
    folder = path if path.is_dir() else path.parent
    try:
        found = field_folders(folder.parent)
        if "flat" not in found or projection_folder(folder.parent) != folder:
            return {}
    except InputError:  # the folder above cannot be read, or holds several scans
        return {}
    return {
        role: JOINER.join(relative_name(one, description.path.parent.resolve()) for one in folders)
        for role, folders in found.items()
        if role not in description.table("data")
    }


def _likelier_axes(description: Description) -> str:
    data = _with_data(description, {})
    if "kind" not in description.table("data") and np.abs(data.projections.frame(0)).max() < LARGEST_LINE_INTEGRAL:
        first = data.projections.frame(0)  # its corner sees air, whichever way the axes run
        middle = data.projections.frame(data.projections.shape[0] // 2)
        data = _with_data(description, {"kind": "line-integrals" if first[0, 0] < middle.mean() else "transmission"})
    doubt = doubt_axes(data)
    return doubt.better if doubt else ""


def _with_data(description: Description, keys: TomlValues) -> ScanData:
    changed = replace(description, own=description.own | {"data": description.own.get("data", {}) | keys})
    return changed.data(changed.top())


def _from_frames(stack: Stack, *, wants_axes: bool, wants_flat_field: bool) -> TomlValues:
    views, rows, columns = stack.shape
    step = math.ceil(max(rows, columns) / LARGEST_SAMPLED_SIDE)
    sampled = np.unique(np.linspace(0, views - 1, SAMPLED_VIEWS).astype(int))
    frames, data = np.nan_to_num([stack.frame(view)[::step, ::step] for view in sampled]), TomlValues()
    are_counts = np.abs(frames).max() >= LARGEST_LINE_INTEGRAL
    if wants_axes:
        # As the object turns, what lies in each row stays there, while the columns change.
        is_logged = not are_counts and frames[:, 0, 0].mean() < frames.mean()
        shadows = frames if is_logged else np.log(np.maximum(frames, 1e-4 * abs(frames.max()) + 1e-30))
        by_row, by_column = (shadows.mean(axis=axis).std(axis=0).mean() for axis in (2, 1))
        if by_column < CLEARLY_STEADIER * by_row:
            data["axes"], frames, columns = "view column row", frames.swapaxes(1, 2), rows
    if wants_flat_field:
        left, right = frames[..., 0].mean(), frames[..., -1].mean()
        width = max(round(AIR_SHARE * columns), 2)
        if are_counts:
            data["air_region"] = [0, width - 1] if left > right else [columns - width, columns - 1]
        else:
            data["kind"] = "line-integrals" if min(left, right) < frames.mean() else "transmission"
    return data
