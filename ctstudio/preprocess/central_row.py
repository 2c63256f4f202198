"""Which of two rows lies in the plane of the source. Only there do opposite rays take the very same path."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.core.scan import Scan
from ctstudio.preprocess.axis_bands import NEAR_PIXELS, rays_of_rows

FEWEST_ROWS_APART, BAND_SHARE = 3, 0.05  # the latter of that distance, to each side of a row
CLEARLY_LOWER, WORST_CENTRAL_MISMATCH = 0.6, 0.3


def with_central_row_chosen(scan: Scan, other_shift_mm: float) -> Scan:
    """Return the scan with its row offset as it is, or shifted by so much, as its opposite rays show; or warn."""
    geometry = scan.geometry
    apart = other_shift_mm / geometry.row_pitch_mm
    if abs(apart) < FEWEST_ROWS_APART:
        return scan
    own_row = (geometry.rows - 1) / 2 - float(geometry.row_offset_mm.mean()) / geometry.row_pitch_mm
    reach = int(BAND_SHARE * abs(apart))
    # A row of an object that is the same at all heights agrees with itself too, so the rows at both sides must not.
    before, own, other, after = (_mismatch(scan, round(own_row - step * apart), reach) for step in range(-1, 3))
    if _is_central(own, before, other):
        return replace(scan, notes=(*scan.notes, "Opposite rays confirm the row of the optical axis."))
    if _is_central(other, own, after):
        moved = replace(geometry, row_offset_mm=geometry.row_offset_mm + other_shift_mm)
        note = "Opposite rays show that the optical axis is counted from the other end of the rows, so it is taken so."
        return replace(scan, geometry=moved, grid=moved.default_grid(), notes=(*scan.notes, note))
    warning = (
        "No source settles from which end the row of the optical axis is counted, and these projections do not show "
        f"it. If it is the other end, 'row_offset_mm' is {other_shift_mm:+.4g} mm off, which shifts and blurs slices."
    )
    return replace(scan, warnings=(*scan.warnings, warning))


def _mismatch(scan: Scan, row: int, reach: int) -> float:
    """Return how badly the edges of opposite rays meet about a row. It is NaN where that is not known."""
    if not reach <= row < scan.geometry.rows - reach:
        return math.nan
    least = min(map(rays_of_rows(scan, np.arange(row - reach, row + reach + 1)).edge_mismatch, NEAR_PIXELS))
    return least if math.isfinite(least) else math.nan


def _is_central(mismatch: float, *beside: float) -> bool:
    return mismatch < WORST_CENTRAL_MISMATCH and all(mismatch < CLEARLY_LOWER * one for one in beside)
