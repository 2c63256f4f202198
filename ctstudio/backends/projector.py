"""What every projector offers."""

from typing import Protocol

import numpy as np

from ctstudio.common.arrays import Floats, Indices


class DeviceProjector(Protocol):
    """The system matrix A, in mm, applied to several basis images at once.

    Images are ``[basis, y, x, z]``: z comes last because a column of voxels shares one
    footprint on the detector. Projections are ``[basis, view, row, column]``.
    """

    def forward(self, images: Floats, views: Indices) -> Floats:
        """Return A · images for the listed views."""

    def back(self, projections: Floats, views: Indices, out: Floats | None = None) -> Floats:
        """Return Aᵀ · projections, in `out` if that is given. It must be zero outside the support."""

    def add_back_filtered(self, projections: Floats, views: Indices, image: Floats) -> None:
        """Add to one image each voxel's mean over its footprint, with FBP's inverse-square weight."""


def z_last(values: Floats) -> Floats:
    """Turn a ``[z, y, x]`` volume into a projector's ``[y, x, z]`` image."""
    return np.ascontiguousarray(np.moveaxis(values, 0, -1), dtype=np.float32)


def z_first(image: Floats) -> Floats:
    """Turn a projector's ``[y, x, z]`` image into a ``[z, y, x]`` volume."""
    return np.ascontiguousarray(np.moveaxis(image, -1, 0))
