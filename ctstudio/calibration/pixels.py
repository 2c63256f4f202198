"""Dead pixels, and the errors of gain that make rings. The latter are corrected in the flat field.

A fault stays on its pixel while the object turns. So each pixel is compared with its neighbours along
the row in several sectors of the scan, and what most sectors agree on is the detector's.
"""

from dataclasses import replace

import numpy as np
import scipy

from ctstudio.calibration.finding import Finding, calibration_of, fit_charts
from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Corrections, PixelMap, pack_gains
from ctstudio.core.readings import MEDIAN_OF_ABSOLUTE_NORMAL
from ctstudio.core.scan import Scan
from ctstudio.preprocess.measurements import Measurements, fill_in

SECTORS, FEWEST_VIEWS = 9, 36
STENCIL = np.array([1, -4, 6, -4, 1]) / 6  # a pixel less the cubic through its neighbours
FEWEST_COLUMNS, MEDIAN_COLUMNS, TREND_COLUMNS = 24, 7, 21
ROUNDS = 6
SMALLEST_ERROR, LARGEST_ERROR = 1e-3, 0.3  # of gain; beyond the latter, a pixel is not trusted at all
SIGNIFICANCE = 5.0  # standard errors
WIDESPREAD = 1.2  # standard errors, for the median pixel
BEND_SHARE, NOTABLE_ERROR = 0.5, 0.01
STUCK, ERRATIC = 0.1, 5.0  # a pixel's change from view to view, over its neighbours'
AXIS_PIXELS = 1.5  # a ring this small cannot be told from a wire


def measure_pixels(scan: Scan) -> Finding:
    """Find the dead pixels and the errors of gain. `scan` has no map of pixels and no tilt applied yet."""
    geometry = scan.geometry
    if geometry.views < FEWEST_VIEWS or geometry.columns < FEWEST_COLUMNS:
        raise InputError(
            f"needs {FEWEST_VIEWS} views of {FEWEST_COLUMNS} columns to find faulty pixels", field="geometry"
        )
    # So many photons that no floor under the counts comes into play.
    bare = replace(
        scan,
        beam=None,
        scatter=None,
        corrections=Corrections(),
        photons_per_count=scan.photons_per_count or 1e6 / scan.flat.max(),
    )
    measurements = Measurements(bare)
    profiles, fluctuation = _sector_means(measurements)
    around = scipy.ndimage.median_filter(fluctuation, (1, MEDIAN_COLUMNS), mode="mirror")
    dead = measurements.dead | (fluctuation < STUCK * around) | (fluctuation > ERRATIC * around + SMALLEST_ERROR)
    dead |= np.abs(np.median(profiles - _median(profiles), axis=0)) > LARGEST_ERROR + _steepness(profiles.mean(axis=0))
    for row in np.flatnonzero(dead.any(axis=1) & ~dead.all(axis=1)):
        fill_in(profiles[:, row], dead[row])

    errors, is_ambiguous = _gain_errors(
        profiles, np.abs(geometry.column_centres_mm.mean(axis=0)) / geometry.column_pitch_mm
    )
    errors[dead] = 0
    listed = tuple((int(row), int(column)) for row, column in np.argwhere(dead))
    summary = f"{len(listed):,} dead, stuck or erratic pixel(s) are left out. " if listed else "No pixel is dead. "
    corrected = f"{np.count_nonzero(errors):,} gain(s) are corrected, by up to {np.abs(np.expm1(errors)).max():.1%}."
    summary += corrected if errors.any() else "No error of gain stands out of the noise."
    warning = (
        f"{np.count_nonzero(is_ambiguous):,} more pixel(s) look off, but lie under an edge that stays in place, and "
        "were left alone. To judge them, set the object off centre, or use a scan of air."
    )
    return Finding(
        calibration=calibration_of(pixels=PixelMap(shape=dead.shape, dead=listed, packed_gains=pack_gains(-errors))),
        summary=summary,
        charts=_charts(profiles.mean(axis=0), errors, dead),
        warnings=[warning] if is_ambiguous.any() else [],
    )


