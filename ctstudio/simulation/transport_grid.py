"""The coarse voxels in which a phantom's photons are followed."""

from collections.abc import Sequence

import numpy as np

from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.simulation.shapes import Ellipsoid

VOXELS_ACROSS = 48
MOST_SLICES = 256
THINNEST_VOXEL = 0.25  # of the usual side; the transport's steps are as short as the shortest side
BEYOND_THE_CONE_MM = 200.0


def scattering_reach_mm(geometry: Geometry, width_mm: float) -> tuple[float, float]:
    """The lowest and the highest z from which an object of this width sends scatter that matters."""
    (low_mm, high_mm), beyond_mm = geometry.axis_reach_mm, min(BEYOND_THE_CONE_MM, 2 * width_mm)
    return low_mm - beyond_mm, high_mm + beyond_mm


def transport_grid(shapes: Sequence[Ellipsoid], geometry: Geometry) -> Grid:
    """A grid that just holds the shapes, as far along z as their scatter matters."""
    centres_mm = np.array([shape.centre_mm[::-1] for shape in shapes])
    halves_mm = np.array([shape.half_extents_mm[::-1] for shape in shapes])
    low_mm, high_mm = (centres_mm - halves_mm).min(axis=0), (centres_mm + halves_mm).max(axis=0)
    width_mm = float((high_mm - low_mm)[1:].max())
    low_mm[0], high_mm[0] = np.clip([low_mm[0], high_mm[0]], *scattering_reach_mm(geometry, width_mm))
    sides_mm, side_mm = high_mm - low_mm, width_mm / VOXELS_ACROSS
    counts = np.clip(np.rint(sides_mm / side_mm), 1, MOST_SLICES)
    voxel_mm = np.maximum(sides_mm / counts, THINNEST_VOXEL * side_mm)
    return Grid(shape=tuple(counts), voxel_mm=tuple(voxel_mm), centre_mm=tuple((low_mm + high_mm) / 2))
