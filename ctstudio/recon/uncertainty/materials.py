"""The part of the error that comes from what the object is made of."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.physics.material import Material
from ctstudio.recon.material_model import MaterialModel

# As shares: cross sections and the make-up of one material, and that of one tissue from patient to patient.
ONE_MATERIAL_SD, TISSUE_SD = 0.002, 0.003
LIKE_DENSITY = 0.012  # materials whose values lie within about this share of each other are mistaken for each other
GUESSED_METAL_SD = 0.15
TABLE_VALUES = 200


def materials_sd(values: Floats, model: MaterialModel, guessed_metal: Material | None) -> Floats:
    """The spread about the fitted curve of those of its materials that read like each value."""
    fit, values = model.fit, np.maximum(values, 0)
    if len(fit.materials) == 1:
        return np.float32(ONE_MATERIAL_SD) * values
    errors = model.relative_errors(fit.materials)
    errors[[one == guessed_metal for one in fit.materials]] = GUESSED_METAL_SD
    readings = fit.values * (1 + model.relative_errors(fit.materials))
    table = np.geomspace(readings.min(), readings.max(), TABLE_VALUES)
    weights = 1 / (1 + (np.log(table[:, None] / readings) / LIKE_DENSITY) ** 2) ** 2
    shares = np.hypot(np.sqrt(weights @ errors**2 / weights.sum(axis=1)), TISSUE_SD)
    return (np.interp(values, table, shares) * values).astype(np.float32)
