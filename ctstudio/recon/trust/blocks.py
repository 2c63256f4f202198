"""Averaging a sinogram over blocks of rays, in which a smooth misfit stands out from the noise."""

import math

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.resampling import block_means
from ctstudio.core.geometry import Geometry

USUAL_BLOCKS, FEWEST_VIEWS, MOST_VIEWS = 850, 36, 72
BLUR = 0.9  # a block's standard deviation, in steps from one to the next
INSET = 2.8  # standard deviations by which a block keeps clear of a side where the shadow is cut off
EVEN_STEPS = 0.02


class Blocks:
    """Blocks of a one-row scan's rays, `step_mm` apart at the axis. Across the detector each is a Gaussian.

    `cuts_shadow` says of each of the detector's sides whether it cuts the shadow off. Beyond another, air goes on.
    """

    def __init__(self, rays: Geometry, step_mm: float, cuts_shadow: Mask) -> None:
        step, columns = step_mm / rays.isocentre_column_mm, np.arange(rays.columns)
        sd = BLUR * step
        first, last = np.minimum(INSET * sd, 0.45 * columns[-1]) * cuts_shadow
        places = np.linspace(first, columns[-1] - last, max(3, round((columns[-1] - first - last) / step) + 1))
        self.shares = gaussians((columns[:, None] - places).astype(np.float32), np.float32(sd))  # [column, block]
        self.sd_mm = math.sqrt(sd**2 + 1 / 12) * rays.column_pitch_mm  # with a pixel's own width

        self._view_step = max(1, round(rays.views / np.clip(USUAL_BLOCKS / places.size, FEWEST_VIEWS, MOST_VIEWS)))
        steps_deg = np.diff(np.unwrap(rays.angles_deg, period=360.0))
        # The mean of neighbouring views is a view of an object that is blurred about the axis, if all steps are equal.
        is_even = np.ptp(steps_deg) < EVEN_STEPS * np.abs(steps_deg).mean() and not np.ptp(rays.column_offset_mm)
        self._views_a_block = self._view_step if is_even else 1
        self._views = np.arange(0, rays.views - self._views_a_block + 1, self._view_step)
        self.angles_deg = rays.angles_deg[self._views] + steps_deg.mean() * (self._views_a_block - 1) / 2
        self.u_mm = (places - columns[-1] / 2) * rays.column_pitch_mm + rays.column_offset_mm[self._views, None]

    def view_means(self, by_ray: Floats) -> Floats:
        return block_means(by_ray, (self._views_a_block,)) if self._views_a_block > 1 else by_ray[self._views]

    def means(self, by_ray: Floats) -> Floats:
        return self.view_means(by_ray) @ self.shares

    def variances(self, by_ray: Floats) -> Floats:
        """The variance of each block's mean, from those of independent rays."""
        return self.view_means(by_ray) @ self.shares**2 / self._views_a_block

    def holding(self, is_marked: Mask) -> Mask:
        """The blocks that are nearest to the marked rays."""
        views, columns = np.nonzero(is_marked)
        holds = np.zeros(self.u_mm.shape, bool)
        holds[np.minimum(views // self._view_step, len(holds) - 1), self.shares[columns].argmax(axis=1)] = True
        return holds


def gaussians(distances: Floats, sds: Floats | np.float32) -> Floats:
    """The normal density. It overwrites `distances`."""
    distances *= distances
    distances *= -0.5 / sds**2
    np.exp(np.maximum(distances, -18, out=distances), out=distances)  # numbers near the smallest float are slow
    distances *= 1 / (math.sqrt(2 * math.pi) * sds)
    return distances
