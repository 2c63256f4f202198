"""The fit of attenuation against density, for a script to look at before it reconstructs."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, error_context, issue_warnings, require_type
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.preprocess.channel import NO_BEAM, Channel
from ctstudio.recon.checks import check_fit
from ctstudio.recon.chosen_fit import chosen_fit, chosen_quantity, describe_fit
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.methods.polyquant import Polyquant


@dataclass(frozen=True, eq=False)
class ModelFit:
    """Values are in the unit of the settings' quantity; for ``hu``, in 1/cm."""

    _model: MaterialModel

    @property
    def knees(self) -> tuple[float, ...]:
        return tuple(map(float, self._model.fit.knees))

    @property
    def errors(self) -> dict[str, float]:
        """The share by which each fitted material would be misread in this scan, by name."""
        return {one.name: self.error(one) for one in dict.fromkeys(self._model.fit.materials)}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(check_fit(self._model))

    def error(self, material: str | Material) -> float:
        """Likewise for any material, fitted or not."""
        return float(
            self._model.relative_errors([find_material(material) if isinstance(material, str) else material])[0]
        )

    def attenuation_per_mm(self, values: ArrayLike, energies_kev: ArrayLike) -> Floats:
        """The fitted curves, ``[value, energy]``."""
        return self._model.fit.attenuation_per_mm(values, energies_kev)

    def __str__(self) -> str:
        return describe_fit(self._model)


def fit_model(scan: Scan, settings: Polyquant | None = None) -> ModelFit:
    """Fit the settings' materials as `reconstruct` would for this scan."""
    settings = settings or Polyquant()
    require_type(scan, Scan, "scan", "from open_scan")
    require_type(settings, Polyquant, "settings", "Polyquant(), with any options")
    with error_context(file=scan.label):
        if scan.beam is None:
            raise InputError(f"is needed for a fit; {NO_BEAM}", field="spectrum")
        fit, line_integral = (
            chosen_fit(settings, *chosen_quantity(settings)),
            Channel(scan).object_support.typical_line_integral,
        )
        fitted = ModelFit(MaterialModel(fit, detected_spectrum(scan.beam), line_integral))
    issue_warnings(fitted.warnings)
    return fitted
