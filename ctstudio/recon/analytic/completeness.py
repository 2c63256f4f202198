"""Which voxels have all the rays that FBP needs, and a warning for matter that lies in the others."""

from collections.abc import Iterator

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.axis_turn import AxisTurn
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.misalignment import ideal, margins_mm
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.analytic.helix import Helix, smooth_helix
from ctstudio.recon.solver_grid import within_orbit

MATTER = 0.2  # of the object's level


def field_support(geometry: Geometry, grid: Grid) -> Mask:
    """The ``[y, x]`` columns in the field of view."""
    radii_mm = grid.radii_mm()
    return (radii_mm <= RedundancyWeights(geometry).field_radius_mm) & within_orbit(geometry, radii_mm)


def complete_voxels(geometry: Geometry, grid: Grid, helix_rows: str = "weighted") -> Mask:
    """The ``[z, y, x]`` voxels that a helix sees from every direction, or that a circle sees in every view."""
    support = field_support(geometry, grid)
    if geometry.is_helical:
        return np.moveaxis(Helix(smooth_helix(geometry), grid, support, helix_rows).complete_voxels(), -1, 0)
    if geometry.is_planar:
        return support[None]
    spread = 0 * support if geometry.is_parallel else grid.radii_mm() / geometry.source_to_isocentre_mm
    edges_mm = ideal(geometry).row_edges_mm / geometry.magnification + margins_mm(geometry)[1] * np.array([1, -1])
    low_mm, high_mm = (np.multiply.outer([1 - spread, 1 + spread], edges_mm[:, side].mean()) for side in (0, 1))
    z_mm = grid.centres_mm(0)[:, None, None] - geometry.start_z_mm
    return support & (z_mm >= low_mm.max(axis=0)) & (z_mm <= high_mm.min(axis=0))


def check_completeness(values: Floats, is_complete: Mask, grid: Grid, to_patient_axes: AxisTurn) -> Iterator[str]:
    """Warn of matter that lacks some rays. `values` are ``[z, y, x]``, and zero in vacuum."""
    positive = np.maximum(values[:, ::4, ::4], 0)
    level = float(np.square(positive).sum() / max(positive.sum(), 1e-30))
    counts = np.count_nonzero(~is_complete & (values > MATTER * level), axis=(1, 2))
    if counts.any():
        whole = np.flatnonzero(counts == 0)
        rest = ""
        if whole.size and whole.size == np.ptp(whole) + 1:
            low_mm, high_mm = sorted(to_patient_axes.signs[0] * grid.centres_mm(0)[whole[[0, -1]]])
            rest = f" Slices from z = {low_mm:z.1f} to {high_mm:z.1f} mm have no such voxel."
        yield f"{counts.sum():,} voxels of the object lack rays from some directions, and may be far off.{rest}"
