"""The curve from CT number to density, through tissues, measured inserts or a planning system's table."""

from collections.abc import Sequence

import numpy as np
import scipy

from ctstudio.calibration.finding import Finding, calibration_of, fit_charts, rms_miss
from ctstudio.common.arrays import Floats
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import CURVE_QUANTITIES, DensityCurve
from ctstudio.core.density_table import AIR_IS_BELOW_HU, VACUUM_HU, DensityTable
from ctstudio.core.estimate import Estimate
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, quantity_label, quantity_name
from ctstudio.physics.fit import piecewise_linear_basis, quantity_values
from ctstudio.physics.knees import fit_attenuation
from ctstudio.physics.material import Material, hounsfield

WATER_IS_ABOVE_HU, WATER_REACH = -100.0, 0.2
SAME_HU = 15.0  # points this near each other are merged, or noise between them would become a cliff
NOTABLE_MISS = 0.03


def curve_from_tissues(materials: Sequence[Material]) -> Finding:
    """Fit the curve to tissues by least squares, with the knees that Polyquant would take against attenuation."""
    fit = fit_attenuation(materials, "attenuation", energy_kev=DEFAULT_ENERGY_KEV)
    at_points, at_corners = (piecewise_linear_basis(values, fit.knees) for values in (fit.values, fit.corners))
    known = {quantity: quantity_values(fit.materials, quantity, None) for quantity in CURVE_QUANTITIES}
    columns = {
        quantity: tuple(np.maximum.accumulate(at_corners @ np.linalg.lstsq(at_points, values, rcond=None)[0]).tolist())
        for quantity, values in known.items()
    }
    hu = tuple(hounsfield(fit.corners, DEFAULT_ENERGY_KEV).tolist())
    table = DensityTable(name=f"the curve through {len(materials)} material(s)", hu=hu, columns=columns)
    names = [one.name for one in materials]
    return _finding(DensityCurve(table=table), hounsfield(fit.values, DEFAULT_ENERGY_KEV), known, names)


def curve_from_points(points: DensityTable, method: str = "") -> Finding:
    """Fit the nearest curve that never falls. Quantities that some point lacks are left out."""
    order = np.argsort(points.hu)
    hu, names = np.array(points.hu)[order], [points.materials[at] for at in order] if points.materials else []
    known = {name: np.array(points.columns[name])[order] for name in CURVE_QUANTITIES if points.has(name)}
    groups = np.cumsum(np.diff(hu, prepend=-np.inf) > SAME_HU) - 1
    if not known or groups[-1] < 1:
        raise InputError(
            "needs two or more distinct CT numbers, each with a density of the same kind", file=points.name
        )
    counts = np.bincount(groups)
    corners = np.bincount(groups, hu) / counts
    start = [VACUUM_HU] if corners[0] > AIR_IS_BELOW_HU else []
    columns = {
        name: (
            *[0.0] * len(start),
            *scipy.optimize.isotonic_regression(np.bincount(groups, values) / counts, weights=counts).x.tolist(),
        )
        for name, values in known.items()
    }
    for name, column in columns.items() if corners[-1] > WATER_IS_ABOVE_HU else ():
        if abs((water := np.interp(0, (*start, *corners), column)) - 1) > WATER_REACH:
            raise InputError(
                f"gives 0 HU a {quantity_name(name).lower()} of {water:.3g}, where water has 1; "
                "are these CT numbers, and densities relative to water or in g/cm³?",
                file=points.name,
            )
    table = DensityTable(name=points.name, hu=(*start, *corners.tolist()), columns=columns)
    return _finding(DensityCurve(table=table, method=method), hu, known, names)


def density_chart(table: DensityTable) -> Chart:
    curves = [Curve(quantity_name(name), table.hu, column, "joined") for name, column in table.columns.items()]
    return Chart("CT number (HU)", "Density, or stopping power", curves, title="All quantities")


def _finding(curve: DensityCurve, hu: Floats, known: dict[str, Floats], names: Sequence[str]) -> Finding:
    table, (quantity, values) = curve.table, next(iter(known.items()))
    line = np.array(table.hu), np.array(table.columns[quantity])
    fitted = np.interp(hu, *line)
    misses = np.abs(fitted - values)
    worst = int(misses.argmax())
    miss = f"{names[worst] if names else f'the point at {hu[worst]:.0f} HU'} by {misses[worst]:.3f}"
    summary = (
        f"{len(table.hu)} corners from {table.hu[0]:.0f} to {table.hu[-1]:.0f} HU, from {table.name}, for "
        f"{', '.join(quantity_name(name).lower() for name in table.columns)}."
    )
    summary += f" At worst it misses {miss}." if misses[worst] > 1e-3 else " It meets every point."
    warning = f"The curve misses {miss}: materials of one CT number can differ in density, as plastics and tissues do."
    charts = fit_charts(
        ("CT number (HU)", quantity_label(quantity, None)),
        hu,
        values,
        fitted,
        line=line,
        labels=names,
        measured_as="Known",
    )
    return Finding(
        calibration=calibration_of(density_curve=curve),
        summary=summary,
        charts=[*charts, density_chart(table)],
        figures=[rms_miss(values, fitted, ""), Estimate(name="Largest miss", value=misses[worst])],
        warnings=[warning] if misses[worst] > NOTABLE_MISS * max(values[worst], 1) else [],
    )
