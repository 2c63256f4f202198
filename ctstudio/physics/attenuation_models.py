"""The other models of attenuation against energy, which the Polyquant paper's Tables 1 and 2 set beside its own."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.physics.fit import AttenuationFit, attenuation_table, piecewise_linear_basis, quantity_values
from ctstudio.physics.knees import PAPER_ENERGIES_KEV
from ctstudio.physics.library import find_material
from ctstudio.physics.material import ELECTRON_REST_EV, MM_PER_CM, WATER, Material
from ctstudio.physics.water_curve import BONE

PHOTOELECTRIC_KEV = 60.0  # where its curve is one

# Gives the modelled attenuation per mm of materials at energies, as [material, energy].
Predictor = Callable[[Sequence[Material], Floats], Floats]


def klein_nishina(energies_kev: Floats) -> Floats:
    """The total Compton cross section of a free electron, over 2π r₀²."""
    ratio = 1000 * energies_kev / ELECTRON_REST_EV
    grown = 1 + 2 * ratio
    first = (1 + ratio) / ratio**2 * (2 * (1 + ratio) / grown - np.log(grown) / ratio)
    return first + np.log(grown) / (2 * ratio) - (1 + 3 * ratio) / grown**2


def two_effects(energies_kev: Floats) -> Floats:
    """The photoelectric and the Compton curve, ``[effect, energy]``."""
    return np.array([(PHOTOELECTRIC_KEV / energies_kev) ** 3, klein_nishina(energies_kev)])


def photoelectric_and_compton(per_mm: Floats, energies_kev: Floats, weights: Floats) -> Floats:
    """The nearest sum of the two effects to each ``[row, energy]`` curve."""
    effects = two_effects(energies_kev)
    return np.linalg.lstsq((effects * weights).T, (per_mm * weights).T, rcond=None)[0].T @ effects


def scaled(basis: Material) -> Predictor:
    """Every material as `basis` at its own mass density."""

    def predict(materials: Sequence[Material], energies_kev: Floats) -> Floats:
        densities = [material.density_g_cm3 / basis.density_g_cm3 for material in materials]
        return np.outer(densities, basis.attenuation_per_mm(energies_kev))

    return predict


def two_effect_model(fitted: Sequence[Material]) -> Predictor:
    """Equation (8): ρₑ · (K₁ Zⁿ / E³ + K₂ · Klein–Nishina), with K₁, K₂ and n fitted to all the materials."""

    def design(materials: Sequence[Material], energies_kev: Floats, power: float) -> Floats:
        amounts = [
            [one.electron_density * one.effective_atomic_number**power, one.electron_density] for one in materials
        ]
        return np.array(amounts)[:, None] * two_effects(energies_kev).T

    def solve(power: float) -> tuple[Floats, float]:
        system, wanted = design(fitted, PAPER_ENERGIES_KEV, power).reshape(-1, 2), table.ravel()
        factors = np.linalg.lstsq(system, wanted, rcond=None)[0]
        return factors, float(np.sum((system @ factors - wanted) ** 2))

    table = attenuation_table(fitted, PAPER_ENERGIES_KEV)
    power = float(scipy.optimize.minimize_scalar(lambda one: solve(one)[1], bounds=(2.0, 5.0), method="bounded").x)
    factors = solve(power)[0]
    return lambda materials, energies_kev: design(materials, energies_kev, power) @ factors


def polyquant(fit: AttenuationFit) -> Predictor:
    return lambda materials, energies_kev: fit.attenuation_per_mm(_values(fit, materials), energies_kev)


def impact(fit: AttenuationFit) -> Predictor:
    """Equation (14): each effect is piecewise linear in the attenuation at one energy, which `fit` is against."""
    table, effects = attenuation_table(fit.materials, PAPER_ENERGIES_KEV), two_effects(PAPER_ENERGIES_KEV)
    changes = np.linalg.pinv(piecewise_linear_basis(fit.values, fit.knees)) @ table @ np.linalg.pinv(effects)
    return lambda materials, energies_kev: (
        piecewise_linear_basis(_values(fit, materials), fit.knees) @ changes @ two_effects(energies_kev)
    )


def other_models(monoenergetic: AttenuationFit) -> dict[str, Predictor]:
    """Return the other models by name, fitted to the materials of a fit against attenuation.

    A metal that ends that fit stays out of equation (8).
    """
    light = [one for one in monoenergetic.materials if one.density_g_cm3 < 3] or monoenergetic.materials
    return {
        "Water": scaled(WATER),
        "Bone": scaled(find_material(BONE)),
        "Photoelectric–Compton": two_effect_model(list(dict.fromkeys(light))),
        "IMPACT": impact(monoenergetic),
    }


def residual_norms_per_cm(model: Predictor, materials: Sequence[Material]) -> Floats:
    """Each material's root sum of squares over the paper's 21 energies."""
    residuals = model(materials, PAPER_ENERGIES_KEV) - attenuation_table(materials, PAPER_ENERGIES_KEV)
    return np.linalg.norm(residuals, axis=1) * MM_PER_CM


def _values(fit: AttenuationFit, materials: Sequence[Material]) -> Floats:
    return quantity_values(tuple(materials), fit.quantity, fit.energy_kev)
