"""What can be learnt from a scan's projections before any method runs."""

from dataclasses import dataclass

import numpy as np

from ctstudio.data.scan import Scan
from ctstudio.reconstruction import cautions
from ctstudio.reconstruction.rays.coverage import Coverage
from ctstudio.reconstruction.rays.extent import measure_extent
from ctstudio.reconstruction.rays.measurements import Measurements
from ctstudio.reconstruction.rays.scatter import with_estimated_scatter

FEWEST_SATURATED = 10  # noise alone leaves only a few readings at the very largest count


class Inspection:
    """Reads every view, so it is worth keeping while only the settings change."""

    def __init__(self, scan: Scan) -> None:
        self.coverage = Coverage(scan.geometry)
        self.coverage.require_enough()
        self.measurements = Measurements(with_estimated_scatter(scan))
        self.extent = measure_extent(self.measurements, self.coverage)
        self.warnings = (*scan.warnings, *cautions.about_scan(self.measurements, self.coverage, self.extent))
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
class Census:
    """Readings of zero or less on live pixels, readings clipped at the largest count, and dead pixels."""

    zero: int
    saturated: int
    dead: int


def take_census(scan: Scan) -> Census:
    dead, largest = scan.dead_pixels(), scan.signal.max()
    zero = sum(np.count_nonzero((view <= 0) & ~dead) for view in scan.signal)
    at_largest = sum(np.count_nonzero(view == largest) for view in scan.signal)
    is_clipped = at_largest >= FEWEST_SATURATED and all((view == np.rint(view)).all() for view in scan.signal)
    return Census(int(zero), int(at_largest) if is_clipped else 0, int(np.count_nonzero(dead)))
