"""What the projections themselves hint at, for a user to confirm."""

import math

import numpy as np

from ctstudio.common.free_memory import free_memory_bytes
from ctstudio.io.scans.data_table import LARGEST_LINE_INTEGRAL
from ctstudio.io.scans.description import Description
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
    stack = description.data(description.top()).projections
    views, rows, _ = stack.shape
    wants_axes = "geometry.beam" in missing and "axes" not in stated and rows > 1
    wants_flat_field = "data.flat" in missing and "kind" not in stated
    data = TomlValues()
    if wants_axes or wants_flat_field:
        data = _from_frames(stack, wants_axes=wants_axes, wants_flat_field=wants_flat_field)
    if "binning" not in stated and (excess := 4 * math.prod(stack.shape) / (MEMORY_SHARE * free_memory_bytes())) > 1:
        data["binning"] = math.ceil(math.sqrt(excess))
    geometry = {"beam": "cone" if rows > 1 else "fan", "angles_deg": {"start": 0.0, "step": 360 / views}}
    return {"data": data, "geometry": {key: value for key, value in geometry.items() if f"geometry.{key}" in missing}}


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
