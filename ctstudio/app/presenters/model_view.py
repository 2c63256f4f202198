"""A recipe's fit beside the other models of attenuation, as in the Polyquant paper's Tables 1 and 2."""

from dataclasses import dataclass

from ctstudio.app.presenters.fit_view import FitView
from ctstudio.common.arrays import Floats
from ctstudio.core.volume import DEFAULT_ENERGY_KEV
from ctstudio.physics.attenuation_models import Predictor, other_models, polyquant, residual_norms_per_cm
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.knees import fit_attenuation
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material

BYSTANDERS = ("PMMA", "Teflon", "Titanium")


@dataclass(frozen=True, eq=False)
class ModelView:
    """Several models of attenuation, with their residuals for each material."""

    materials: tuple[Material, ...]  # those that are fitted come first
    fitted_count: int
    models: dict[str, Predictor]
    norms_per_cm: dict[str, Floats]


def view_models(view: FitView, fit: AttenuationFit) -> ModelView:
    fitted = sorted(view.materials[: view.fitted_count], key=lambda one: one.electron_density)
    materials = tuple(dict.fromkeys((*fitted, *view.materials, *map(find_material, BYSTANDERS))))
    models = {"Polyquant": polyquant(fit)} | other_models(
        _monoenergetic(fit, has_metal=len(fit.knees) > len(view.knees))
    )
    norms_per_cm = {name: residual_norms_per_cm(model, materials) for name, model in models.items()}
    return ModelView(materials, view.fitted_count, models, norms_per_cm)


def _monoenergetic(fit: AttenuationFit, *, has_metal: bool) -> AttenuationFit:
    materials, metal = (fit.materials[:-1], fit.materials[-1]) if has_metal else (fit.materials, None)
    return fit_attenuation(materials, "attenuation", energy_kev=DEFAULT_ENERGY_KEV, metal=metal)