def _sector_means(measurements: Measurements) -> tuple[Floats, Floats]:
    """``[sector, row, column]`` line integrals, and each pixel's mean change from one view to the next."""
    profiles, fluctuation = [], np.zeros(measurements.dead.shape)
    for sector in np.array_split(np.arange(measurements.geometry.views), SECTORS):
        total = np.zeros(measurements.dead.shape)
        for views in np.array_split(sector, 1 + sector.size // 8):
            integrals = measurements.line_integrals(views)
            total += integrals.sum(axis=0)
            fluctuation += np.abs(np.diff(integrals, axis=0)).sum(axis=0) / measurements.geometry.views
        profiles.append(total / sector.size)
    return np.array(profiles, np.float32), fluctuation


def _gain_errors(profiles: Floats, pixels_from_axis: Floats) -> tuple[Floats, Mask]:
    """What each pixel adds to a line integral, or zero where that is not certain; and which may be the object's."""
    found, standard_errors = _median_over_sectors(scipy.ndimage.correlate1d(profiles, STENCIL))
    standard_errors[:, :2] = standard_errors[:, -2:] = np.inf  # the stencil leaves the row
    # Where most pixels are off, so is the typical one; else only those count that stand far out of the noise.
    is_widespread = np.median(np.abs(found) / standard_errors) > WIDESPREAD
    usual = np.median(np.abs(found)) / MEDIAN_OF_ABSOLUTE_NORMAL / np.linalg.norm(STENCIL) if is_widespread else 0.0
    errors = found * (np.abs(found) > SIGNIFICANCE * standard_errors)
    for _ in range(ROUNDS):
        errors = _deconvolved(found, standard_errors, np.hypot(errors, usual) + 1e-7)
    if is_widespread:  # the stencil is blind to errors that several neighbours share
        corrected = profiles - errors
        wider, wider_standard_errors = _median_over_sectors(
            corrected - scipy.signal.savgol_filter(corrected, TREND_COLUMNS, 2)
        )
        errors += wider * usual**2 / (usual**2 + SECTORS * wider_standard_errors**2) * (np.abs(wider) < 3 * usual)
    is_sure = np.abs(errors) > np.maximum(SMALLEST_ERROR, 0 if is_widespread else SIGNIFICANCE * standard_errors)

    # An edge that stands still looks like a run of errors, but unlike them it leaves a bend in the mended profile.
    bends = scipy.ndimage.correlate1d(_median(profiles - errors), np.array([1.0, 0, 0, -2, 0, 0, 1]), mode="nearest")
    bends = np.median(bends, axis=0)
    sharp = np.abs(bends - scipy.ndimage.median_filter(bends, (1, 3 * MEDIAN_COLUMNS), mode="nearest"))
    is_clear = np.abs(errors) > BEND_SHARE * scipy.ndimage.maximum_filter1d(sharp, MEDIAN_COLUMNS)
    is_ambiguous = is_sure & ~is_clear & (np.abs(errors) > NOTABLE_ERROR)
    is_clear &= ~scipy.ndimage.maximum_filter1d(is_ambiguous, STENCIL.size) & (pixels_from_axis > AXIS_PIXELS)
    return errors * (is_sure & is_clear), is_ambiguous


def _median_over_sectors(departures: Floats) -> tuple[Floats, Floats]:
    """The median over the sectors, and its standard error."""
    found = np.median(departures, axis=0).astype(float)
    spread = np.median(np.abs(departures - found), axis=0) / MEDIAN_OF_ABSOLUTE_NORMAL
    spread = np.maximum(spread, scipy.ndimage.uniform_filter1d(spread, 2 * MEDIAN_COLUMNS))
    return found, np.maximum(1.25 * spread / np.sqrt(SECTORS), SMALLEST_ERROR / 10)


def _deconvolved(departures: Floats, standard_errors: Floats, sizes: Floats) -> Floats:
    """The likeliest errors, of about these `sizes`, whose stencils add up to `departures`."""
    count, reach = departures.size, STENCIL.size // 2
    stencils = scipy.sparse.diags_array(list(STENCIL), offsets=range(-reach, reach + 1), shape=(count, count))
    weighted = (
        scipy.sparse.diags_array(1 / standard_errors.ravel()) @ stencils @ scipy.sparse.diags_array(sizes.ravel())
    )
    normal = weighted.T @ weighted + scipy.sparse.eye_array(count)
    bands = np.array([np.pad(normal.diagonal(-below), (0, below)) for below in range(2 * reach + 1)])
    scaled = scipy.linalg.solveh_banded(bands, weighted.T @ (departures / standard_errors).ravel(), lower=True)
    return scaled.reshape(sizes.shape) * sizes


def _median(values: Floats) -> Floats:
    return scipy.ndimage.median_filter(values, (1,) * (values.ndim - 1) + (MEDIAN_COLUMNS,), mode="nearest")


def _steepness(profile: Floats) -> Floats:
    return MEDIAN_COLUMNS * np.abs(np.gradient(_median(profile), axis=-1))


def _charts(profiles: Floats, errors: Floats, dead: Mask) -> list[Chart]:
    row, columns = int(np.abs(errors).sum(axis=1).argmax()), np.arange(profiles.shape[1], dtype=float)
    axes = f"Column, in row {row}" if len(profiles) > 1 else "Column", "Mean line integral"
    charts = [*fit_charts(axes, columns, profiles[row], profiles[row] - errors[row])]
    marks = {
        "Dead": dead,
        "Gain corrected": (errors != 0)
        & (np.abs(errors) >= np.quantile(np.abs(errors), 1 - min(2000 / errors.size, 1))),
    }
    curves = [Curve(name, np.nonzero(mask)[1], np.nonzero(mask)[0], "points") for name, mask in marks.items()]
    if dead.any() or errors.any():
        charts.append(Chart("Column", "Row", curves, title="Where they are"))
    return charts
