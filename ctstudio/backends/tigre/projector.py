"""TIGRE's Ax and Atb as a `Projector`. Its back projection is only nearly the adjoint."""

import math

import numpy as np

from ctstudio.backends.projector import z_first, z_last
from ctstudio.backends.tigre.client import TigreClient
from ctstudio.backends.tigre.conversion import tigre_fields
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid


class TigreProjector:
    """The projector that asks TIGRE, in a child process."""

    def __init__(self, client: TigreClient, geometry: Geometry, grid: Grid, support: Mask) -> None:
        self._client, self._support = client, support
        self._fields, self._angles_rad = tigre_fields(geometry, grid)
        # For a parallel beam Atb is a plain sum. For a cone, "FDK" weighs by (DSO / depth)².
        voxel_over_pixel = math.prod(grid.voxel_mm) / (geometry.row_pitch_mm * geometry.column_pitch_mm)
        self._adjoint_scale = voxel_over_pixel if geometry.is_parallel else 1.0
        self._fbp_scale = 1.0 if geometry.is_parallel else geometry.source_to_isocentre_mm**-2

    def forward(self, images: Floats, views: Indices) -> Floats:
        return np.stack([self._apply("interpolated", z_first(image) * self._support, views) for image in images])

    def back(self, projections: Floats, views: Indices, out: Floats | None = None) -> Floats:
        images = [self._back("matched", frames, views, self._adjoint_scale) for frames in projections]
        return np.stack(images, out=out)

    def add_back_filtered(self, projections: Floats, views: Indices, image: Floats) -> None:
        image += self._back("FDK", projections, views, self._fbp_scale)

    def _back(self, kind: str, frames: Floats, views: Indices, scale: float) -> Floats:
        volume = self._apply(kind, frames, views)
        volume *= self._support * np.float32(scale)
        return z_last(volume)

    def _apply(self, kind: str, values: Floats, views: Indices) -> Floats:
        by_view = {name: self._fields[name][views] for name in ("offOrigin", "offDetector")}
        return self._client.apply(kind, values, self._fields | by_view, self._angles_rad[views])
