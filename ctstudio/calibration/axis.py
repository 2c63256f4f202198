"""The centre of rotation: where the rotation axis falls on the detector, from rays that were measured twice.

Bands of rows each give an offset, and the offsets' slope along the axis is the detector's tilt.
"""

import math
from dataclasses import replace

import numpy as np

from ctstudio.calibration.finding import Finding, calibration_of, fit_charts
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import LARGEST_TILT_DEG, Alignment, Corrections
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.preprocess.axis_bands import Bands, fit_line
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.opposite_rays import LEAST_ERROR_PIXELS, SCATTER_BIAS, AxisShift, OppositeRays
from ctstudio.preprocess.scatter import with_estimated_scatter
from ctstudio.recon.quick_slice import quick_slice

MOST_ROWS, MOST_VIEWS = 56, 720
SEARCH_SHARE = 0.2  # of the detector's width, to each side
NOTABLE_ERROR_PIXELS = 0.2
SMALLEST_TILT_PIXELS = 0.1  # at the detector's corner
ROUNDS = 3


def measure_axis(scan: Scan) -> Finding:
    """Measure the centre of rotation and the detector's tilt. `scan` has no alignment applied yet."""
    binned, geometry = _binned(scan), scan.geometry
    pitch_mm, stated_mm = geometry.column_pitch_mm, float(geometry.column_offset_mm.mean())
    bands = Bands(binned)
    shifts, mismatches = max(bands, key=lambda band: band.contrast).search(SEARCH_SHARE)
    if not mismatches.min() < math.inf:
        raise InputError(
            "no ray was measured from both sides, so the axis cannot be found", field="geometry.angles_deg"
        )
    start, reach, tilt_deg = float(shifts[mismatches.argmin()]), 2 * float(shifts[1] - shifts[0]) + 2, 0.0
    can_tilt = len(bands) >= 3 and not geometry.is_helical

    alignment = Alignment(stated_offset_mm=stated_mm, offset_mm=stated_mm)
    for round_number in range(ROUNDS):
        found = [
            (v, one) for v, band in zip(bands.heights_mm, bands, strict=True) if (one := _shift(band, start, reach))
        ]
        if not found:
            raise InputError(
                "opposite rays agree at no offset; check the angles, their direction, the distances and the air scan",
                field="geometry",
            )
        places_mm, pixels, standard_errors = np.array([(v, one.pixels, one.standard_error) for v, one in found]).T
        # As the first round would have seen them, for the chart and the fit.
        pixels += (alignment.offset_mm - stated_mm - places_mm * math.tan(math.radians(tilt_deg))) / pitch_mm
        (shift, slope), (shift_error, slope_error) = fit_line(
            places_mm, pixels, standard_errors, can_tilt and len(found) >= 3
        )
        tilt_deg = float(np.clip(-math.degrees(math.atan(slope * pitch_mm)), -LARGEST_TILT_DEG, LARGEST_TILT_DEG))
        corner_pixels = abs(slope) * max(np.abs(geometry.column_edges_mm).max(), np.abs(geometry.row_edges_mm).max())
        if abs(slope) < 3 * slope_error or corner_pixels < SMALLEST_TILT_PIXELS:
            tilt_deg, (shift, slope), (shift_error, _) = 0.0, *fit_line(places_mm, pixels, standard_errors, False)
        alignment = replace(alignment, offset_mm=stated_mm + float(shift) * pitch_mm, tilt_deg=tilt_deg)
        if not tilt_deg or round_number == ROUNDS - 1:
            break
        bands, start, reach = Bands(binned.with_corrections(Corrections(alignment=alignment))), 0.0, 2.0

    shift_error = max(shift_error, LEAST_ERROR_PIXELS)
    tilt_error_deg = math.degrees(slope_error * pitch_mm)
    tilt = (
        f"The detector is tilted by {tilt_deg:+.3f} ± {tilt_error_deg:.3f}°."
        if tilt_deg
        else f"No tilt is seen, to ± {tilt_error_deg:.2f}°."
    )
    if not math.isfinite(slope_error):
        tilt = "A tilt needs a circular scan with the object in several rows."
    summary = (
        f"The column offset is {alignment.offset_mm:z.3f} mm: {shift:+z.2f} ± {shift_error:.2f} pixels from the stated "
        f"{stated_mm:z.3f} mm. {tilt}"
    )
    axes = (
        "Height of the slice (mm)" if geometry.is_helical else "Height on the detector (mm)",
        "Shift of the axis (pixels)",
    )
    known = np.isfinite(mismatches)
    search = Chart(
        axes[1], "Mismatch of opposite rays", [Curve("Mismatch", shifts[known], mismatches[known])], title="Search"
    )
    warnings = []
    if shift_error > NOTABLE_ERROR_PIXELS:
        warnings.append("The offset is uncertain. Scan a full turn of an object with sharp edges near the axis.")
    figures = [Estimate(name="Column offset", value=alignment.offset_mm, sd=shift_error * pitch_mm, unit="mm")]
    if math.isfinite(slope_error):
        figures.append(Estimate(name="Tilt of the detector", value=tilt_deg, sd=tilt_error_deg, unit="°"))
    return Finding(
        calibration=calibration_of(alignment=alignment),
        summary=summary,
        charts=[*fit_charts(axes, places_mm, pixels, shift + slope * places_mm), search],
        figures=figures,
        warnings=warnings,
        image=quick_slice(binned.with_corrections(Corrections(alignment=alignment))),
    )


def _shift(band: OppositeRays, start: float, reach: float) -> AxisShift | None:
    """The shift that a band's edges give. If they leave it uncertain, the whole signal is tried too."""
    if (rough := band.rough_shift(start, reach)) is None:
        return None
    by_edges = band.shift_by_edges(band.rough_edge_shift(rough))
    if by_edges and by_edges.standard_error < NOTABLE_ERROR_PIXELS / 2:
        return by_edges
    by_signal = band.shift_by_signal(rough)
    if by_signal and band.is_half_fan(rough):
        by_signal = replace(by_signal, standard_error=SCATTER_BIAS * band.geometry.columns)
    return min(filter(None, [by_edges, by_signal]), key=lambda one: one.standard_error, default=None)


def _binned(scan: Scan) -> Scan:
    """Reduce the scan to so few rows and views that a tilt can be applied to it again and again."""
    geometry, size = scan.geometry, math.ceil(scan.geometry.rows / MOST_ROWS)
    binning = Binning(
        views=np.arange(0, geometry.views, 1 if geometry.is_helical else math.ceil(geometry.views / MOST_VIEWS)),
        rows=range(0, geometry.rows // size * size, size),
        columns=range(geometry.columns),
    )
    return binning.scan(
        replace(
            with_estimated_scatter(scan),
            beam=None,
            corrections=Corrections(),
            photons_per_count=1e4 / min(float(scan.flat.max()), 1e4),
        )
    )
