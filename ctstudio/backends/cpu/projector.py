"""The choice among the CPU's projectors."""

import numpy as np

from ctstudio.backends.cpu.cone import ConeProjector
from ctstudio.backends.cpu.planar import PlanarProjector
from ctstudio.backends.projector import DeviceProjector
from ctstudio.common.arrays import Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid


def make_projector(geometry: Geometry, grid: Grid, support: Mask | None = None) -> DeviceProjector:
    """Return a projector for the ``[y, x]`` voxel columns in `support`; by default, all."""
    if support is None:
        support = np.ones(grid.shape[1:], bool)
    return (PlanarProjector if geometry.is_planar else ConeProjector)(geometry, grid, support)
