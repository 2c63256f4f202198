"""The mends of the readings, in their order."""

from collections.abc import Callable, Generator

from ctstudio.core.scan import Scan
from ctstudio.recon.self_calibration.readings.axis import with_true_axis
from ctstudio.recon.self_calibration.readings.blades import within_blades
from ctstudio.recon.self_calibration.readings.panel import with_panel_and_output
from ctstudio.recon.self_calibration.readings.pixels import with_even_gains, without_stuck_pixels
from ctstudio.recon.self_calibration.readings.zingers import without_zingers

# In the order in which they run. Each returns the scan with its estimates, and copies only the arrays that it mends.
MENDS: tuple[Callable[[Scan], Scan], ...] = (
    within_blades,
    without_zingers,
    without_stuck_pixels,
    with_true_axis,  # from edges alone, which none of the later flaws moves
    with_even_gains,  # needs the axis, to know a round object's edges
    with_panel_and_output,
)


def mended_readings(scan: Scan) -> Generator[float, None, Scan]:
    """Yield the share done, and return the scan as its readings show it to be."""
    for done, mend in enumerate(MENDS):
        yield done / len(MENDS)
        scan = mend(scan)
    return scan
