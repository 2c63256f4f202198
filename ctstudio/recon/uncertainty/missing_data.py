"""The error where rays are missing: beyond the field of view, at the ends of the cone, and in a truncated object."""

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.preprocess.checks import slices_in_beam
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.recon.analytic.completeness import complete_voxels, field_support
from ctstudio.recon.trust.patient import bulk_level

# As shares of the object's main material.
UNSEEN_SD, PARTLY_SEEN_SD = 0.5, 0.03
TRUNCATED_SDS = (0.02, 0.1)  # at the centre of the field of view, and at its rim
MISSING_LINES_SD = 0.5  # times the root of the share of the lines that no view measured


def missing_data_sd(values: Floats, grid: Grid, geometry: Geometry, support: ObjectSupport) -> Floats:
    redundancy, level = RedundancyWeights(geometry), bulk_level(values)
    shares = np.full(grid.shape, MISSING_LINES_SD * np.sqrt(redundancy.missing_share(support.radius_mm)), np.float32)
    if support.is_truncated:
        outwards = np.minimum(grid.radii_mm() / redundancy.field_radius_mm, 1) ** 4
        shares += TRUNCATED_SDS[0] + np.ptp(TRUNCATED_SDS) * outwards
    shares[~complete_voxels(geometry, grid)] += PARTLY_SEEN_SD
    shares[:, ~field_support(geometry, grid)] = UNSEEN_SD * (support.overhang_mm > 0)
    shares[~slices_in_beam(geometry, grid)] = UNSEEN_SD * support.leaves_rows
    return shares * support.holds(grid) * np.float32(level)
