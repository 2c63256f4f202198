"""An anti-scatter grid as it is typed. Its ratio declares it, and a detail that is not typed has its usual value."""

from collections.abc import Mapping

from ctstudio.app.editing.beam_options import ANTI_SCATTER_OPTIONS
from ctstudio.app.editing.choices import parse_options
from ctstudio.common.errors import error_context
from ctstudio.common.number_text import exact_text
from ctstudio.core.beam import AntiScatterGrid
from ctstudio.physics.library import find_material

GRID_RATIO = "grid_ratio"


def _detail_texts(grid: AntiScatterGrid) -> dict[str, str]:
    values = {name: getattr(grid, name) for name in ANTI_SCATTER_OPTIONS if name != GRID_RATIO}
    return {name: value if isinstance(value, str) else exact_text(value) for name, value in values.items()}


USUAL_GRID_DETAILS = _detail_texts(AntiScatterGrid(ratio=10.0))


def anti_scatter_texts(grid: AntiScatterGrid) -> dict[str, str]:
    """The text of each field. It is empty for a detail that has its usual value."""
    details = {name: "" if text == USUAL_GRID_DETAILS[name] else text for name, text in _detail_texts(grid).items()}
    return {GRID_RATIO: exact_text(grid.ratio)} | details


def typed_anti_scatter_grid(typed: Mapping[str, str]) -> AntiScatterGrid | None:
    if not typed.get(GRID_RATIO, "").strip():
        return None
    values = parse_options(ANTI_SCATTER_OPTIONS, typed)
    for name in ("strip_material", "interspace_material"):
        if name in values:
            with error_context(field=name):
                find_material(values[name])
    return AntiScatterGrid(ratio=values.pop(GRID_RATIO), **values)
