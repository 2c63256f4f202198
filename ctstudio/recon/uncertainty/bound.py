"""Putting the parts of a result's uncertainty together."""

from collections.abc import Generator

import numpy as np

from ctstudio.core.uncertainty import Uncertainty
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.physics.material import WATER
from ctstudio.recon.chosen_fit import chosen_fit
from ctstudio.recon.progress import reported
from ctstudio.recon.self_calibration.beam.outcome import BeamOutcome
from ctstudio.recon.settings import Settings
from ctstudio.recon.setup import beam_for
from ctstudio.recon.uncertainty.local_means import cell_means, local_mean, resampled, root_sum_of_squares
from ctstudio.recon.uncertainty.materials import materials_sd, other_materials_share
from ctstudio.recon.uncertainty.missing_data import missing_data_sd
from ctstudio.recon.uncertainty.responses import Responses
from ctstudio.recon.uncertainty.smoothing import smoothing_sd

DAMPING = 0.5  # of the noise of a mean, by the default regulariser, as repeated scans show it
SDS_IN_BOUND = 1.96  # for 95 %
# What no image explains has a cause that the model lacks. These are shares of the values.
MISFIT_SD, LARGEST_MISFIT_SD = 0.015, 0.25  # the first is for each unit of misfit above one


def uncertainty_of(volume: Volume, outcome: BeamOutcome, settings: Settings) -> Generator[float, None, Uncertainty]:
    """Yield the share done, and return the bound on the volume that `settings` made of the outcome's scan."""
    scan, beam = outcome.scan, beam_for(outcome.scan, settings)
    assert beam, "a run without one is refused"
    yield 0.0
    responses = Responses(outcome, beam, chosen_fit(settings, volume.quantity, volume.energy_kev))
    # The fit is of attenuation where the volume holds CT numbers.
    per_fitted = 1000 / WATER.quantity("attenuation", volume.energy_kev) if volume.quantity == "hu" else 1.0
    values, grid = cell_means(volume.values, volume.grid)
    values = (values - vacuum_value(volume.quantity)) / np.float32(per_fitted)
    yield 0.2
    smoothing = getattr(settings, "smoothing", None)  # only a statistical method has it
    noise = resampled(responses.noise(is_weighted=smoothing is not None), responses.grid, grid)
    kept_noise = np.float32(1 / (1 + DAMPING * min(smoothing or 0.0, 1.0)))
    unknowns = resampled((yield from reported(responses.unknowns(), float, 0.4, 1.0)), responses.grid, grid)
    materials = local_mean(materials_sd(values, responses.image.model, outcome.metal), grid)
    hardening = np.float32(settings.hardening_left) * resampled(responses.hardening, responses.grid, grid)
    missing = missing_data_sd(values, grid, scan.geometry, responses.image.scan.object_support)
    means, fit = np.abs(local_mean(values, grid)), volume.goodness_of_fit
    others = np.float32(other_materials_share(volume, scan, settings)) * means
    unexplained = np.float32(min(MISFIT_SD * max(fit.misfit - 1, 0), LARGEST_MISFIT_SD) if fit else 0) * means
    sds = {
        "noise": kept_noise * noise,
        "smoothing": smoothing_sd(values, grid, scan.geometry, noise, smoothing or 0.0),
        "unknowns": root_sum_of_squares(unknowns, missing, unexplained),
        "materials": root_sum_of_squares(materials, hardening, others),
    }
    parts = {name: np.float32(SDS_IN_BOUND * per_fitted) * sd for name, sd in sds.items()}
    return Uncertainty(parts=parts, grid=grid, quantity=volume.quantity)
