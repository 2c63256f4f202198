"""Editing a recipe's tissue classes and basis, which it holds as text."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ctstudio.analysis.roi import Roi, unused_name
from ctstudio.app.editing.recipe import Recipe
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import exact_text, parse_number
from ctstudio.physics.library import constituents
from ctstudio.physics.tissue_classes import (
    DEFAULT_BASIS,
    DEFAULT_CLASSES,
    THRESHOLD_RANGE_HU,
    ClassText,
    is_usual_basis,
    join_classes,
    split_classes,
    split_materials,
)

CONTRAST_AGENTS = ("I", "Gd", "Ba", "Au")  # offered after the two materials of a basis
STEP_HU = 300.0  # above the last threshold, for a class that is added with none


def class_rows(recipe: Recipe) -> list[ClassText]:
    """Another basis than the usual one is also the only class, until classes are typed."""
    basis = basis_names(recipe)[:2]  # contrast agents belong to no class
    if "classes" not in recipe.settings and "basis" in recipe.setting_names() and not is_usual_basis(basis):
        return [ClassText("All", "", basis)]
    return split_classes(recipe.settings.get("classes", DEFAULT_CLASSES))


def basis_names(recipe: Recipe) -> tuple[str, ...]:
    return split_materials(recipe.settings.get("basis", DEFAULT_BASIS))


def material_names(recipe: Recipe) -> list[str]:
    """What can be picked: water, the constituents of tissue, and the rows of the table."""
    own = (row.name for row in recipe.materials if row.material)
    return list(dict.fromkeys(["Water", *(one.name for one in constituents()), *own]))


def thresholds_hu(rows: Sequence[ClassText]) -> list[float]:
    """Empty unless each is a number."""
    try:
        return [parse_number(row.from_hu) for row in rows[1:]]
    except InputError:
        return []


def with_rows(recipe: Recipe, rows: Sequence[ClassText]) -> Recipe:
    if any(mark in text for row in rows for text in row.materials for mark in ";+"):
        raise InputError("a material's name may not hold ; or +; rename it in the Materials step", field="classes")
    if any(not row.name or set(row.name) & set(";:") or " from " in f" {row.name.lower()} " for row in rows):
        raise InputError("a class needs a name, without a colon, a semicolon or the word 'from'", field="classes")
    usual = class_rows(recipe.with_texts("settings", classes=""))
    return recipe.with_texts("settings", classes="" if list(rows) == usual else join_classes(rows))


def with_thresholds(recipe: Recipe, places_hu: Sequence[float]) -> Recipe:
    """Lines that have crossed swap their classes' thresholds, and those that meet stay one HU apart."""
    rows, last_hu = class_rows(recipe), -math.inf
    for at, place_hu in enumerate(sorted(places_hu), start=1):
        last_hu = max(round(place_hu), last_hu + 1)
        rows[at] = replace(rows[at], from_hu=f"{last_hu:.0f}")
    return with_rows(recipe, rows)


def with_new_class(recipe: Recipe, place_hu: float | None = None) -> Recipe:
    """It starts with the materials of the class that it is split from."""
    rows = class_rows(recipe)
    places_hu = thresholds_hu(rows)
    place_hu = max(places_hu, default=0) + STEP_HU if place_hu is None else max(place_hu, THRESHOLD_RANGE_HU[0])
    at = sum(one < place_hu for one in places_hu)
    name = unused_name("Class", [row.name for row in rows])
    rows.insert(at + 1, ClassText(name, f"{place_hu:z.0f}", rows[at].materials))
    return with_rows(recipe, rows)


def without_class(recipe: Recipe, at: int) -> Recipe:
    """Its voxels go to the class below, so the first one stays."""
    return with_rows(recipe, [row for place, row in enumerate(class_rows(recipe)) if place != at or not at])


def sphere_text(roi: Roi) -> str:
    """As the regions of image decomposition are typed."""
    return " ".join(f"{value:z.1f}" for value in (*roi.centre_mm[::-1], min(roi.half_sizes_mm)))


def with_name(recipe: Recipe, at: int, name: str) -> Recipe:
    return _with_class(recipe, at, name=name)


def with_threshold_typed(recipe: Recipe, at: int, text: str) -> Recipe:
    with error_context(field="classes"):
        from_hu = exact_text(parse_number(text))
    return _with_class(recipe, at, from_hu=from_hu)


def with_materials(recipe: Recipe, at: int, names: tuple[str, ...]) -> Recipe:
    return _with_class(recipe, at, materials=names)


def with_basis(recipe: Recipe, names: tuple[str, ...]) -> Recipe:
    text = " + ".join(names)
    return recipe.with_texts("settings", basis="" if text == DEFAULT_BASIS else text)


def _with_class(recipe: Recipe, at: int, **parts: Any) -> Recipe:
    rows = class_rows(recipe)
    rows[at] = replace(rows[at], **parts)
    return with_rows(recipe, rows)
