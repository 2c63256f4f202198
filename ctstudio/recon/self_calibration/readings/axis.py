"""The centre and the direction of rotation, from opposite rays. They change only if the rays plainly ask for it."""

import math
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.corrections import Alignment, Calibration, Corrections
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.preprocess.axis_bands import BACKWARDS, CLEARLY_BETTER, Bands, fit_line
from ctstudio.preprocess.opposite_rays import FEWEST_COLUMNS, SCATTER_BIAS, WORST_MISMATCH, AxisShift, OppositeRays

JUDGED_VIEWS, FEWEST_VIEWS = 40, 24
SMALLEST_SHIFT_PIXELS = 0.25  # a smaller one hardly blurs
SAMPLING_ERROR_PIXELS = 0.03  # sharp edges fall unevenly on the pixels, in every view alike
SIGNIFICANCE = 4.0  # standard errors
NEAR_PIXELS = 3.0
BINNING, FEWEST_BINS = 3, 100
SHADING_ERROR_PIXELS = 0.2  # of the whole signal's match, where the two sides see the same scatter
FAR_BETTER, DOUBTFUL = 0.25, 0.9  # ratios of mismatches
RATIO_NOISE = 1.25  # of the logarithm of such a ratio, for one block of rays
SMALLEST_MISMATCH = 1e-3  # of edges; a round object in the middle gives less in either direction
UNSEEN = "No edges meet in opposite rays, so the axis and the direction of rotation are taken as stated."


def with_true_axis(scan: Scan) -> Scan:
    """The scan with the column offset and the direction of rotation that its opposite rays show."""
    geometry = scan.geometry
    if geometry.views < FEWEST_VIEWS or geometry.columns < 2 * FEWEST_COLUMNS:
        return scan
    bands = Bands(scan, JUDGED_VIEWS)
    if shift := _confirmation(bands):
        return _with_shift(scan, shift)
    is_reversed, shift = _measured(bands)
    step = 1
    # On fine pixels, soft edges drown in the noise.
    while shift is None and geometry.columns // (step := step * BINNING) >= FEWEST_BINS:
        is_reversed, binned = _measured(Bands(scan, JUDGED_VIEWS, step))
        shift = binned and AxisShift(
            binned.pixels * step, math.hypot(binned.standard_error, SAMPLING_ERROR_PIXELS) * step
        )
    if shift is None:
        return _without_edges(scan, _clearest(bands))
    return _with_shift(_reversed(scan) if is_reversed else scan, shift)


def _measured(bands: Bands) -> tuple[bool, AxisShift | None]:
    """Whether the rotation is reversed, and the shift at which the edges then meet."""
    stated, clearest = list(bands), _clearest(bands)
    start = _start(clearest)
    if not clearest.geometry.is_parallel:
        turned, turned_start = [band.reversed() for band in stated], _start(clearest.reversed())
        is_reversed = all(_is_better(turned, turned_start, stated, shift) for shift in (start, turned_start))
        if is_reversed and (shift := _agreed_shift(turned, bands.heights_mm, turned_start)):
            return True, shift
    return False, _agreed_shift(stated, bands.heights_mm, start)


def _clearest(bands: Bands) -> OppositeRays:
    """The central band, unless it shows little of the object."""
    richest = max(bands, key=lambda band: band.contrast)
    return bands.central if bands.central.contrast > richest.contrast / 2 else richest


def _confirmation(bands: Bands) -> AxisShift | None:
    """The small shift that is left, if a first look at one sinogram shows the geometry to be right."""
    rays = bands.central
    shift = rays.shift_by_edges(0.0, SMALLEST_SHIFT_PIXELS)
    if shift is None or (len(bands) > 1 and abs(shift.pixels) + 2 * shift.standard_error > SMALLEST_SHIFT_PIXELS):
        return None
    mismatch = rays.edge_mismatch(0.0)
    if mismatch > FAR_BETTER and rays.mismatch(0.0) > min(map(rays.mismatch, (-NEAR_PIXELS, NEAR_PIXELS))):
        return None  # a few edges meet by chance
    is_doubtful = not rays.geometry.is_parallel and _beats(rays.reversed().edge_mismatch(0.0), mismatch, DOUBTFUL)
    return None if is_doubtful else shift


def _best_match(rays: OppositeRays) -> float | None:
    """The shift at which the whole signal agrees best, wherever on the detector that puts the axis."""
    shifts, mismatches = rays.search()
    return rays.rough_shift(float(shifts[mismatches.argmin()]), float(shifts[1] - shifts[0]) + 1)


def _start(rays: OppositeRays) -> float:
    """Roughly where the edges meet best: near the stated axis, or near the best match of the whole signal."""
    return rays.rough_edge_shift(0.0, _best_match(rays) or 0.0)


def _agreed_shift(bands: list[OppositeRays], heights_mm: Floats, start: float) -> AxisShift | None:
    """The shift in the plane of the source that the bands' edges agree on."""
    shifts = [rays.shift_by_edges(start) for rays in bands]
    found = [(v_mm, one.pixels, one.standard_error) for v_mm, one in zip(heights_mm, shifts, strict=True) if one]
    if not found:
        return None
    heights_mm, pixels, errors = np.transpose(found)
    # A tilted detector gives each band another shift.
    has_slope = len(found) >= 3 and heights_mm.min() < 0 < heights_mm.max()
    (shift, _), (error, _) = fit_line(heights_mm, pixels, errors, has_slope)
    return AxisShift(float(shift), float(error))


