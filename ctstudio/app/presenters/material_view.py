"""What the Materials step says of its table, and which rows it plots."""

from collections.abc import Sequence

import numpy as np

from ctstudio.app.editing.material_rows import Rows
from ctstudio.app.editing.object_materials import are_tissues_assumed, describe_made_of
from ctstudio.app.editing.recipe import Recipe
from ctstudio.physics.implausible_materials import check_compositions
from ctstudio.physics.material import Material

USUAL_CURVES, MOST_CURVES = 5, 16
MOST_MESSAGES = 3


def describe_answer(recipe: Recipe) -> str:
    if are_tissues_assumed(recipe):
        return "Tissues are assumed until you choose."
    return f"Now: {describe_made_of(recipe)}."


def row_messages(rows: Rows) -> list[tuple[str, str]]:
    """A tone and a text for the first few faults. One in a ticked row stops a run."""
    messages = [
        (
            "error" if one.is_fitted else "warning",
            f"Row {number}, {one.name or 'unnamed'}: {'; '.join(one.problems.values())}",
        )
        for number, one in enumerate(rows, start=1)
        if one.problems
    ]
    messages += [("warning", text) for text in check_compositions(one.material for one in rows if one.material)]
    if not any(one.is_fitted for one in rows):
        messages.insert(0, ("error", "Nothing is ticked. Tick what the object is made of."))
    return sorted(messages, key=lambda message: message[0])[:MOST_MESSAGES]


def plotted_materials(rows: Rows, chosen: Sequence[int]) -> list[Material]:
    """Those of the chosen rows or, with none, a few ticked ones from the densest to the lightest."""
    materials = [one for at in chosen[:MOST_CURVES] if (one := rows[at].material)]
    if materials or not (ticked := [one.material for one in rows if one.is_fitted and one.material]):
        return materials
    densities = np.array([one.density_g_cm3 for one in ticked])
    wanted = np.linspace(densities.max(), densities.min(), USUAL_CURVES)
    return [ticked[at] for at in dict.fromkeys(np.abs(densities - wanted[:, None]).argmin(axis=1))]
