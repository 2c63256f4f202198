"""A geometry in the terms that kernels use, on any device."""

import math
from typing import NamedTuple

import numpy as np

from ctstudio.backends.vector_width import LANES
from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.common.errors import InputError
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

SPARE_TAPS = 3  # zero weights after the last, so that a kernel can take three or four taps at a time
NEAREST_TO_SOURCE = 0.1  # of the source's distance from the axis
PARALLEL, FLAT, CURVED = range(3)


class Fan(NamedTuple):
    """The in-plane geometry, with detector positions counted in padded columns."""

    kind: int
    columns_per_unit: float  # a unit is a radian, a tangent or a millimetre, by `kind`
    voxel_x_mm: float
    voxel_y_mm: float
    margin: int  # columns of padding before the first real one
    end: int  # the first column of padding after the real ones
    stride: int
    most_taps: int
    cosine: Floats  # [view]
    sine: Floats
    source_mm: Floats  # from the axis
    central_column: Floats


def outer_radius_mm(grid: Grid, support: Mask) -> float:
    return float(grid.radii_mm().max(where=support, initial=0.0))


def make_fan(geometry: Geometry, grid: Grid, radius_mm: float) -> Fan:
    diagonal_mm = math.hypot(*grid.voxel_mm[1:])
    if geometry.is_parallel:
        kind, columns_per_unit = PARALLEL, 1 / geometry.column_pitch_mm
        widest = diagonal_mm * columns_per_unit
    else:
        kind = CURVED if geometry.detector == "curved" else FLAT
        columns_per_unit = geometry.source_to_detector_mm / geometry.column_pitch_mm
        nearest_mm = geometry.source_radii_mm.min() - radius_mm
        if nearest_mm < NEAREST_TO_SOURCE * geometry.source_to_isocentre_mm:
            raise InputError("the grid reaches the path of the source", field="volume")
        obliquity = np.cos(geometry.fan_angle_rad(geometry.column_edges_mm)).min()
        widest = diagonal_mm * columns_per_unit / (nearest_mm * obliquity**2)
    most_taps = math.ceil(widest) + 1
    margin = math.ceil((most_taps + SPARE_TAPS) / LANES) * LANES
    centre = margin + geometry.columns / 2 - geometry.column_offset_mm / geometry.column_pitch_mm
    angles_rad = np.radians(geometry.angles_deg)
    return Fan(
        kind=kind,
        source_mm=geometry.source_radii_mm,
        columns_per_unit=float(columns_per_unit),
        voxel_x_mm=grid.voxel_mm[2],
        voxel_y_mm=grid.voxel_mm[1],
        margin=margin,
        end=margin + geometry.columns,
        stride=2 * margin + geometry.columns + LANES,
        most_taps=most_taps,
        cosine=np.cos(angles_rad),
        sine=np.sin(angles_rad),
        central_column=centre,
    )


def checked_views(views: Indices, fan: Fan) -> Indices:
    """Return view indices that are safe to hand to a kernel, which checks no bounds."""
    return np.arange(fan.cosine.size)[views]


def rows_per_slope(geometry: Geometry) -> float:
    """A height h at depth d lands this · h / d rows up. In a parallel beam every depth is one."""
    return (1.0 if geometry.is_parallel else geometry.source_to_detector_mm) / geometry.row_pitch_mm


def central_rows(geometry: Geometry) -> Floats:
    """For each view, the rows from the detector's bottom to the source's plane."""
    return geometry.rows / 2 - geometry.row_offset_mm / geometry.row_pitch_mm
