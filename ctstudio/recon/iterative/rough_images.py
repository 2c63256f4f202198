"""The images that a start is made of: FBP, and the solution of a coarse level.

That solution mends FBP's beam hardening and cone artefacts at a tenth of the cost, and shows which columns are empty.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.resampling import halved
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.analytic.filtered_back_projection import back_projected
from ctstudio.recon.analytic.filtering import Filtering
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.levels import MOST_COARSE_EPOCHS, USUAL_COARSE_EPOCHS, Level
from ctstudio.recon.iterative.regularisers import Regularisation
from ctstudio.recon.iterative.solvers import SOLVERS
from ctstudio.recon.iterative.starting_point import Objective, usual_point
from ctstudio.recon.iterative.stopping import FEWEST_EPOCHS, NEARLY_SETTLED_DRIFT, RegionalConvergence
from ctstudio.recon.progress import in_turn, reported
from ctstudio.recon.setup import Setup

FAINTEST_MATTER = 0.01  # of water's attenuation


def binned(measurements: Sequence[Measurements], level: Level) -> list[Measurements]:
    return [binning.measurements(one) for binning, one in zip(level.binnings, measurements, strict=True)]


def first_fbp(
    setup: Setup, model: ForwardModel, measurements: Sequence[Measurements], space: ImageSpace, window: str = "hann"
) -> Generator[float, None, Floats]:
    """Each component as the water-corrected FBP of its main channel, on the host."""

    def fbp(channel: int) -> Generator[float, None, Floats]:
        own, length_mm = measurements[channel], model.channels[channel].linearisation.length_mm
        overhang_mm = setup.channels[channel].object_support.overhang_mm
        return back_projected(
            lambda views: length_mm(own.line_integrals(views)), own.geometry, space, Filtering(window), overhang_mm
        )

    images = yield from in_turn([fbp(channel) for channel in model.main_channels])
    return np.array(images)


def solve_coarse(
    setup: Setup, fine: Objective, level: Level, measurements: Sequence[Measurements], fine_space: ImageSpace
) -> Generator[float, None, Floats]:
    smoothing = min(fine.regularisation.smoothing, 1.0)  # more could erase a faint object
    objective = replace(
        fine,
        model=fine.model.binned(level.binnings),
        subsets=None,
        regularisation=Regularisation(kind="tv", smoothing=smoothing),
    )
    support = fine_space.support
    while support.shape != level.solver_grid.grid.shape[1:]:
        support = halved(support[..., None].astype(np.float32))[..., 0] > 0
    space, solver = ImageSpace(level.solver_grid.grid, support, fine_space.device), SOLVERS["subsets"]
    start = yield from reported(first_fbp(setup, objective.model, measurements, space), float, 0, 0.1)
    data_term = objective.data_term(
        measurements, objective.model, space, objective.model_error, sharpens=objective.sharpens
    )
    point = yield from reported(usual_point(data_term, objective, solver, level.solver_grid, start), float, 0.1, 0.2)
    regions = [RegionalConvergence(space.grid, setup.grid, setup.field_radius_mm, own) for own in start]
    for iterate in solver.run(*point):
        yield 0.2 + 0.8 * iterate.epochs / (iterate.epochs + USUAL_COARSE_EPOCHS / 3)
        if iterate.nll is not None:
            image = space.device.download(iterate.image)
            drift = max(map(RegionalConvergence.after_epoch, regions, image))
            if (
                drift < NEARLY_SETTLED_DRIFT and iterate.epochs >= FEWEST_EPOCHS
            ) or iterate.epochs >= MOST_COARSE_EPOCHS:
                break
    return image


def occupied_columns(rough: Floats, shape: tuple[int, ...]) -> Mask:
    """The fine columns in or beside a coarse one that holds anything. Foam can be too faint to cast a shadow."""
    near = scipy.ndimage.binary_dilation(~(rough.max(axis=(0, 3)) < FAINTEST_MATTER), np.ones((3, 3), bool))
    by_y, by_x = (1 << math.ceil(math.log2(fine / coarse)) for fine, coarse in zip(shape, near.shape, strict=True))
    return near.repeat(by_y, axis=0).repeat(by_x, axis=1)[: shape[0], : shape[1]]
