"""A fit in numbers: its overall error, and the slope and intercept of each segment."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.presenters.fit_view import Exposure, FitView, view_fit
from ctstudio.core.volume import quantity_label
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.material import MM_PER_CM

EXPORTED_KEV = np.arange(10.0, 151.0)
_SLOPE_UNITS = {"mass-density": "cm²/g", "attenuation": "no unit"}


class Segment(NamedTuple):
    """One straight part of the fit at one energy. The attenuation in 1/cm is `slope` × value + `intercept_per_cm`."""

    energy_kev: float
    start: float
    end: float
    slope: float
    intercept_per_cm: float


def mean_error(view: FitView) -> float | None:
    """The mean size of the fitted materials' density errors, as a share."""
    return None if view.density_errors is None else float(np.abs(view.density_errors[: view.fitted_count]).mean())


def describe_overall_error(view: FitView, recipe: Recipe, exposure: Exposure) -> str:
    """The mean and the worst error. For knees that were set, also the mean that the automatic ones give."""
    if view.density_errors is None:
        return ""
    if view.fitted_count == 1:
        return "One material is fitted exactly."
    errors = view.density_errors[: view.fitted_count]
    worst = int(np.abs(errors).argmax())
    words = f"Mean density error {mean_error(view):.2%}"
    if "knees" in recipe.settings:
        automatic = mean_error(view_fit(recipe.with_texts("settings", knees=""), exposure))
        words += "" if automatic is None else f" (automatic knees: {automatic:.2%})"
    return f"{words}. Worst: {view.materials[worst].name}, {errors[worst]:+z.1%}."


def segments(fit: AttenuationFit, energies_kev: Sequence[float]) -> list[Segment]:
    """The last one ends at the densest material, but holds beyond it too."""
    slopes, intercepts = (per_mm * MM_PER_CM for per_mm in fit.lines_per_mm(energies_kev))
    ends = [0.0, *map(float, fit.knees), float(fit.values.max())]
    return [
        Segment(float(energy_kev), ends[at], ends[at + 1], float(slopes[at, place]), float(intercepts[at, place]))
        for place, energy_kev in enumerate(energies_kev)
        for at in range(len(slopes))
    ]


def slope_unit(quantity: str) -> str:
    return _SLOPE_UNITS.get(quantity, "1/cm")  # the other quantities are relative to water


def describe_segments(fit: AttenuationFit, energy_kev: float) -> str:
    rounded = " The knees between these lines are rounded." if fit.steepness and fit.knees else ""
    quantity = quantity_label(fit.quantity, fit.energy_kev)
    return f"At {energy_kev:g} keV, the attenuation is slope × value + intercept. Value: {quantity}.{rounded}"


def segments_data(fit: AttenuationFit) -> tuple[list[str], list[Segment]]:
    """A header, and every segment at every whole energy of a diagnostic beam."""
    value = quantity_label(fit.quantity, fit.energy_kev)
    header = ["Energy (keV)", f"From: {value}", f"To: {value}", f"Slope ({slope_unit(fit.quantity)})"]
    return [*header, "Intercept (1/cm)"], segments(fit, EXPORTED_KEV.tolist())
