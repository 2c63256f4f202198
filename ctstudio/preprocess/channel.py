"""What can be learnt from a scan's projections before any method runs."""

from dataclasses import dataclass

import numpy as np

from ctstudio.core.scan import Scan
from ctstudio.preprocess import checks
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.object_support import measure_object_support
from ctstudio.preprocess.redundancy import RedundancyWeights
from ctstudio.preprocess.scatter import with_estimated_scatter

FEWEST_SATURATED = 10  # noise alone leaves only a few readings at the very largest count


class Channel:
    """Reads every view, so it is worth keeping while only the settings change."""

    def __init__(self, scan: Scan) -> None:
        self.redundancy = RedundancyWeights(scan.geometry)
        self.redundancy.require_enough()
        self.measurements = Measurements(with_estimated_scatter(scan))
        self.object_support = measure_object_support(self.measurements, self.redundancy)
        self.warnings = (*scan.warnings, *checks.check_scan(self.measurements, self.redundancy, self.object_support))
        self.notes = scan.notes
        if not scan.photons_per_count and self.measurements.photons_per_count != 1:
            photons = self.measurements.photons_per_count * scan.flat.max()
            self.notes += (f"The noise is that of about {photons:.2g} photons a ray in air.",)
        # The kernel from which the scatter was estimated; a scan's own estimate comes first.
        self.scatter_kernel = scan.corrections.scatter_kernel if self.measurements.scan.is_scatter_estimated else None
        if scan.corrections.scatter_kernel:
            source = "the calibration's kernel" if self.scatter_kernel else "the scan's own file, and not the kernel"
            self.notes += (f"Scatter is taken from {source}.",)


@dataclass(frozen=True)
class BadPixelCounts:
    """Readings of zero or less on live pixels, readings clipped at the largest count, and dead pixels."""

    zero: int
    saturated: int
    dead: int


def count_bad_pixels(scan: Scan) -> BadPixelCounts:
    dead, largest = scan.dead_pixels(), scan.signal.max()
    zero = sum(np.count_nonzero((view <= 0) & ~dead) for view in scan.signal)
    at_largest = sum(np.count_nonzero(view == largest) for view in scan.signal)
    is_clipped = at_largest >= FEWEST_SATURATED and all((view == np.rint(view)).all() for view in scan.signal)
    return BadPixelCounts(int(zero), int(at_largest) if is_clipped else 0, int(np.count_nonzero(dead)))
