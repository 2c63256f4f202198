"""What the tests of photon transport share."""

import numpy as np

from ctstudio.backends.projector import z_last
from ctstudio.physics.transport.medium import Medium, mixture_amounts
from ctstudio.preprocess.coarse_grid import coarsened


def finished(steps):
    """What a generator returns."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def medium_of_density(electron_density, grid, materials):
    """Electron densities as mixtures of these materials, in 56 or more voxels across. The end slices go on."""
    amounts = mixture_amounts(z_last(electron_density), [material.electron_density for material in materials])
    coarse, amounts = coarsened(amounts, grid, np.ptp(grid.bounds_mm(2)) / 56)
    return Medium(coarse, np.moveaxis(amounts, 0, -1), materials).extended(150)
