"""Stuck and erratic pixels, which are left out, and the pixels' gains, which would make rings."""

from typing import Any

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.free_memory import require_memory
from ctstudio.core.corrections import Calibration, Corrections, PixelMap, pack_gains
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.preprocess.faulty_pixels import stuck_or_erratic_pixels
from ctstudio.preprocess.pixel_gains import FEWEST_COLUMNS, FEWEST_VIEWS, gain_errors

SMALLEST_SPREAD = 2.5e-3  # the noise of a good air scan leaves less


def without_stuck_pixels(scan: Scan) -> Scan:
    """The scan with its stuck and erratic pixels marked as dead."""
    if not _is_large_enough(scan):
        return scan
    faulty = stuck_or_erratic_pixels(scan) & ~scan.dead_pixels()
    estimate = Estimate(
        name="Stuck or erratic pixels",
        value=int(faulty.sum()),
        unit="pixels",
        evidence="how each changes from view to view",
        is_applied=bool(faulty.any()),
    )
    if not faulty.any():
        return scan.with_estimates(estimate)
    calibration = _calibration(scan, faulty, np.zeros(faulty.shape))
    return scan.with_estimates(estimate, calibration=calibration, flat=scan.flat * ~faulty)


def with_even_gains(scan: Scan) -> Scan:
    """The scan with each pixel's readings divided by how its gain has moved since the air scan."""
    if not _is_large_enough(scan):
        return scan
    found = gain_errors(scan, scan.dead_pixels(), SMALLEST_SPREAD)
    singles = int(np.count_nonzero((found.singles != 0) | found.untrusted))
    evidence = "stripes that stay through all views"
    estimates = [
        Estimate(
            name="Spread of the pixels' gains",
            value=100 * found.spread,
            sd=100 * found.spread_error or None,
            unit="%",
            evidence=evidence,
            is_applied=found.spread >= SMALLEST_SPREAD,
        )
    ]
    if singles:
        estimates.append(Estimate(name="Pixels with a wrong gain", value=singles, unit="pixels", evidence=evidence))
    mended: dict[str, Any] = {"flat": scan.flat * ~found.untrusted} if found.untrusted.any() else {}
    if found.errors.any():  # in the readings and not in the flat field, because scatter has the same gain
        require_memory(scan.signal.nbytes, what="a mended copy of the readings", cure="bin the detector")
        mended["signal"] = scan.signal * np.exp(found.errors, dtype=np.float32)
    calibration = _calibration(scan, found.untrusted, -found.errors) if mended else None
    return scan.with_estimates(*estimates, calibration=calibration, **mended)


def _is_large_enough(scan: Scan) -> bool:
    return scan.geometry.views >= FEWEST_VIEWS and scan.geometry.columns >= FEWEST_COLUMNS


def _calibration(scan: Scan, dead: Mask, log_gains: Floats) -> Calibration | None:
    """The map of the whole detector, with what was known of it. There is none if the pixels are not the detector's."""
    own, estimated = scan.corrections, scan.estimated_calibration
    shaded = np.reshape(scan.shaded_pixels, (2, 2))
    dead, log_gains = np.pad(dead, shaded), np.pad(log_gains, shaded)
    known = (estimated and estimated.corrections.pixels) or own.pixels
    if (own.alignment and own.alignment.tilt_deg) or (known and known.shape != dead.shape):
        return None  # they were resampled, or binned
    if known:
        gains = known.gains()
        dead, log_gains = dead | (gains == 0), log_gains + np.log(np.where(gains > 0, gains, 1))
    listed = tuple((int(row), int(column)) for row, column in np.argwhere(dead))
    pixels = PixelMap(shape=dead.shape, dead=listed, packed_gains=pack_gains(log_gains))
    return Calibration(corrections=Corrections(pixels=pixels))
