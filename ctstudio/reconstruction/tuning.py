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


class RaySurvey:
    """Two sums over the rays through each voxel, which `run` fills in."""

    def __init__(self, likelihood: Likelihood, linearisation: Linearisation, workspace: Workspace) -> None:
        self._likelihood, self._linearisation, self._workspace = likelihood, linearisation, workspace
        self._curvature = np.zeros(workspace.image_shape, np.float32)
        self._information = np.zeros(workspace.image_shape, np.float32)

    def run(self, subsets: list[Indices]) -> Iterator[float]:
        """Yield the share done."""
        likelihood, projector = self._likelihood, self._likelihood.projector
        ones = np.ones((1, *self._curvature.shape), np.float32)
        for done, views in enumerate(subsets, start=1):
            slopes = self._linearisation.slope_per_mm(np.maximum(likelihood.measurements.line_integrals(views), 0))
            by_ray = likelihood.information(views) * slopes**2
            bound, own = projector.back(np.stack([by_ray * projector.forward(ones, views)[0], by_ray]), views)
            # The worst subset and not their mean: some voxels are seen by one subset alone.
            np.maximum(self._curvature, bound * len(subsets), out=self._curvature)
            self._information += own
            yield done / len(subsets)

    def steps(self) -> Floats:
        """The inverse of Aᵀ W A 1, which bounds the NLL's curvature; zero where no ray passes."""
        seen = self._curvature > 0
        floor = LEAST_CURVATURE * np.median(self._curvature[seen])
        return np.asarray(seen / np.maximum(self._curvature, floor), np.float32)

    def penalty_weights(self) -> Floats:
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
        return np.sqrt(self._information) * np.float32(NOISE_MULTIPLE * scale)
