"""The attenuation fit that a method's settings ask for."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, QUANTITIES_AT_AN_ENERGY
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.implausible_materials import check_compositions, check_fitted_materials
from ctstudio.physics.knees import fit_attenuation, least_squares_knee
from ctstudio.physics.library import MATERIAL_SETS, MaterialTable, find_material, find_materials, material_set
from ctstudio.physics.material import WATER, Material
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.settings import DEFAULT_QUANTITY, METAL_PRESETS, Settings

NOTABLE_WATER_ERROR = 0.005
MOST_NAMED = 6


def chosen_quantity(settings: Settings) -> tuple[str, float | None]:
    """The quantity and its energy, where the beam is known."""
    quantity = settings.quantity or DEFAULT_QUANTITY
    return quantity, settings.energy_kev or DEFAULT_ENERGY_KEV if quantity in QUANTITIES_AT_AN_ENERGY else None


def chosen_materials(settings: Settings) -> tuple[Material, ...]:
    with error_context(field="materials"):
        listed = [settings.materials] if isinstance(settings.materials, str | Material) else settings.materials
        materials = tuple(chain.from_iterable(find_materials(one) if isinstance(one, str) else [one] for one in listed))
        if not materials:
            raise InputError("is empty")
        return materials


def chosen_metal(settings: Settings) -> Material | None:
    if settings.metal in METAL_PRESETS:
        return None
    with error_context(field="metal"):
        return find_material(settings.metal) if isinstance(settings.metal, str) else settings.metal


def check_chosen_materials(settings: Settings) -> list[str]:
    """Warn of those that cannot be meant, among the materials, the metal and any basis."""
    basis = getattr(settings, "basis", None) or ()
    others = [one for one in (settings.metal, *basis) if isinstance(one, Material)]
    return [*check_fitted_materials(chosen_materials(settings)), *check_compositions(others)]


def chosen_fit(settings: Settings, quantity: str, energy_kev: float | None) -> AttenuationFit:
    materials, metal = chosen_materials(settings), chosen_metal(settings)
    knees = () if settings.knees == "none" else settings.knees
    if quantity in QUANTITIES_AT_AN_ENERGY:
        quantity = "attenuation"
        tissues = material_set("tissues")
        if not isinstance(settings.knees, str) and 2 * len({*materials} & {*tissues}) > len(tissues):
            # Water defines 0 HU, so it counts for as much as all the tissues together.
            materials = (*materials, *[WATER] * len(materials))
    if isinstance(knees, str):
        knees = (least_squares_knee(fit_attenuation(materials, quantity, energy_kev=energy_kev, knees=())),)
    fit = fit_attenuation(materials, quantity, energy_kev=energy_kev, knees=knees, metal=metal)
    return replace(fit, steepness=getattr(settings, "knee_steepness", None))


def describe_materials(settings: Settings) -> str:
    """What the object is taken to be made of: the name of a set, a table or a few materials, with any metal."""
    materials, metal = chosen_materials(settings), chosen_metal(settings)
    if isinstance(settings.materials, MaterialTable):
        name = settings.materials.name
    else:
        name = next(
            (name for name in MATERIAL_SETS if {*materials} == {*material_set(name)}), name_materials(materials)
        )
    return f"{name}, with {metal.name}" if metal else name


def name_materials(materials: Sequence[Material]) -> str:
    """The names of a few materials, or the number and the range of many."""
    names = list(dict.fromkeys(one.name for one in materials))
    if len(names) <= MOST_NAMED:
        return " + ".join(names)
    lightest, *_, densest = sorted(materials, key=lambda one: one.density_g_cm3)
    return f"{len(names)} materials from {lightest.name} to {densest.name}"


def describe_fit(model: MaterialModel) -> str:
    """The fit in a sentence. It says how water would read, since a water phantom is what users try first."""
    fit, materials = model.fit, set(model.fit.materials)
    what = f"{len(materials)} materials up to {fit.densest.name}" if len(materials) > 1 else fit.densest.name
    bends = "knees at " + ", ".join(f"{knee:.3f}" for knee in fit.knees) if fit.knees else "no knee"
    bends = f"logistic {bends}" if fit.steepness and fit.knees else bends
    (error,) = model.relative_errors([WATER]) if len(materials) > 1 else (0.0,)
    water = f" Water lies off this curve and would read {error:+.1%}." if abs(error) > NOTABLE_WATER_ERROR else ""
    return f"Fit to {what}, with {bends}.{water}"
