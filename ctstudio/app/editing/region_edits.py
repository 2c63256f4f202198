"""Regions as text that users type, and the other small changes that they make to them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctstudio.analysis.roi import LONG_SHAPES, ROUND_SHAPES, TURNED_SHAPES, Roi, unused_name
from ctstudio.analysis.sampling import PLANE_AXES, Point
from ctstudio.analysis.windows import water_excess
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import parse_number, parse_numbers
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.recon.settings import Option

REGION_OPTIONS = {
    name: Option(label=label, help=about, kind="text", unit=unit, unset="")
    for name, label, unit, about in (
        ("centre_mm", "Centre x y z", "mm", "the place of the region's centre. Type it to place a region exactly"),
        ("diameter_mm", "Diameter", "mm", "from rim to rim. Dragging the rim changes it too"),
        ("size_mm", "Width, height", "mm", "two numbers, from side to side. Dragging the rim changes them too"),
        ("inner_diameter_mm", "Inner diameter", "mm", "the diameter of the ring's hole"),
        ("length_mm", "Length", "mm", "across the slices that it was drawn in"),
        ("turn_deg", "Turn", "°", "from the horizontal axis toward the vertical one; clockwise in an axial slice"),
        (
            "levels",
            "Levels",
            "",
            "the lowest and highest value, in the volume's unit; in another, the same shares of water",
        ),
    )
}


def with_more(rois: Sequence[Roi], more: Sequence[Roi]) -> tuple[Roi, ...]:
    """Those that are there already are not added again. Names stay unique, and one region the background."""
    joined, by_name = list(rois), {roi.name: roi for roi in rois}
    names, has_background = set(by_name), any(roi.is_background for roi in rois)
    for roi in (one for one in more if by_name.get(one.name) != one):
        is_background = roi.is_background and not has_background
        joined.append(replace(roi, name=unused_name(roi.name, names), is_background=is_background))
        names.add(joined[-1].name)
        has_background |= is_background
    return tuple(joined)


def copy_of(roi: Roi) -> Roi:
    """Beside the original."""
    centre_mm = list(roi.centre_mm)
    centre_mm[PLANE_AXES[roi.plane][2]] += roi.reach_mm
    return replace(roi, centre_mm=(centre_mm[0], centre_mm[1], centre_mm[2]), is_background=False)


def polygon(name: str, plane: str, corners_mm: Sequence[Point]) -> Roi:
    z_mm, y_mm, x_mm = np.mean(corners_mm, axis=0).tolist()
    offsets_mm = (np.array(corners_mm) - (z_mm, y_mm, x_mm))[:, PLANE_AXES[plane][1:]]
    tall_mm, wide_mm = np.maximum(np.abs(offsets_mm).max(axis=0), 0.01).tolist()
    corners = tuple((down, across) for down, across in offsets_mm.tolist())
    return Roi(
        name=name,
        shape="polygon",
        plane=plane,
        centre_mm=(z_mm, y_mm, x_mm),
        half_sizes_mm=(tall_mm, wide_mm),
        corners_mm=corners,
    )


def as_text(*numbers: float, decimals: int = 2) -> str:
    return " ".join(f"{round(number, decimals) + 0.0:g}" for number in numbers)


def parse_some(text: str, count: int) -> tuple[float, ...]:
    numbers = parse_numbers(text) if count > 1 else (parse_number(text),)
    if len(numbers) != count:
        raise InputError(f"must be {count} numbers")
    return numbers


def parse_point(text: str) -> Point:
    """Typed as x, y, z."""
    x_mm, y_mm, z_mm = parse_some(text, 3)
    return z_mm, y_mm, x_mm


def region_texts(roi: Roi, volume: Volume) -> dict[str, str]:
    """The fields that its shape has."""
    sizes_mm = [2 * half_mm for half_mm in roi.half_sizes_mm[::-1]]
    texts = {"centre_mm": as_text(*roi.centre_mm[::-1])}
    if roi.shape in ROUND_SHAPES:
        texts["diameter_mm"] = as_text(sizes_mm[0])
    if roi.shape in TURNED_SHAPES:
        texts["size_mm"] = as_text(*sizes_mm)
    if roi.shape == "ring":
        texts["inner_diameter_mm"] = as_text(2 * roi.inner_radius_mm)
    if roi.shape in LONG_SHAPES:
        texts["length_mm"] = as_text(roi.length_mm)
    if roi.shape in TURNED_SHAPES:
        texts["turn_deg"] = as_text(roi.turn_deg)
    if roi.shape == "threshold":
        texts["levels"] = as_text(*roi.levels_in(volume), decimals=4)
    return texts


def edited_region(roi: Roi, name: str, text: str, volume: Volume) -> Roi:
    with error_context(field=name):
        if name == "centre_mm":
            return replace(roi, centre_mm=parse_point(text))
        if name in ("diameter_mm", "size_mm"):
            sizes_mm = parse_some(text, 1 if roi.shape in ROUND_SHAPES else 2)
            return replace(roi, half_sizes_mm=(sizes_mm[-1] / 2, sizes_mm[0] / 2))
        if name == "levels":
            low, high = ((one - vacuum_value(volume.quantity)) / water_excess(volume) for one in parse_some(text, 2))
            return replace(roi, levels=(low, high))
        if name == "inner_diameter_mm":
            return replace(roi, inner_radius_mm=parse_number(text) / 2)
        return (
            replace(roi, length_mm=parse_number(text))
            if name == "length_mm"
            else replace(roi, turn_deg=parse_number(text))
        )
