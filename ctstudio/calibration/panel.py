"""Measuring a panel's glare or its lag, from the air beside any object."""

import numpy as np
import scipy

from ctstudio.calibration.finding import Finding, calibration_of, fit_charts
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError
from ctstudio.core.scan import Scan
from ctstudio.recon.self_calibration.readings.panel import MeasuredPanel, is_measurable, measure_panel

FARTHEST = 40  # bins or views from the shadow, that the chart shows
_ADVICE = {"glare": "with air on both sides", "lag": "far off centre"}


def panel_finding(scan: Scan, part: str) -> Finding:
    """`part` is "glare" or "lag". Both are fitted, since one could pass for the other."""
    found = measure_panel(scan) if is_measurable(scan) else None
    if found is None or getattr(found, part) is None or not found.rays.has_air.any():
        raise InputError(f"the rays in air show none; if there is any, scan a dense object {_ADVICE[part]}", field=part)
    is_air, (row_mm, column_mm) = found.rays.is_air, found.raw.pitches_mm
    if part == "glare":
        label, step = "Distance from the shadow (mm)", column_mm
        distances = np.array([scipy.ndimage.distance_transform_edt(view, (row_mm / column_mm, 1)) for view in is_air])
    else:
        label, step = "Views since the shadow left", 1.0
        views = np.arange(len(is_air))[:, None, None]
        distances = views - np.maximum.accumulate(np.where(is_air, -FARTHEST, views), axis=0)
    places, read, left = _means_by_place(found, np.minimum(np.rint(distances), FARTHEST).astype(int))
    estimate = found.estimate(part)
    return Finding(
        calibration=calibration_of(**{part: getattr(found, part)}),
        summary=f"{estimate.name}: {estimate.text} of the signal, from {estimate.evidence}.",
        charts=fit_charts((label, "Air, less its level (%)"), places * step, 100 * read, 100 * (read - left)),
        figures=[estimate],
    )


def _means_by_place(found: MeasuredPanel, places: Indices) -> tuple[Indices, Floats, Floats]:
    """The places that air has, and the mean logarithm at each: as it was read, and without glare and lag."""
    is_air, levels = found.rays.is_air, found.rays.levels[:, None, None]
    counts = np.bincount(places[is_air])
    used = np.flatnonzero(counts)
    read, left = (
        np.bincount(places[is_air], (readings.logs - levels)[is_air])[used] / counts[used]
        for readings in (found.raw, found.mended)
    )
    return used, read, left
