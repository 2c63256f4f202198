"""The part of self-calibration that needs no image: the detector, the tube's output and the axis."""

from collections.abc import Callable, Generator

from ctstudio.core.scan import Scan
from ctstudio.recon.self_calibration.panel import with_panel_and_output

# In the order in which they run. Each returns the scan with its estimates, and copies only the arrays that it mends.
MENDS: tuple[Callable[[Scan], Scan], ...] = (
    # Single readings, and the blades.
    # The panel's spread in time and space, and the tube's output.
    with_panel_and_output,
    # The pixels' gains, and the axis.
)


def mended_readings(scan: Scan) -> Generator[float, None, Scan]:
    """Yield the share done, and return the scan as its readings show it to be."""
    for done, mend in enumerate(MENDS):
        yield done / len(MENDS)
        scan = mend(scan)
    return scan
