"""Finding the panel's glare and lag and the tube's output from the rays in air, and mending the readings."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.core.corrections import Calibration, Corrections, Glare, Lag
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.recon.self_calibration.readings.air_fit import AirFit, fit_air
from ctstudio.recon.self_calibration.readings.air_rays import AirRays, BinnedReadings, find_air
from ctstudio.recon.self_calibration.readings.output import LEAST_SD, measured_output, with_output
from ctstudio.recon.self_calibration.readings.panel_prior import (
    DECAYS_VIEWS,
    GLARE,
    GLARE_WIDTHS,
    LAG,
    PanelTerms,
)

FEWEST_VIEWS, FEWEST_COLUMNS = 12, 48
SHAPE_ERROR = 0.1  # of a glare or a lag, for the part of its shape that no ray in air shows
TAIL_ERROR = 0.08  # of the glare: its far tail darkens all the air alike
FIRST_VIEWS = 24  # which show whether the panel started empty
DARKEST_SHARE, OVERDONE = 0.01, 1.15  # of the rays; what is taken from those over what they read
_PARTS = {"glare": (GLARE, "the air beside the object"), "lag": (LAG, "the air that the object's shadow has just left")}


@dataclass(frozen=True, eq=False)
class MeasuredPanel:
    """The glare and the lag that a scan's air shows, if any, and its binned readings with them and without."""

    glare: Glare | None
    lag: Lag | None
    fit: AirFit
    raw: BinnedReadings
    mended: BinnedReadings
    rays: AirRays

    def estimate(self, part: str) -> Estimate:
        """`part` is "glare" or "lag"."""
        terms, evidence = _PARTS[part]
        share = float(self.fit.panel.shares[terms].sum())
        sd = math.hypot(LEAST_SD, self.fit.panel.sd(terms), SHAPE_ERROR * share)
        return Estimate(
            name=part.capitalize(), value=100 * share, sd=100 * sd, unit="%", evidence=evidence, is_applied=share > 0
        )


def is_measurable(scan: Scan) -> bool:
    return scan.geometry.views >= FEWEST_VIEWS and scan.geometry.columns >= FEWEST_COLUMNS


def measure_panel(scan: Scan) -> MeasuredPanel:
    raw = BinnedReadings.of(scan)
    rays = find_air(raw)
    fit = fit_air(raw, rays)
    if not fit.panel.shares.any():
        return MeasuredPanel(None, None, fit, raw, raw, rays)
    # What is left after a first mend is small, and the air is then found better.
    starts_empty = _starts_empty(raw, fit.panel.shares)
    mended = raw.without(*_parts(raw, fit.panel.shares, starts_empty))
    fit = fit_air(mended, find_air(mended), fit.panel.shares, starts_empty=starts_empty)
    fit = replace(fit, panel=_within_readings(raw, fit.panel, starts_empty))
    glare, lag = _parts(raw, fit.panel.shares, starts_empty)
    mended = raw.without(glare, lag)
    return MeasuredPanel(glare, lag, fit, raw, mended, find_air(mended))


def with_panel_and_output(scan: Scan) -> Scan:
    """The scan without the glare and the lag that its air shows, and with each view's output."""
    if not is_measurable(scan):
        return scan
    found = measure_panel(scan)
    may_hold_scatter = scan.scatter is None and (found.fit.has_scatter or not scan.geometry.is_planar)
    output = measured_output(
        found.mended,
        found.rays,
        level_sd=math.hypot(found.fit.level_sd, TAIL_ERROR * found.glare.share if found.glare else 0.0),
        most_scatter=found.fit.most_scatter if may_hold_scatter else 0.0,
        has_faint_matter=found.fit.has_faint_matter,
    )
    mended = _with_panel(scan, found)
    is_copy = not np.may_share_memory(mended.signal, scan.signal)
    return with_output(mended, output, "the rays in air", owns_signal=is_copy)


def _parts(readings: BinnedReadings, shares: Floats, starts_empty: bool) -> tuple[Glare | None, Lag | None]:
    glare, lag = (tuple(np.round(shares[part], 6).tolist()) for part in (GLARE, LAG))
    widths_mm = tuple(float(f"{width_mm:.4g}") for width_mm in GLARE_WIDTHS * readings.side_mm)
    return (
        Glare(shares=glare, widths_mm=widths_mm) if any(glare) else None,
        Lag(shares=lag, decays_views=tuple(DECAYS_VIEWS.tolist()), starts_empty=starts_empty) if any(lag) else None,
    )


def _starts_empty(readings: BinnedReadings, shares: Floats) -> bool:
    """An empty panel reads low at first. The start is the one that leaves the first views the smoother."""
    first = replace(readings, signal=readings.signal[:FIRST_VIEWS], flat=readings.flat[:FIRST_VIEWS], scatter=None)
    views, misfits = np.arange(len(first.signal)), []
    for starts_empty in (True, False):
        mended = first.without(None, _parts(readings, shares, starts_empty)[1])
        rays = find_air(mended)
        series = rays.levels if rays.has_air.all() else mended.mean_logs
        misfits.append(np.var(series - np.polyval(np.polyfit(views, series, 1), views)))
    return bool(misfits[0] <= misfits[1])


def _within_readings(readings: BinnedReadings, panel: PanelTerms, starts_empty: bool) -> PanelTerms:
    """The terms, made smaller if they would take more from the darkest rays than those hold."""
    mended = readings.without(*_parts(readings, panel.shares, starts_empty))
    read, left = (
        scipy.ndimage.uniform_filter(one.signal[:, ::4], (5, 1, 5))[:, readings.is_lit[::4]].ravel()
        for one in (readings, mended)
    )
    if not read.size:
        return panel
    passed = left / np.maximum(np.abs(read), 1e-30)
    is_darkest = passed <= np.quantile(passed, DARKEST_SHARE)
    taken = 1 - left[is_darkest].sum() / max(np.abs(read[is_darkest]).sum(), 1e-30)
    if taken < OVERDONE:
        return panel
    shares = panel.shares / taken
    return PanelTerms(shares, panel.covariance + np.outer(panel.shares - shares, panel.shares - shares))


def _with_panel(scan: Scan, found: MeasuredPanel) -> Scan:
    glare, lag, estimates = found.glare, found.lag, [found.estimate(part) for part in _PARTS]
    if glare and _is_glare_calibrated_in(scan):  # then it is no unknown of this run
        note = f"The panel's glare of {estimates.pop(0).text} is left in, as it was when the calibration was measured."
        scan, glare = replace(scan, notes=(*scan.notes, note)), None
    # What is found beyond a calibration's own glare or lag is only the rest, and must not replace that.
    kept = Corrections(glare=None if scan.corrections.glare else glare, lag=None if scan.corrections.lag else lag)
    calibration = Calibration(corrections=kept) if kept.parts else None
    return scan.without_glare_and_lag(glare, lag).with_estimates(*estimates, calibration=calibration)


def _is_glare_calibrated_in(scan: Scan) -> bool:
    """Whether the scan's calibration was measured with the glare left in, and so allows for it."""
    own = scan.corrections
    curve = own.density_curve
    is_measured = (
        (scan.beam and scan.beam.calibration) or own.water_curve or own.scatter_kernel or (curve and curve.method)
    )
    return bool(is_measured) and not own.glare
