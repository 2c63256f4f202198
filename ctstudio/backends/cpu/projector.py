"""The choice among the CPU's projectors."""

import numpy as np

from ctstudio.backends.cpu.general import GeneralProjector, fast_projector
from ctstudio.backends.projector import DeviceProjector
from ctstudio.common.arrays import Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.misalignment import needs_general_projector, upright


def make_projector(geometry: Geometry, grid: Grid, support: Mask | None = None) -> DeviceProjector:
    """Return a projector for the ``[y, x]`` voxel columns in `support`; by default, all."""
    if support is None:
        support = np.ones(grid.shape[1:], bool)
    if needs_general_projector(geometry):
        return GeneralProjector(geometry, grid, support)
    return fast_projector(upright(geometry), grid, support)
