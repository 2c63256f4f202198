"""What the tests of photon transport share."""

import numpy as np

from ctstudio import find_material
from ctstudio.backends.projector import z_last
from ctstudio.physics.transport.medium import Medium, mixture_amounts
from ctstudio.preprocess.coarse_grid import coarser_grid


def finished(steps):
    """What a generator returns."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def medium_of_density(electron_density, grid, names, factor=2):
    """Electron densities as mixtures of these materials. Its end slices go on beyond the cone."""
    materials = tuple(map(find_material, names))
    amounts = mixture_amounts(z_last(electron_density), [material.electron_density for material in materials])
    count, rows, columns, slices = amounts.shape
    blocks = amounts.reshape(count, rows // factor, factor, columns // factor, factor, slices // factor, factor)
    coarse = np.moveaxis(blocks.mean(axis=(2, 4, 6)), 0, -1)
    return Medium(coarser_grid(grid, [factor] * 3), coarse, materials).extended(150)
