"""A recipe's fit, with what it would do to each material. Quick enough to follow a dragged knee."""

from dataclasses import dataclass, replace

import numpy as np

from ctstudio.app.editing.material_rows import only_fitting, set_name, set_rows
from ctstudio.app.editing.object_materials import with_rows
from ctstudio.app.editing.recipe import Recipe
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.volume import DEFAULT_ENERGY_KEV
from ctstudio.physics.fit import AttenuationFit, quantity_values
from ctstudio.physics.knees import optimised_knees
from ctstudio.physics.material import WATER, Material
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.recon import checks
from ctstudio.recon.chosen_fit import chosen_fit, chosen_quantity, describe_fit
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.settings import KNEE_PRESETS, Settings

# The set of materials, the knees and the metal.
PRESETS = {
    "Tissues": ("tissues", "", ""),
    "The paper's two segments": ("tissues", "paper", ""),
    "Tissues with titanium": ("tissues", "", "Titanium"),
    "Plastics": ("plastics", "", ""),
}
MOST_NAMED = 3


@dataclass(frozen=True)
class Exposure:
    """The beam at the detector's least filtered column, and the object's usual line integral."""

    spectrum: DetectedSpectrum
    line_integral: float = 3.0


MONOENERGETIC = Exposure(DetectedSpectrum(np.array([DEFAULT_ENERGY_KEV]), np.ones((1, 1))))


@dataclass(frozen=True, kw_only=True, eq=False)
class FitView:
    """A fit of attenuation, with its errors for each material.

    `materials` are those fitted, then those unticked, then water. A fit that failed has a `problem`.
    """

    quantity: str
    energy_kev: float | None
    materials: tuple[Material, ...]
    fitted_count: int
    values: Floats
    knees: tuple[float, ...]  # without the one at which a metal's segment starts by itself
    fit: AttenuationFit | None = None
    density_errors: Floats | None = None  # as shares
    summary: str = ""
    problem: InputError | None = None
    warnings: tuple[str, ...] = ()
    bystanders: str = ""  # a warning about materials that are listed but not fitted

    @property
    def metals_knee(self) -> float | None:
        """Where a metal's segment starts by itself."""
        return self.fit.knees[-1] if self.fit and len(self.fit.knees) > len(self.knees) else None


def view_fit(recipe: Recipe, exposure: Exposure) -> FitView:
    """Raises `InputError` only if there are no points to show."""
    base = _line(recipe)
    fitted = tuple(dict.fromkeys(base.materials))
    materials = tuple(dict.fromkeys((*fitted, *filter(None, (row.material for row in recipe.materials)), WATER)))
    view = FitView(
        quantity=base.quantity,
        energy_kev=base.energy_kev,
        materials=materials,
        fitted_count=len(fitted),
        values=quantity_values(materials, base.quantity, base.energy_kev),
        knees=(),
    )
    try:
        settings = _fit_settings(recipe)
        view = replace(view, knees=settings.knees if isinstance(settings.knees, tuple) else ())
        fit = chosen_fit(settings, *chosen_quantity(settings))
        view = replace(view, fit=fit, knees=view.knees or tuple(knee for knee in fit.knees if knee not in base.knees))
        model = MaterialModel(fit, exposure.spectrum, exposure.line_integral)
    except InputError as error:
        return replace(view, problem=error)
    errors = model.relative_errors(materials)
    return replace(
        view,
        density_errors=errors,
        summary=describe_fit(model),
        warnings=tuple(checks.check_fit(model)),
        bystanders=_check_bystanders(materials[len(fitted) :], errors[len(fitted) :]),
    )


def with_knees(recipe: Recipe, knees: list[float] | tuple[float, ...]) -> Recipe:
    return recipe.with_texts("settings", knees=", ".join(f"{knee:.4g}" for knee in sorted(knees)) or "none")


def with_added_knee(recipe: Recipe, view: FitView, place: float | None = None) -> Recipe:
    """By default, the knee goes in the middle of the segment that has most materials."""
    if place is None:
        values = np.sort(view.values[: view.fitted_count])
        place = float(np.median(max(np.split(values, np.searchsorted(values, view.knees, "right")), key=len)))
    return with_knees(recipe, [*view.knees, place])


def without_knee(recipe: Recipe, view: FitView, place: float) -> Recipe:
    return with_knees(recipe, [knee for knee in view.knees if knee != place])


