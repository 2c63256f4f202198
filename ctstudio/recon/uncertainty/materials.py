"""The part of the error that comes from what the object is made of."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.physics.material import Material
from ctstudio.recon.material_model import MaterialModel
from ctstudio.recon.output import quantity_output
from ctstudio.recon.settings import Settings
from ctstudio.recon.setup import Setup
from ctstudio.recon.trust.materials import NOT_A_PATIENT, bulk_value, other_readings

# As shares: cross sections and the make-up of one material, and that of one tissue from patient to patient.
ONE_MATERIAL_SD, TISSUE_SD = 0.002, 0.003
LIKE_DENSITY = 0.012  # materials whose values lie within about this share of each other are mistaken for each other
GUESSED_METAL_SD = 0.15
FARTHEST_SDS = 1.6  # where the farthest of the other sets is taken to lie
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


def other_materials_share(volume: Volume, scan: Scan, settings: Settings) -> float:
    """The share by which other materials would move the bulk, as a standard deviation, if they are in doubt."""
    if not any(text.startswith(NOT_A_PATIENT) for text in volume.warnings):
        return 0.0
    bulk = bulk_value(volume)
    readings = other_readings(bulk, quantity_output(Setup((scan,), settings)))
    farthest = max(abs(reading - bulk) for reading in readings.values())
    return farthest / (bulk - vacuum_value(volume.quantity)) / FARTHEST_SDS
