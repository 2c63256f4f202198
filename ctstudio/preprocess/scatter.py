"""A scan's scatter from a kernel: first from the readings alone, then from the image as it is reconstructed."""

from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.free_memory import require_memory
from ctstudio.core.corrections import ScatterKernel
from ctstudio.core.scan import Scan
from ctstudio.physics.scatter import ScatterGrid

DAMPING = 0.5  # more scatter means a denser image, which sends on less: a whole step could swing to and fro


class CoarseReadings:
    """A scan's air and signal in patches. A patch's dead pixels count as its live ones do."""

    def __init__(self, scan: Scan, views: Indices | slice = np.s_[:], side_mm: float | None = None) -> None:
        self.patches, self._live = ScatterGrid(scan.geometry, side_mm), (~scan.dead_pixels()).astype(np.float32)
        self.angles_deg = scan.geometry.angles_deg[views]
        self._live_share = np.maximum(self.patches.means(self._live), 1e-6)
        self.air, self.signal = (
            self.of(scan.flat[views] if len(scan.flat) > 1 else scan.flat),
            self.of(scan.signal[views]),
        )

    def scatter(self, kernel: ScatterKernel, transmission: Floats) -> Floats:
        return self.patches.scatter(kernel, self.air, transmission, self.angles_deg)

    def implied_scatter(self, kernel: ScatterKernel) -> Floats:
        return self.patches.scatter_within(kernel, self.air, self.signal, self.angles_deg)

    def transmission(self, scatter: Floats) -> Floats:
        return (self.signal - scatter) / np.maximum(self.air, 1e-30)

    def of(self, frames: Floats) -> Floats:
        return np.array([self.patches.means(frame * self._live) for frame in frames]) / self._live_share


def with_estimated_scatter(scan: Scan) -> Scan:
    """A scan that has a kernel, and no scatter of its own, gets the scatter that its readings imply."""
    kernel = scan.corrections.scatter_kernel
    if scan.scatter is not None and scan.is_scatter_estimated:
        return replace(scan, scatter=scan.scatter.copy())  # a tracker will rewrite it
    if kernel is None or scan.scatter is not None:
        return scan
    require_memory(scan.signal.nbytes, what="its scatter")
    readings = CoarseReadings(scan)
    in_patches, scatter = (
        readings.implied_scatter(kernel),
        np.empty_like(scan.signal),
    )
    for frame, own in zip(scatter, in_patches, strict=True):
        frame[:] = readings.patches.to_pixels(own)
    return replace(scan, scatter=scatter, is_scatter_estimated=True)


class ScatterTracker:
    """Rewrites `scan.scatter` as the image changes.

    It adds the change that the image's transmission makes to the first estimate. So rows that
    are not reconstructed go on scattering as their readings say.
    """

    def __init__(self, kernel: ScatterKernel, scan: Scan) -> None:
        assert scan.scatter is not None
        self._kernel, self._scatter, readings = kernel, scan.scatter, CoarseReadings(scan)
        self.patches, self._readings = readings.patches, readings
        self._transmission = readings.transmission(readings.of(scan.scatter))
        self._applied = readings.scatter(kernel, self._transmission)

    def observe(self, views: Indices, transmission: Floats) -> None:
        self._transmission[views] = transmission

    def update(self) -> None:
        changes = DAMPING * (self._readings.scatter(self._kernel, self._transmission) - self._applied)
        self._applied += changes
        for frame, change in zip(self._scatter, changes, strict=True):
            np.maximum(frame + self.patches.to_pixels(change), 0, out=frame)
