"""The voxels that are solved for, and the device that holds them."""

import numpy as np

from ctstudio.backends.cpu.device import CPU
from ctstudio.backends.device import Device, support_spans
from ctstudio.backends.projector import DeviceProjector
from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid


class ImageSpace:
    """The space of ``[y, x, z]`` images on a grid, with their support, on one device.

    `support` marks ``[y, x]`` columns; by default, all. The others are vacuum, and cost no time.
    """

    def __init__(self, grid: Grid, support: Mask | None = None, device: Device = CPU) -> None:
        self.grid, self.device = grid, device
        self.support = np.ones(grid.shape[1:], bool) if support is None else support
        self.spans = support_spans(self.support, grid.shape[0])
        self.image_shape = (*grid.shape[1:], grid.shape[0])

    def zeros(self, *leading: int) -> Floats:
        return self.device.zeros(*leading, *self.image_shape)

    def projector(self, geometry: Geometry) -> DeviceProjector:
        return self.device.projector(geometry, self.grid, self.support)

    def descend(self, gradient: Floats, image: Floats, steps: Floats, scale: float) -> None:
        """gradient ← image − scale · steps · gradient, for ``[component, y, x, z]`` arrays."""
        for at in range(len(image)):
            self.device.descend(gradient[at], image[at], steps[at], scale, self.spans)

    def extrapolate(self, previous: Floats, image: Floats, momentum: float) -> None:
        """previous ← image + momentum · (image − previous), for ``[component, y, x, z]`` arrays."""
        for at in range(len(image)):
            self.device.extrapolate(previous[at], image[at], momentum, self.spans)
