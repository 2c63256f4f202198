"""Step sizes and the penalty's weight, from how much the rays say about each voxel."""

import math
from collections.abc import Callable, Generator

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.recon.iterative.likelihood import Likelihood
from ctstudio.recon.iterative.penalties import Roughness
from ctstudio.recon.solver_grid import SolverGrid

NOISE_MULTIPLE = 0.7  # the penalty's pull, in standard deviations of the noise's
LEAST_CURVATURE = 1e-2  # of the median, for voxels that few rays see
DARKEST_SHARE = 0.1
VOXELS_A_SAMPLE = 1 << 22


class RaySurvey:
    """Two sums over the rays through each voxel, which `run` fills in."""

    def __init__(self, likelihood: Likelihood, solver_grid: SolverGrid) -> None:
        self._likelihood, self._solver_grid = likelihood, solver_grid
        self._device = likelihood.space.device
        self._curvature, self._information = likelihood.space.zeros(), likelihood.space.zeros()

    def run(
        self, subsets: list[Indices], rays: Likelihood | None = None, share: Callable[[Indices], Floats] | None = None
    ) -> Generator[float, None, None]:
        """Yield the share done. With two scans, it is run for the `rays` of each, which count by their `share`."""
        rays = rays or self._likelihood
        projector, space = rays.projector, rays.space
        ones, bound, worst = space.zeros(1), space.zeros(1), space.zeros()
        ones.fill(1)
        for done, views in enumerate(subsets, start=1):
            by_ray = rays.measurements.by_views(rays.information_per_mm2, views)
            if share:
                by_ray *= rays.measurements.by_views(share, views)
            by_ray = self._device.upload(by_ray[None])
            self._information += projector.back(by_ray, views, out=bound)[0]
            by_ray *= projector.forward(ones, views)
            # The worst subset and not their mean: some voxels are seen by one subset alone.
            np.maximum(worst, projector.back(by_ray, views, out=bound)[0], out=worst)
            yield done / len(subsets)
        worst *= np.float32(len(subsets))
        self._curvature += worst

    def steps(self) -> Floats:
        """The inverse of Aᵀ W A 1, which bounds the NLL's curvature; zero where no ray passes."""
        curvature = self._device.download(self._curvature)
        sample = curvature[:: 1 + curvature.size // VOXELS_A_SAMPLE]
        steps = np.maximum(curvature, LEAST_CURVATURE * np.median(sample[sample > 0]))
        return np.divide(curvature > 0, steps, out=steps)

    def weights(self, roughness: Roughness, start: Floats) -> Floats:
        if roughness.has_even_resolution:
            return self.even_resolution_weights(roughness.smoothing, start)
        return self.penalty_weights(roughness.smoothing)

    def even_resolution_weights(self, smoothing: float, start: Floats) -> Floats:
        """Weights in proportion to Aᵀ W, as the data's own curvature is (Fessler and Rogers, IEEE TIP 5, 1996).

        They equal `penalty_weights` where the object that the host's image `start` shows is darkest, in its
        thickest well-lit slice. Elsewhere they smooth more than the noise needs.
        """
        weights = self.penalty_weights(smoothing)
        on_host = self._device.download(weights)
        light = on_host.sum(axis=(0, 1))
        thickest = int(np.argmax(start.sum(axis=(0, 1)) * (light >= 0.7 * np.median(light))))
        sample, values = on_host[..., thickest], start[..., thickest]
        if (inside := (values >= values.mean()) & (sample > 0)).any():
            darkest = np.float32(np.quantile(sample[inside], DARKEST_SHARE))
            weights *= weights
            weights *= 1 / darkest
        return weights

    def penalty_weights(self, smoothing: float) -> Floats:
        """Weights at which total variation just outpulls the noise, wherever the voxel lies.

        Noise pulls on a cell of side s and thickness t with a standard deviation in proportion
        to √(s³ t · Aᵀ W), and total variation with the area of its face, s t. The cell is the
        target's voxel or the detector's pixel, whichever is larger, so oversampling does not
        change the smoothing.
        """
        geometry = self._likelihood.measurements.geometry
        grid, target = self._solver_grid.grid, self._solver_grid.target
        side_mm = max(min(target.voxel_mm[1:]), geometry.isocentre_column_mm)
        thickness_mm = max(target.voxel_mm[0], geometry.isocentre_row_mm)
        share_of_thickness = 1.0 if geometry.is_planar else grid.voxel_mm[0] / thickness_mm
        scale = math.sqrt(math.prod(grid.voxel_mm[1:]) * share_of_thickness * side_mm) / min(grid.voxel_mm[1:])
        weights = np.maximum(self._information, 0)  # rounding leaves a few just below, at the rim of the beam
        np.sqrt(weights, out=weights)
        weights *= np.float32(NOISE_MULTIPLE * scale * smoothing)
        return weights