def _without_edges(scan: Scan, rays: OppositeRays) -> Scan:
    """Go by the whole signal. In a half fan, scatter can feign any shift of that, so there it only draws a warning."""
    geometry, best = scan.geometry, _best_match(rays)
    if best is not None and not rays.is_half_fan(best) and (shift := rays.shift_by_signal(best)):
        # Noise makes shallow minima of its own, which the standard error knows nothing of.
        return _with_shift(scan, AxisShift(shift.pixels, math.hypot(2 * shift.standard_error, SHADING_ERROR_PIXELS)))
    is_far = best is not None and abs(best) > 2 * SCATTER_BIAS * geometry.columns
    if best is not None and is_far and _beats(rays.mismatch(best), rays.mismatch(0.0), FAR_BETTER):
        offset_mm = _stated_mm(scan) + best * geometry.column_pitch_mm
        warning = (
            f"Opposite rays agree far better with a column offset near {offset_mm:z.3g} mm. "
            "They show no edge to confirm it, so the stated offset is kept; check 'column_offset_mm'."
        )
        return scan.with_estimates(warning=warning)
    return replace(scan, notes=(*scan.notes, UNSEEN))


def _stated_mm(scan: Scan) -> float:
    """The mean column offset as the user knows it: that of the whole detector."""
    before, after = scan.shaded_pixels[2:]
    return float(scan.geometry.column_offset_mm.mean()) + (after - before) * scan.geometry.column_pitch_mm / 2


def _is_better(ones: list[OppositeRays], shift: float, others: list[OppositeRays], other_shift: float) -> bool:
    """Whether the edges of most bands meet better in the first way than in the second, by more than noise explains."""
    pairs, samples = [], 0.0
    for one, other in zip(ones, others, strict=True):
        if min(pair := (one.edge_mismatch(shift), other.edge_mismatch(other_shift))) < WORST_MISMATCH:
            pairs.append(pair)
            samples += min(one.edge_samples(shift), other.edge_samples(other_shift))
    ratio = min(CLEARLY_BETTER, math.exp(-SIGNIFICANCE * RATIO_NOISE / math.sqrt(max(samples, 1))))
    wins, losses = (sum(_beats(pair[at], pair[1 - at], ratio) for pair in pairs) for at in (0, 1))
    return 2 * wins > len(pairs) and not losses


def _beats(mismatch: float, other: float, ratio: float) -> bool:
    return mismatch + SMALLEST_MISMATCH < ratio * other < math.inf


def _reversed(scan: Scan) -> Scan:
    angles_deg = scan.geometry.angles_deg
    estimate = Estimate(name="Direction of rotation", value=-1, unit="× the stated", evidence="opposite rays")
    warning = (
        "The stated direction of rotation does not fit the data, and was reversed from the first view's angle on. "
        "A mirrored detector looks the same, so check the image's left and right; then set 'reverse_rotation' or "
        "'flip_columns'."
    )
    scan = replace(scan, warnings=tuple(text for text in scan.warnings if text != BACKWARDS))
    geometry = replace(scan.geometry, angles_deg=2 * angles_deg[0] - angles_deg)
    return scan.with_estimates(estimate, warning=warning, geometry=geometry)


def _with_shift(scan: Scan, shift: AxisShift) -> Scan:
    geometry, pitch_mm = scan.geometry, scan.geometry.column_pitch_mm
    error = math.hypot(shift.standard_error, SAMPLING_ERROR_PIXELS)
    is_wrong = abs(shift.pixels) > max(SMALLEST_SHIFT_PIXELS, SIGNIFICANCE * error)
    stated_mm = _stated_mm(scan)
    offset_mm = stated_mm + shift.pixels * pitch_mm
    estimate = Estimate(
        name="Column offset",
        value=offset_mm,
        sd=error * pitch_mm,
        unit="mm",
        evidence="opposite rays",
        is_applied=is_wrong,
    )
    if not is_wrong:
        return scan.with_estimates(estimate)
    known = scan.corrections.alignment or Alignment(stated_offset_mm=stated_mm, offset_mm=stated_mm)
    alignment = replace(known, offset_mm=known.offset_mm + shift.pixels * pitch_mm)
    warning = (
        f"The rotation axis is {abs(shift.pixels):.2f} pixels from where it was stated. The column offset is moved "
        f"by {offset_mm - stated_mm:+.4g} mm; add that to 'column_offset_mm', or calibrate the axis."
    )
    if abs(shift.pixels) > NEAR_PIXELS and math.isclose(stated_mm * geometry.magnification, offset_mm, rel_tol=0.02):
        warning += " The stated offset fits the isocentre, but it must be given at the detector."
    if error > SMALLEST_SHIFT_PIXELS:
        warning += f" The new one is uncertain by {error:.1f} pixels, so the image may still be wrong."
    return scan.with_estimates(
        estimate,
        calibration=Calibration(corrections=Corrections(alignment=alignment)),
        warning=warning,
        geometry=replace(geometry, column_offset_mm=geometry.column_offset_mm + shift.pixels * pitch_mm),
    )
