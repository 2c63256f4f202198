"""An image of a few hundred blobs. It is so small that its least-squares fit is exact, in any geometry."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ctstudio.common.arrays import Floats, Mask
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.preprocess.object_support import ObjectSupport
from ctstudio.recon.solver_grid import within_orbit
from ctstudio.recon.trust.blocks import Blocks, gaussians

USUAL_BLOBS, MOST_BLOBS = 190, 320  # within the object's outline
MOST_BLOCKS, FEWEST_BLOCKS, LEAST_COLUMNS_A_BLOCK = 56, 14, 1.5
MOST_BLOBS_ACROSS = 32
BEYOND_OVERHANG = 1.15
# A holder's shadow may be too faint to find, so wide blobs fill the field. They leave its rim to the air.
WIDE_BLOBS_ACROSS, WIDE_BLOBS_REACH, WIDE_BLOB_SD = 7, 0.7, 0.5
RIDGE, REFINEMENTS = 2e-5, 3
CALM_RIDGE = 0.03


@dataclass(frozen=True, eq=False)
class Blobs:
    """Points on a square lattice through the object, followed by wide blobs around it."""

    x_mm: Floats
    y_mm: Floats
    sds_mm: Floats
    spacing_mm: float

    def projections(self, rays: Geometry, blocks: Blocks) -> Floats:
        """The ``[view, block, blob]`` line integrals, for an attenuation of one per mm in a cell of the lattice."""
        angles_rad = np.radians(blocks.angles_deg)[:, None]
        u_mm = self.x_mm * np.cos(angles_rad) + self.y_mm * np.sin(angles_rad)
        magnifications = np.ones_like(u_mm)
        if not rays.is_parallel:
            depths_mm = rays.source_to_isocentre_mm - self.x_mm * np.sin(angles_rad) + self.y_mm * np.cos(angles_rad)
            tangents, is_curved = u_mm / depths_mm, rays.detector == "curved"
            magnifications = rays.source_to_detector_mm / depths_mm * (1 + tangents**2) ** (-0.5 if is_curved else 0.5)
            u_mm = rays.source_to_detector_mm * (np.arctan(tangents) if is_curved else tangents)
        # In units of a block's width, so that single precision serves at any scale.
        places, centres = (np.asarray(one / blocks.sd_mm, np.float32) for one in (blocks.u_mm, u_mm))
        sds = np.hypot(1, self.sds_mm * magnifications / blocks.sd_mm).astype(np.float32)
        shadows = gaussians(places[..., None] - centres[:, None], sds[:, None])
        shadows *= (magnifications * self.spacing_mm**2 / blocks.sd_mm).astype(np.float32)[:, None]
        return shadows


def blobs_for(rays: Geometry, support: ObjectSupport) -> Blobs:
    """Blobs that hold all that the rays of a one-row scan may have passed."""
    width_mm = rays.columns * rays.isocentre_column_mm
    field_mm = WIDE_BLOBS_REACH * float(np.abs(rays.ray_distance_mm(rays.column_edges_mm)).max())
    if support.overhang_mm:  # how far it reaches is then only a guess
        field_mm = BEYOND_OVERHANG * support.radius_mm
    spacing_mm = max(
        min(math.sqrt(support.area_mm2 / USUAL_BLOBS), width_mm / FEWEST_BLOCKS),
        math.sqrt(support.area_mm2 / MOST_BLOBS),
        max(np.ptp(support.bounds_mm(axis)) for axis in (1, 2)) / MOST_BLOBS_ACROSS,
        width_mm / MOST_BLOCKS,
        LEAST_COLUMNS_A_BLOCK * rays.isocentre_column_mm,
    )
    grid = _lattice(math.ceil(2 * support.radius_mm / spacing_mm) + 3, spacing_mm)
    inside = support.holds(grid) & within_orbit(rays, grid.radii_mm())
    wide = _lattice(WIDE_BLOBS_ACROSS, 2 * field_mm / (WIDE_BLOBS_ACROSS - 1))
    around = (wide.radii_mm() < field_mm + wide.voxel_mm[1] / 5) & within_orbit(rays, wide.radii_mm())
    y_mm, x_mm = (
        np.concatenate(
            [own.centres_mm(1 + axis)[np.nonzero(kept)[axis]] for own, kept in ((grid, inside), (wide, around))]
        )
        for axis in (0, 1)
    )
    sds_mm = np.repeat([0.0, WIDE_BLOB_SD * wide.voxel_mm[1]], [inside.sum(), around.sum()])
    return Blobs(x_mm, y_mm, sds_mm, spacing_mm)


def _lattice(side: int, spacing_mm: float) -> Grid:
    return Grid(shape=(1, side, side), voxel_mm=(spacing_mm,) * 3)


class LeastSquares:
    """The fit of ``[view, block, blob]`` projections to values whose errors are one over `weights`."""

    def __init__(self, projections: Floats, weights: Floats) -> None:
        self.weights = weights
        self._design = (projections * weights[..., None]).reshape(weights.size, -1)
        self._products = np.asarray(self._design.T @ self._design, float)
        self._factor = _factor(self._products, RIDGE)

    def residuals(self, values: Floats) -> Floats:
        """What is left of each set of ``[set, view, block]`` values, times the weights."""
        left = np.asarray(values * self.weights, np.float32).reshape(len(values), -1)
        for _ in range(REFINEMENTS):  # which undo the ridge's bias
            blobs = scipy.linalg.cho_solve(self._factor, (left @ self._design).T, check_finite=False)
            left -= blobs.T.astype(np.float32) @ self._design.T
        return left.reshape(values.shape)

    def calm_image(self, values: Floats, chosen: Mask) -> Floats:
        """The chosen blobs' fit to ``[view, block]`` values. It is damped, or it would ring about every misfit."""
        factor = _factor(self._products[np.ix_(chosen, chosen)], CALM_RIDGE)
        return scipy.linalg.cho_solve(factor, ((values * self.weights).ravel() @ self._design)[chosen])


def _factor(products: Floats, ridge: float) -> tuple[Floats, bool]:
    diagonal = products.diagonal()
    damped = products + np.diag(ridge * (diagonal + np.median(diagonal)))
    return scipy.linalg.cho_factor(damped, overwrite_a=True, check_finite=False)
