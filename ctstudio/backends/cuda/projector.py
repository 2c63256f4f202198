"""Launching the kernels of projector.cu. Images and projections are CuPy's arrays."""

import math
from pathlib import Path

import numpy as np

from ctstudio.backends.cuda.program import Program, cupy, upload
from ctstudio.backends.fan import central_rows, make_fan, outer_radius_mm, rows_per_slope
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

SOURCE = Path(__file__).with_suffix(".cu")
RUN, BASES = 8, 2  # as in the source


class CudaProjector:
    """The projector for a CUDA card."""

    def __init__(self, geometry: Geometry, grid: Grid, support: Mask) -> None:
        self._program, self._support = Program(SOURCE), upload(support, np.uint8)
        self._frame_shape, self._image_shape = geometry.shape[1:], (*grid.shape[1:], grid.shape[0])
        fan = make_fan(geometry, grid, outer_radius_mm(grid, support))
        counts = np.array([fan.kind, geometry.is_planar, *self._frame_shape, *grid.shape[::-1]], np.int32)
        rates = [geometry.source_to_isocentre_mm, fan.columns_per_unit, rows_per_slope(geometry)]
        sizes_mm = [grid.centres_mm(2)[0], grid.centres_mm(1)[0], *grid.voxel_mm[::-1]]
        self._setup = upload(np.concatenate([counts, np.array(rates + sizes_mm, np.float32).view(np.int32)]), np.int32)
        bottom_mm = grid.bounds_mm(0)[0] - geometry.source_z_mm
        by_view = fan.cosine, fan.sine, fan.central_column - fan.margin, central_rows(geometry), bottom_mm
        self._views = np.stack(by_view, axis=1)

    def forward(self, images: Floats, views: Indices) -> Floats:
        bases, (rows, columns), system = len(images), self._frame_shape, self._system(views)
        _require_shape(images, (bases, *self._image_shape))
        projections = cupy().empty((bases, views.size, rows, columns), np.float32)
        items = columns * -(-rows // RUN) * views.size * -(-bases // BASES)
        self._program.run("project", items, *system, bases, self._support, images, projections)
        self._program.run("lengthen", projections.size, *system, projections, projections)
        return projections

    def back(self, projections: Floats, views: Indices, out: Floats | None = None) -> Floats:
        images = cupy().zeros((len(projections), *self._image_shape), np.float32) if out is None else out
        _require_shape(projections, (len(images), views.size, *self._frame_shape))
        lengthened, system = cupy().empty(projections.shape, np.float32), self._system(views)
        self._program.run("lengthen", projections.size, *system, projections, lengthened)
        self._back(lengthened, system, images, for_fbp=False)
        return images

    def add_back_filtered(self, projections: Floats, views: Indices, image: Floats) -> None:
        _require_shape(projections, (views.size, *self._frame_shape))
        self._back(projections, self._system(views), image[None], for_fbp=True)

    def _back(self, projections: Floats, system: tuple[object, ...], images: Floats, *, for_fbp: bool) -> None:
        bases, (*plane, slices) = len(images), self._image_shape
        _require_shape(images, (bases, *self._image_shape))
        items = math.prod(plane) * -(-slices // RUN) * -(-bases // BASES)
        self._program.run("back_project", items, *system, bases, for_fbp, self._support, projections, images)

    def _system(self, views: Indices) -> tuple[object, ...]:
        return self._setup, upload(self._views[views]), views.size


def _require_shape(values: Floats, shape: tuple[int, ...]) -> None:
    """Kernels check no bounds."""
    if values.shape != shape or values.dtype != np.float32:
        raise ValueError(f"expected float32 of shape {shape}, not {values.dtype} of shape {values.shape}")
