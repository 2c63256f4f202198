"""RTK's projectors and FDK on our geometry. RTK's (x, y, z) is our (x, z, −y)."""

import time
from collections.abc import Callable

import itk
import numpy as np
from itk import RTK as rtk

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid

IMAGE = itk.Image[itk.F, 3]


class Rtk:
    """Volumes are ours, ``[z, y, x]``."""

    def __init__(self, geometry: Geometry, grid: Grid) -> None:
        self._geometry, self._grid = geometry, grid
        self._orbit = rtk.ThreeDCircularProjectionGeometry.New()
        for angle_deg in geometry.angles_deg:
            self._orbit.AddProjection(geometry.source_to_isocentre_mm, geometry.source_to_detector_mm, float(angle_deg))

    def pair(self, volume: Floats) -> "Steps":
        """A forward projection, then its back projection. The result is the former."""
        blank = self._projections(np.zeros(self._geometry.shape, np.float32))
        forward = self._step(rtk.JosephForwardProjectionImageFilter[IMAGE, IMAGE], blank, self._volume(volume))
        back = self._step(
            rtk.JosephBackProjectionImageFilter[IMAGE, IMAGE], self._volume(0 * volume), forward.GetOutput()
        )
        return Steps([forward, back], lambda: itk.array_from_image(forward.GetOutput()))

    def fdk(self, line_integrals: Floats) -> "Steps":
        parker = self._step(rtk.ParkerShortScanImageFilter[IMAGE], self._projections(line_integrals))
        blank = self._volume(np.zeros(self._grid.shape, np.float32))
        fdk = self._step(rtk.FDKConeBeamReconstructionFilter[IMAGE], blank, parker.GetOutput())
        return Steps([parker, fdk], lambda: itk.array_from_image(fdk.GetOutput())[::-1].transpose(1, 0, 2))

    def _step(self, kind: type, *inputs: object) -> object:
        step = kind.New()
        for number, image in enumerate(inputs):
            step.SetInput(number, image)
        step.SetGeometry(self._orbit)
        return step

    def _volume(self, values: Floats) -> object:
        return centred(values.transpose(1, 0, 2)[::-1], [self._grid.voxel_mm[axis] for axis in (2, 0, 1)])

    def _projections(self, values: Floats) -> object:
        return centred(values, [self._geometry.column_pitch_mm, self._geometry.row_pitch_mm, 1.0])


class Steps:
    """Filters that are ready to run once, so that RTK's time holds no loading and no conversion."""

    def __init__(self, filters: list, result: Callable[[], Floats]) -> None:
        self._filters, self.result = filters, result

    def seconds(self) -> float:
        started = time.perf_counter()
        for step in self._filters:
            step.Update()
        return time.perf_counter() - started


def ramps(grid: Grid) -> Floats:
    """A noisy volume that rises along each axis, so that a mirrored or turned geometry would disagree."""
    slopes = sum(np.indices(grid.shape, sparse=True)[axis] / grid.shape[axis] for axis in range(3))
    volume = (np.random.default_rng(0).uniform(0.9, 1.1, grid.shape) + slopes).astype(np.float32)
    # RTK's rays stop at the centres of the outer voxels, so those are left empty.
    border = [(int(size > 1),) * 2 for size in grid.shape]
    return np.pad(volume[tuple(slice(n, -n or None) for n, _ in border)], border)


def centred(values: Floats, spacing_mm: list[float]) -> object:
    image = itk.image_from_array(np.ascontiguousarray(values, np.float32))
    image.SetSpacing(spacing_mm)
    image.SetOrigin([-(count - 1) / 2 * step for count, step in zip(values.shape[::-1], spacing_mm, strict=True)])
    return image
