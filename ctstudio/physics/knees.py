"""Choosing where the Polyquant fit bends."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.physics.fit import AttenuationFit, attenuation_table, piecewise_linear_basis
from ctstudio.physics.material import WATER, Material

JUDGED_AT_KEV = np.array([50.0, 60.0, 70.0, 80.0, 100.0])
PAPER_ENERGIES_KEV = np.linspace(20.0, 120.0, 21)
MOST_KNEES = 6
SHORTEST_SEGMENT = 0.02  # of its density; shorter ones fit a single material's quirk with a step
MOST_PLACES = 64  # materials that are tried as knees
WORTHWHILE_GAIN = 0.05
NEGLIGIBLE_ERROR = 2e-4
FLATTEST_SLOPE = 0.4  # of the least from the origin to a material; flatter ones turn noise into large density errors


def fit_attenuation(
    materials: Sequence[Material],
    quantity: str = "electron-density",
    *,
    energy_kev: float | None = None,
    knees: Sequence[float] | None = None,
    metal: Material | None = None,
) -> AttenuationFit:
    """Fit the Polyquant model, choosing the knees unless they are given.

    A `metal` gets a segment of its own, which starts at the densest of `materials`
    unless a given knee lies at or beyond that.
    """
    line = AttenuationFit(materials=tuple(materials), knees=(), quantity=quantity, energy_kev=energy_kev)
    chosen = _remembered_knees(line.materials, quantity, energy_kev) if knees is None else tuple(knees)
    if metal is None:
        return replace(line, knees=chosen)
    densest = float(line.values.max())
    if metal.quantity(quantity, energy_kev) <= densest:
        raise InputError(
            f"{metal.name} is no denser than {line.densest.name}, so it cannot have a segment; "
            "list it in a table of materials instead",
            field="metal",
        )
    if not chosen or chosen[-1] < densest:
        chosen = (*chosen, densest)
    return replace(line, materials=(*line.materials, metal), knees=chosen)


@lru_cache(maxsize=16)
def _remembered_knees(materials: tuple[Material, ...], quantity: str, energy_kev: float | None) -> tuple[float, ...]:
    return automatic_knees(AttenuationFit(materials=materials, knees=(), quantity=quantity, energy_kev=energy_kev))


def automatic_knees(fit: AttenuationFit) -> tuple[float, ...]:
    """Add knees at materials, singly or in pairs, while each cuts the mean relative density error."""
    attenuation = _judged_attenuation(fit)
    knees: tuple[float, ...] = ()
    error = _density_error(fit.values, attenuation, knees)
    places = np.unique(np.quantile(np.unique(fit.values), np.linspace(0, 1, MOST_PLACES), method="nearest")).tolist()
    added = 1
    while added <= min(2, MOST_KNEES - len(knees), len(places)) and error > NEGLIGIBLE_ERROR:
        trials = (tuple(sorted({*knees, *new})) for new in itertools.combinations(places, added))
        best_error, best = min((_density_error(fit.values, attenuation, trial), trial) for trial in trials)
        if best_error < (1 - added * WORTHWHILE_GAIN) * error:
            error, knees, added = best_error, best, 1
        else:
            added += 1  # a step in the curve takes two knees, and neither helps alone
    return knees


def optimised_knees(fit: AttenuationFit, knees: Sequence[float]) -> tuple[float, ...]:
    """Move each of `knees` in turn to where the mean relative density error is least, until none moves."""
    attenuation, best = _judged_attenuation(fit), tuple(sorted(knees))
    places = np.unique(np.quantile(np.unique(fit.values), np.linspace(0, 1, 2 * MOST_PLACES))).round(4).tolist()
    error, last_error = _density_error(fit.values, attenuation, best), np.nan
    while error != last_error:
        last_error = error
        for index in range(len(best)):
            trials = (tuple(sorted((*best[:index], place, *best[index + 1 :]))) for place in places)
            trial_error, trial = min((_density_error(fit.values, attenuation, trial), trial) for trial in trials)
            if trial_error < error:
                error, best = trial_error, trial
    if not np.isfinite(error):
        raise InputError(f"no places were found for {len(best)} at which the curve rises; remove one", field="knees")
    return best


def least_squares_knee(fit: AttenuationFit, energies_kev: Floats = PAPER_ENERGIES_KEV) -> float:
    """The paper's one knee: the least squared residual over all materials and energies."""
    table = attenuation_table(fit.materials, energies_kev)

    def squared_residual(knee: float) -> float:
        design = piecewise_linear_basis(fit.values, [knee])
        return float(np.sum((design @ np.linalg.lstsq(design, table, rcond=None)[0] - table) ** 2))

    best, reach = float(fit.values.min() + fit.values.max()) / 2, float(np.ptp(fit.values)) / 2
    for _ in range(2):  # a scan and not a descent, because the residual has a kink at each material
        best = float(min(np.linspace(best - reach, best + reach, 401), key=squared_residual))
        reach /= 100
    return best


def _judged_attenuation(fit: AttenuationFit) -> Floats:
    return (attenuation_table(fit.materials, JUDGED_AT_KEV) / WATER.attenuation_per_mm(JUDGED_AT_KEV)).mean(axis=1)


def _density_error(values: Floats, attenuation: Floats, knees: tuple[float, ...]) -> float:
    is_short = any(high < (1 + SHORTEST_SEGMENT) * low for low, high in itertools.pairwise(knees))
    if is_short and values.size > MOST_KNEES + 1:  # a phantom's few inserts can all be met exactly
        return np.inf
    slope_changes, _, rank, _ = np.linalg.lstsq(piecewise_linear_basis(values, knees), attenuation, rcond=None)
    slopes = np.cumsum(slope_changes)
    if rank <= len(knees) or slopes.min() < FLATTEST_SLOPE * (attenuation / values).min():
        return np.inf
    corners = np.array([0.0, *knees, 10 * values.max()])
    read_back = np.interp(attenuation, piecewise_linear_basis(corners, knees) @ slope_changes, corners)
    return float(np.mean(np.abs(read_back / values - 1)))
