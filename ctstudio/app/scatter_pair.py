"""The two runs by which a demo with scatter shows what the correction does."""

from ctstudio.app.document import Document, Result, Shown
from ctstudio.app.editing.recipe import Recipe
from ctstudio.simulation.demo import UNCORRECTED_SETTINGS


def is_corrected(recipe: Recipe) -> bool:
    """Whether the recipe leaves the scatter to photon transport."""
    return recipe.settings.get("scatter", "auto") in ("auto", "monte-carlo")


def uncorrected(recipe: Recipe) -> Recipe:
    return recipe.with_texts("settings", **UNCORRECTED_SETTINGS)


def counterpart(document: Document, shown: Shown) -> Result | None:
    """The latest run that has the correction if `shown` lacks it, or the other way round, and is otherwise the same."""
    if not isinstance(shown, Result) or shown.record.is_truth:
        return None
    recipe = shown.record.recipe
    opposites = (run for run in reversed(document.runs) if is_corrected(run.record.recipe) != is_corrected(recipe))
    return next(
        (run for run in opposites if not uncorrected(run.record.recipe).changes_from(uncorrected(recipe))), None
    )
