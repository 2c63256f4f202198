"""The one question about the materials that every run needs answered: what is the object made of?"""

from dataclasses import replace
from functools import cache

from ctstudio.app.editing.material_rows import MaterialRow, Rows, only_fitting, set_name, set_rows
from ctstudio.app.editing.recipe import Recipe
from ctstudio.recon.settings import DEFAULT_MATERIALS

_SETS = {"Tissues": "tissues", "Plastics": "plastics"}
USUAL_ANSWERS = ("Tissues", "Water", "PMMA", "Plastics")


def offered_answers(recipe: Recipe) -> list[str]:
    """The usual answers, and the material that the beam was calibrated on if the library has it."""
    record = recipe.beam.calibration
    rows = _rows_of(record.material) if record else ()
    is_new = rows and rows[0].material and rows not in map(_rows_of, USUAL_ANSWERS)
    return [*USUAL_ANSWERS, *([rows[0].name] if is_new else [])]


def given_answer(recipe: Recipe) -> str | None:
    """Which of the offered answers the ticked materials are. Tissues that are only the default are no answer."""
    ticked = [row.material for row in recipe.materials if row.is_fitted]
    same = (one for one in offered_answers(recipe) if ticked == [row.material for row in _rows_of(one)])
    return None if are_tissues_assumed(recipe) else next(same, None)


def describe_made_of(recipe: Recipe) -> str:
    """The ticked materials in a few words."""
    names = [row.name for row in recipe.materials if row.is_fitted]
    if name := set_name(recipe.materials):
        return name.capitalize() + (" (assumed)" if are_tissues_assumed(recipe) else "")
    return names[0] if len(names) == 1 else f"{len(names)} materials"


def are_tissues_assumed(recipe: Recipe) -> bool:
    """Whether the values would rest on the default materials, which the user has not confirmed."""
    is_used = recipe.gives_densities and not recipe.is_dual
    return is_used and not recipe.are_materials_named and set_name(recipe.materials) == DEFAULT_MATERIALS


def has_confirmed_tissues(made_from: Recipe, present: Recipe | None) -> bool:
    """Whether the user has since said that the object of a run is of tissues."""
    if not (present and present.are_materials_named and made_from.source in present.sources):
        return False
    return set_name(present.materials) == DEFAULT_MATERIALS


def with_answer(recipe: Recipe, answer: str) -> Recipe:
    """Fit that set or that material alone. Typed knees were placed for other materials, so they go."""
    answers = {row.cells for one in offered_answers(recipe) for row in _rows_of(one)}
    own = tuple(row for row in recipe.materials if row.cells not in answers or row.name == recipe.named_metal)
    edited = with_rows(recipe, only_fitting(own, _rows_of(answer)))
    is_same = [row for row in recipe.materials if row.is_fitted] == list(_rows_of(answer))
    return with_rows(recipe, recipe.materials) if is_same else edited.with_texts("settings", knees="")


def with_rows(recipe: Recipe, rows: Rows) -> Recipe:
    """Rows that were chosen on purpose, even if they are the default's."""
    return replace(recipe, materials=rows, are_materials_named=True)


def doubt_from_calibration(recipe: Recipe) -> str:
    """A sentence, if tissues are only assumed although the beam was calibrated on something unlike them."""
    record = recipe.beam.calibration
    if not (record and are_tissues_assumed(recipe)) or record.material.casefold().startswith("water"):
        return ""
    return f"What is the object made of? The beam was calibrated on {record.material}, but tissues are assumed."


@cache
def _rows_of(answer: str) -> Rows:
    return set_rows(_SETS[answer]) if answer in _SETS else (MaterialRow(answer, "", "").completed(),)