def why_unused(recipe: Recipe) -> str:
    """A sentence, if the method would not use the fit."""
    if not recipe.gives_densities:
        return "The beam is unknown, so this fit is not used. Density errors are shown for 70 keV."
    method = recipe.method_type
    return (
        f"{method.title} takes the materials and the metal, but not this curve." if method.solves_for == "mass" else ""
    )


def with_optimised_knees(recipe: Recipe) -> Recipe:
    settings = replace(_fit_settings(recipe, knees="none"), knees=(), metal=None)
    line = chosen_fit(settings, *chosen_quantity(settings))
    return with_knees(recipe, optimised_knees(line, view_fit(recipe, MONOENERGETIC).knees))


def with_preset(recipe: Recipe, preset: str) -> Recipe:
    materials, knees, metal = PRESETS[preset]
    edited = recipe.with_texts("settings", knees=knees, metal=metal)
    return with_rows(edited, only_fitting(recipe.materials, set_rows(materials)))


def preset_of(recipe: Recipe) -> str | None:
    own = set_name(recipe.materials), recipe.settings.get("knees", "").capitalize(), recipe.named_metal.capitalize()
    return next(
        (preset for preset, (rows, knees, metal) in PRESETS.items() if own == (rows, knees.capitalize(), metal)), None
    )


def with_settings(recipe: Recipe, **texts: str) -> Recipe:
    """Set typed settings. With a new quantity, knees stay at their materials, and a bound in the old unit goes."""
    edited = recipe.with_texts("settings", **texts)
    if not texts.keys() & {"quantity", "energy_kev"}:
        return edited
    edited = edited.with_texts("settings", upper_bound="", knees_energy_kev="")
    # While the energy is half typed, the knees stay in the unit of the last one that was valid.
    energy = recipe.settings.get("knees_energy_kev", recipe.settings.get("energy_kev", f"{DEFAULT_ENERGY_KEV:g}"))
    valid = tuple(row for row in recipe.materials if row.material)
    try:
        before = replace(recipe.with_texts("settings", energy_kev=energy), materials=valid)
        knees, old = _fit_settings(before).knees, _line(before)
    except InputError:
        return edited.with_texts("settings", knees="")
    if not isinstance(knees, tuple):
        return edited
    try:
        new = _line(replace(edited, materials=valid))
    except InputError:
        return edited.with_texts("settings", knees_energy_kev=energy)
    ends = (np.sort([0.0, *quantity_values(old.materials, fit.quantity, fit.energy_kev)]) for fit in (old, new))
    was, now = (np.append(values, 10 * values[-1]) for values in ends)
    return with_knees(edited, np.interp(knees, was, now).tolist())


def _line(recipe: Recipe) -> AttenuationFit:
    """The fit's materials, with no knee but a metal's. A preset of knees fits no extra water."""
    settings = _fit_settings(recipe, knees="none")
    if recipe.settings.get("knees") not in KNEE_PRESETS:
        settings = replace(settings, knees=())
    return chosen_fit(settings, *chosen_quantity(settings))


def _fit_settings(recipe: Recipe, **overrides: str) -> Settings:
    """Only what bears on the fit, so that a slip in another field does not hide it."""
    bearing = {"quantity", "energy_kev", "metal", "knees"} | ({"knee_steepness"} & recipe.setting_names())
    typed = {name: text for name, text in recipe.settings.items() if name in bearing}
    if not recipe.named_metal:
        typed.pop("metal", None)
    if typed.get("quantity") == "effective-atomic-number":  # which no fit gives
        del typed["quantity"]
    known = recipe.with_active(beam=replace(recipe.beam, source="tube"))
    return replace(known, method="polyquant", settings=typed).make_settings(**overrides)


def _check_bystanders(materials: tuple[Material, ...], errors: Floats) -> str:
    worst = [at for at in np.argsort(-np.abs(errors)) if abs(errors[at]) > checks.MISFIT_MATERIAL]
    named = ", ".join(f"{materials[at].name} {errors[at]:+.0%}" for at in worst[:MOST_NAMED])
    more = f", and {len(worst) - MOST_NAMED} more" if len(worst) > MOST_NAMED else ""
    return named and f"Not fitted, and far off the curve, so misread if the object holds them: {named}{more}."
