"""Dead pixels, and the errors of gain that make rings. The latter are corrected in the flat field."""

import numpy as np

from ctstudio.calibration.finding import Finding, calibration_of, fit_charts
from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import PixelMap, pack_gains
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.preprocess.faulty_pixels import stuck_or_erratic_pixels
from ctstudio.preprocess.pixel_gains import FEWEST_COLUMNS, FEWEST_VIEWS, gain_errors


def measure_pixels(scan: Scan) -> Finding:
    """Find the dead pixels and the errors of gain. `scan` has no map of pixels and no tilt applied yet."""
    geometry = scan.geometry
    if geometry.views < FEWEST_VIEWS or geometry.columns < FEWEST_COLUMNS:
        raise InputError(
            f"needs {FEWEST_VIEWS} views of {FEWEST_COLUMNS} columns to find faulty pixels", field="geometry"
        )
    dead = scan.dead_pixels() | stuck_or_erratic_pixels(scan)
    found = gain_errors(scan, dead)
    dead, errors, is_ambiguous = dead | found.untrusted, found.errors, found.ambiguous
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
        charts=_charts(found.profile, errors, dead),
        figures=[
            Estimate(name="Pixels left out", value=len(listed)),
            Estimate(name="Gains corrected", value=int(np.count_nonzero(errors))),
            Estimate(name="Largest correction", value=100 * np.abs(np.expm1(errors)).max(), unit="%"),
        ],
        warnings=[warning] if is_ambiguous.any() else [],
    )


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
