"""Settings that flags and sweeps put on top of a recipe, by their names on the command line."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ctstudio.app.editing.choices import flag, make_settings, parse_options
from ctstudio.app.editing.material_rows import MaterialRow, Rows, only_fitting, set_rows
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.scan_edits import GEOMETRY_OPTIONS, GRID_OPTIONS, REDUCTION_OPTIONS
from ctstudio.app.presenters.fit_view import with_settings
from ctstudio.common.errors import InputError, error_context, require_at_most, require_choice, suggestion
from ctstudio.common.limits import MOST_BATCH_RUNS
from ctstudio.physics.library import MATERIAL_SETS
from ctstudio.recon.chosen_fit import chosen_materials
from ctstudio.recon.methods import ALL_METHODS, all_options
from ctstudio.recon.methods.polyquant import Polyquant

Changes = Mapping[str, str]
METHOD = "method"
_PARTS = {"geometry": GEOMETRY_OPTIONS, "reduction": REDUCTION_OPTIONS, "grid": GRID_OPTIONS}
_OPTIONS = {name: option for options in (all_options(), *_PARTS.values()) for name, option in options.items()}


def spelt(name: str) -> str:
    return flag(name).removeprefix("--") if name in all_options() else name.replace("_", "-")


def combinations(sweeps: Sequence[Sequence[str]]) -> list[dict[str, str]]:
    """Each of `sweeps` is a name and its values. Without any, there is one combination, which changes nothing."""
    names, lists = {spelt(name): name for name in (METHOD, *_OPTIONS)}, dict[str, list[str]]()
    with error_context(field="--sweep"):
        for word, *values in sweeps:
            if (name := names.get(word.replace("_", "-"))) is None:
                hint = "; put spaces between the name and its values" if "=" in word else suggestion(word, names)
                raise InputError(f"'{word}' is not a setting{hint}")
            if name in lists or not values or not all(map(str.strip, values)):
                raise InputError(f"{word} must be given once, with its values after it")
            lists[name] = list(dict.fromkeys(values))
            for text in values:
                require_valid({name: text})
        require_at_most(math.prod(map(len, lists.values())), MOST_BATCH_RUNS, "runs")
    return [dict(zip(lists, values, strict=True)) for values in itertools.product(*lists.values())]


def require_valid(changes: Changes) -> None:
    parse_options(_OPTIONS, changes)
    if "materials" in changes:
        _rows(changes["materials"])
    if METHOD in changes:
        require_choice(changes[METHOD], ALL_METHODS, METHOD)


def changed(recipe: Recipe, changes: Changes) -> Recipe:
    """Geometry and binning are changed for all the scans of a run."""
    typed = {name: text for name, text in changes.items() if name in all_options()}
    recipe = replace(recipe, method=changes.get(METHOD, recipe.method))
    # First, because a new unit converts the recipe's knees and drops its bound.
    recipe = with_settings(recipe, **{name: typed[name] for name in ("quantity", "energy_kev") if name in typed})
    if text := typed.pop("materials", ""):
        recipe = replace(recipe, materials=only_fitting(recipe.materials, _rows(text)))
    edited = recipe.with_texts("settings", **typed)
    for index in range(len(recipe.channels)):
        edited = _with_parts(edited.activated(index), changes)
    return edited.activated(recipe.active)


def without_effect(recipe: Recipe, changes: Changes) -> list[str]:
    """Those of `changes` that the changed recipe's method, penalty or quantity takes no notice of."""
    used = recipe.setting_names() | {"materials"}
    return [name for name in changes if name in all_options() and name not in used]


def _rows(materials: str) -> Rows:
    if materials in MATERIAL_SETS:
        return set_rows(materials)
    return tuple(map(MaterialRow.of, chosen_materials(make_settings(Polyquant, {"materials": materials}))))


def _with_parts(recipe: Recipe, changes: Changes) -> Recipe:
    for part, options in _PARTS.items():
        recipe = recipe.with_texts(part, **{name: text for name, text in changes.items() if name in options})
    return recipe
