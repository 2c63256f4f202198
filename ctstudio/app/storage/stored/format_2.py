"""The upgrade from format 2, which has the structures of format 3 and is older than some options.

A setting that is absent has its default. That is now to compute the scatter and to self-calibrate, and earlier runs did
neither.
"""

from msgspec.structs import replace

from ctstudio.app.storage.stored.index import SESSION_FORMAT, SessionIndex
from ctstudio.app.storage.stored.recipes import StoredRecipe

IMPLIED_SETTINGS = {"scatter": "stated", "as_stated": "true"}


def upgraded_recipe(recipe: StoredRecipe) -> StoredRecipe:
    return replace(recipe, settings=IMPLIED_SETTINGS | recipe.settings)


def upgraded_session(index: SessionIndex) -> SessionIndex:
    results = tuple(
        replace(one, record=replace(one.record, recipe=upgraded_recipe(one.record.recipe))) for one in index.results
    )
    recipe = upgraded_recipe(index.recipe) if index.recipe else None
    return replace(index, format=SESSION_FORMAT, recipe=recipe, results=results)
