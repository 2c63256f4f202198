"""Step sizes and the penalty's weight, from how much the rays say about each voxel."""

import math
from collections.abc import Iterator

import numpy as np

from ctstudio.data.arrays import Floats, Indices
from ctstudio.reconstruction.likelihood import Likelihood
from ctstudio.reconstruction.linearisation import Linearisation
from ctstudio.reconstruction.workspace import Workspace

NOISE_MULTIPLE = 0.7  # the penalty's pull, in standard deviations of the noise's
LEAST_CURVATURE = 1e-2  # of the median, for voxels that few rays see
VOXELS_A_SAMPLE = 1 << 22


class RaySurvey:
    """Two sums over the rays through each voxel, which `run` fills in."""

    def __init__(self, likelihood: Likelihood, linearisation: Linearisation, workspace: Workspace) -> None:
        self._likelihood, self._linearisation, self._workspace = likelihood, linearisation, workspace
        self._device = likelihood.domain.device
        self._curvature, self._information = likelihood.domain.zeros(), likelihood.domain.zeros()

    def run(self, subsets: list[Indices]) -> Iterator[float]:
        """Yield the share done."""
        projector, domain = self._likelihood.projector, self._likelihood.domain
        ones, bound = domain.zeros(1), domain.zeros(1)
        ones.fill(1)
        for done, views in enumerate(subsets, start=1):
            by_ray = self._device.upload(self._likelihood.measurements.by_views(self._ray_information, views)[None])
            self._information += projector.back(by_ray, views, out=bound)[0]
            by_ray *= projector.forward(ones, views)
            # The worst subset and not their mean: some voxels are seen by one subset alone.
            np.maximum(self._curvature, projector.back(by_ray, views, out=bound)[0], out=self._curvature)
            yield done / len(subsets)
        self._curvature *= np.float32(len(subsets))

    def _ray_information(self, views: Indices) -> Floats:
        integrals = np.maximum(self._likelihood.measurements.line_integrals(views), 0)
        return self._likelihood.information(views) * self._linearisation.slope_per_mm(integrals) ** 2

    def steps(self) -> Floats:
        """The inverse of Aᵀ W A 1, which bounds the NLL's curvature; zero where no ray passes."""
        curvature = self._device.download(self._curvature)
        sample = curvature[:: 1 + curvature.size // VOXELS_A_SAMPLE]
        steps = np.maximum(curvature, LEAST_CURVATURE * np.median(sample[sample > 0]))
        return np.divide(curvature > 0, steps, out=steps)

    def penalty_weights(self, smoothing: float) -> Floats:
        """Weights at which total variation just outpulls the noise, wherever the voxel lies.

        Noise pulls on a cell of side s and thickness t with a standard deviation in proportion
        to √(s³ t · Aᵀ W), and total variation with the area of its face, s t. The cell is the
        target's voxel or the detector's pixel, whichever is larger, so oversampling does not
        change the smoothing.
        """
        geometry = self._likelihood.measurements.geometry
        grid, target = self._workspace.grid, self._workspace.target
        side_mm = max(min(target.voxel_mm[1:]), geometry.isocentre_column_mm)
        thickness_mm = max(target.voxel_mm[0], geometry.isocentre_row_mm)
        share_of_thickness = 1.0 if geometry.is_planar else grid.voxel_mm[0] / thickness_mm
        scale = math.sqrt(math.prod(grid.voxel_mm[1:]) * share_of_thickness * side_mm) / min(grid.voxel_mm[1:])
        weights = np.maximum(self._information, 0)  # rounding leaves a few just below, at the rim of the beam
        np.sqrt(weights, out=weights)
        weights *= np.float32(NOISE_MULTIPLE * scale * smoothing)
        return weights
