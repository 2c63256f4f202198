"""Whether each step of a recipe is ready, and what running it would cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from ctstudio.data.beam import Beam
from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.data.volume import quantity_name
from ctstudio.reconstruction.inspection import Census, Inspection, take_census
from ctstudio.reconstruction.methods import plan
from ctstudio.reconstruction.plan import Plan
from ctstudio.reconstruction.settings import DEFAULT_QUANTITY
from ctstudio.session.beam_draft import BeamDraft
from ctstudio.session.beam_view import about_voltage, view_beam
from ctstudio.session.descriptions import counted, describe_beam
from ctstudio.session.fit_view import MONOENERGETIC, Exposure, view_fit
from ctstudio.session.material_rows import fitted_materials, set_name
from ctstudio.session.recipe import Recipe
from ctstudio.session.source import LoadedScan

INPUT_STEPS = ("Scan", "Spectrum", "Materials", "Model fit", "Reconstruct")
NO_BEAM = "The beam is unknown, so only the effective attenuation can be had. Describe the tube, or calibrate."
NOT_USED = "Not used without a beam"


@dataclass(frozen=True)
class Readiness:
    """A step with a `problem` stops a reconstruction; one with `warnings` does not."""

    summary: str
    problem: InputError | None = None
    warnings: Sequence[str] = ()
    is_idle: bool = False


@dataclass(kw_only=True)
class Review:
    recipe: Recipe
    steps: dict[str, Readiness] = field(default_factory=dict)
    census: Census | None = None
    scan: Scan | None = None
    exposure: Exposure = MONOENERGETIC
    plan: Plan | None = None


class Reviewer:
    """Takes seconds for a large scan, but only when an edit has touched the scan. For one thread at a time."""

    def __init__(self) -> None:
        self._census: tuple[LoadedScan, Census] | None = None
        self._inspected: tuple[tuple[object, ...], Inspection] | None = None

    def review(self, recipe: Recipe, loaded: LoadedScan | None) -> Review:
        review = Review(recipe=recipe)
        for step, check in (
            ("Spectrum", lambda review: _check_spectrum(review, loaded)),
            ("Scan", lambda review: self._check_scan(review, loaded)),
            ("Materials", _check_materials),
            ("Model fit", _check_fit),
            ("Reconstruct", self._check_run),
        ):
            try:
                review.steps[step] = check(review)
            except InputError as error:
                review.steps[step] = Readiness("Needs attention", error.with_traceback(None))
        return review

    def _check_scan(self, review: Review, loaded: LoadedScan | None) -> Readiness:
        recipe = review.recipe
        if loaded is None:
            return Readiness("Missing", InputError("was not found; press Locate…", file=recipe.source.path))
        if not (self._census and self._census[0] is loaded):
            self._census = loaded, take_census(loaded.scan)
        review.census = self._census[1]
        if review.steps["Spectrum"].problem:
            recipe = replace(recipe, beam=BeamDraft())
        try:
            recipe.layout(loaded.scan)
        except InputError:  # if it is the grid's, it belongs to the last step
            recipe = replace(recipe, grid={})
        inputs: tuple[object, ...] = loaded, recipe.geometry, recipe.reduction, recipe.grid, recipe.beam.in_effect()
        inputs += (replace(recipe.corrections, bone=None),)  # which follows a slider
        if not (self._inspected and self._inspected[0] == inputs):
            self._inspected = None
            self._inspected = inputs, Inspection(recipe.scan(loaded.scan))
        inspection = self._inspected[1]
        review.scan = inspection.measurements.scan
        review.exposure = replace(review.exposure, line_integral=inspection.extent.typical_line_integral)
        summary = f"{review.scan.geometry.beam.capitalize()}, {inspection.coverage}"
        return Readiness(summary, warnings=inspection.warnings)

    def _check_run(self, review: Review) -> Readiness:
        if any(step.problem for step in review.steps.values()):
            return Readiness("Waits for the steps above", is_idle=True)
        assert review.scan and self._inspected and self._census
        review.recipe.layout(self._census[0].scan)
        settings, inspection = review.recipe.make_settings(), self._inspected[1]
        review.plan = plan(review.scan, settings, inspection)
        quantity = settings.quantity or (DEFAULT_QUANTITY if review.recipe.gives_densities else "attenuation")
        return Readiness(f"{settings.title}, {quantity_name(quantity).lower().replace('ct ', 'CT ')}")


def about_beam(recipe: Recipe, loaded: LoadedScan | None, beam: Beam | None) -> list[str]:
    """`beam` is the recipe's, if it is valid."""
    if not recipe.has_beam:
        return [] if recipe.gives_densities else [NO_BEAM]
    return about_voltage(loaded.scan.beam, beam) if loaded else []


def about_materials(recipe: Recipe) -> str:
    if not recipe.gives_densities:
        return ""
    try:
        chosen = _check_materials(Review(recipe=recipe)).summary
    except InputError:
        chosen = "not valid"
    return f"The Materials step must say what this object is made of, and now says: {chosen}."


def _check_spectrum(review: Review, loaded: LoadedScan | None) -> Readiness:
    beam = review.recipe.beam.beam()
    if beam:
        review.exposure = Exposure(view_beam(beam).detected)
    return Readiness(describe_beam(beam) if beam else "Unknown", warnings=about_beam(review.recipe, loaded, beam))


def _check_materials(review: Review) -> Readiness:
    rows = review.recipe.materials
    if not review.recipe.gives_densities:
        return Readiness(NOT_USED, is_idle=True)
    materials, name = fitted_materials(rows), set_name(rows)
    if name:
        return Readiness(f"{name.capitalize()} ({len(materials)})")
    return Readiness(materials[0].name if len(materials) == 1 else counted(len(materials), "material"))


def _check_fit(review: Review) -> Readiness:
    if review.steps["Materials"].is_idle:
        return Readiness(NOT_USED, is_idle=True)
    if review.steps["Materials"].problem:
        return Readiness("Waits for the materials", is_idle=True)
    if (method := review.recipe.method_type)._gives == "mass":
        return Readiness(f"Not used by {method.title}", is_idle=True)
    view = view_fit(review.recipe, review.exposure)
    if view.problem:
        raise view.problem
    metal = review.recipe.settings.get("metal")
    return Readiness(counted(len(view.knees), "knee") + (f" + {metal}" if metal else ""), warnings=view.warnings)
