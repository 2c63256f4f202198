"""Where in the window an edit can be seen, so that undo never changes what is out of sight."""

from ctstudio.app.document import Document
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.history import EditPlace

# The steps that show each part of the work, its own step first.
_STEPS_OF_A_SCAN = {
    "source": ("Scan",),
    "readings": ("Scan",),
    "geometry": ("Scan",),
    "reduction": ("Scan",),
    "patient_position": ("Scan",),
    "beam": ("Spectrum", "Calibrate", "Reconstruct"),
    "corrections": ("Calibrate", "Spectrum", "Scan", "Reconstruct"),
}
_STEPS_OF_A_RECIPE = {
    "materials": ("Materials", "Model fit"),
    "grid": ("Reconstruct",),
    "method": ("Reconstruct",),
    "settings": ("Reconstruct", "Model fit", "Scan", "Materials", "Methods", "Dual energy"),
}
_STEPS_OF_A_DOCUMENT = {
    "results": ("Reconstruct", "View", "QA", "Methods", "Dual energy"),
    "failures": ("Reconstruct",),
    "imports": ("View", "QA", "Dual energy"),
    "rois": ("View", "QA"),
    "profile": ("View",),
    "rulers": ("View",),
    "qa": ("QA",),
}


def place_of_change(before: Document, after: Document, made_in: EditPlace) -> EditPlace:
    """Where the edit was made, unless it cannot be seen there, as after a command from a menu."""
    steps = [*_steps_of_recipe(before.recipe, after.recipe), *_steps(before, after, _STEPS_OF_A_DOCUMENT)]
    is_seen = not steps or made_in.step in steps or before.forms != after.forms
    return made_in if is_seen else EditPlace(steps[0])


def volume_of_change(before: Document, after: Document) -> str | None:
    """The key of the run or volume that is new or changed in `after`, or whose phantom is."""
    old = {one.key: one.name for one in (*before.volumes, *before.failures)}
    for one in (*after.volumes, *after.failures):
        if old.get(one.key) != one.name or before.qa.setups.get(one.key) != after.qa.setups.get(one.key):
            return one.key
    return None


def _steps_of_recipe(before: Recipe | None, after: Recipe | None) -> list[str]:
    if not (before and after):
        return []
    if len(before.channels) != len(after.channels):
        return ["Dual energy"]
    pairs = zip(before.channels, after.channels, strict=True)
    steps = [step for old, new in pairs for step in _steps(old, new, _STEPS_OF_A_SCAN)]
    return [*steps, *_steps(before, after, _STEPS_OF_A_RECIPE)]


def _steps(before: object, after: object, steps_by_part: dict[str, tuple[str, ...]]) -> list[str]:
    changed = (part for part in steps_by_part if getattr(before, part) != getattr(after, part))
    return [step for part in changed for step in steps_by_part[part]]
