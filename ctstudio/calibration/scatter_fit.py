"""Fitting a scatter kernel: to an estimate that is supplied, or to what a known object's primary leaves unexplained."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from ctstudio.calibration.finding import Finding, Watcher, calibration_of, fit_charts, unwatched
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.chart import Chart, Curve
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import KERNEL_EDGES, Corrections, ScatterKernel, ViewFactors
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.material import Material
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.scatter import CoarseReadings
from ctstudio.recon.analytic.known_object import KnownObject, midplane, midplane_rows

MOST_VIEWS, OBJECT_VIEWS = 48, 12
# The logarithms of two amplitudes, two widths as shares of the detector's, α and β; then γ. And how far each may stray.
PRIOR_MEANS = np.append(np.log([0.03, 0.15, 0.08, 0.3, 1.0, 1.0]), 0.0)
SUPPLIED_SDS, OBJECT_SDS = np.array([3, 3, 1, 1, 0.2, 0.2, 0.2]), np.array([3, 3, 0.5, 0.5, 0.05, 0.05, 0.02])
BOUNDS = np.column_stack([np.log([[1e-6, 1e-6, 0.02, 0.02, 0.2, 0.2], [5e3, 5e3, 3, 3, 2.5, 2.5]]), [-1, 1]])
PRECISION, INDEPENDENT_CELLS = 0.005, 50  # of the signal; the misfit is smooth, so more cells do not say more
LEVEL_WEIGHT = 0.2  # of a miss in a view's level, against one in its shape
NOTABLE_MISFIT = 0.05  # of the primary
ROUNDS = 3  # the outline depends on the scatter, and the scatter on the outline


def kernel_from_estimate(scan: Scan, views: Indices, scatter: Floats, mark: tuple[float, ...]) -> Finding:
    """Fit a kernel to a supplied estimate of the scatter, such as one by Monte Carlo.

    `scatter` is in the unit of the projections, one frame for each of `views`. `mark` is the uncorrected scan's.
    """
    chosen = np.unique(np.linspace(0, views.size - 1, MOST_VIEWS).round().astype(int))
    readings = CoarseReadings(scan, views[chosen])
    known = readings.of(scatter[chosen])
    primary = readings.signal - known
    if np.mean(primary <= 0) > 0.02 or not known.any():
        raise InputError(
            "is all zero, or exceeds the readings; is it in their unit, and of these views?", field="scatter"
        )
    primary = np.maximum(primary, 0.02 * readings.signal + 1e-30)

    transmission, weights = primary / np.maximum(readings.flat_field, 1e-30), 1 / (primary + known)

    def scales(model: Floats) -> Floats:
        """What brings each view nearest to the estimate."""
        above, below = (np.sum(model * one * weights**2, axis=(1, 2), keepdims=True) for one in (known, model))
        return np.clip(above / np.maximum(below, 1e-300), 0.01, 100)

    def misfit(kernel: ScatterKernel) -> Floats:
        model = readings.scatter(kernel, transmission)
        scaled = model * scales(model)
        return np.array([scaled - known, LEVEL_WEIGHT * (model - scaled)]) * weights

    kernel = _fitted(scan, misfit, SUPPLIED_SDS)
    model = readings.scatter(kernel, transmission)
    factors, middle = scales(model), known.shape[1] // 2
    if not scan.geometry.is_helical:
        angles_deg, by_view = tuple(readings.angles_deg.tolist()), tuple(factors.ravel().tolist())
        kernel = replace(kernel, view_factors=ViewFactors(scan_mark=mark, angles_deg=angles_deg, factors=by_view))
        model = model * factors
    profiles = (one[:, middle] for one in (known, model, primary, np.broadcast_to(readings.flat_field, known.shape)))
    finding = _finding(kernel, f"the estimate for {chosen.size} views", readings.grid, *profiles)
    if not kernel.view_factors:
        return finding
    elsewhere = (
        f" On this scan, each view is also scaled to the estimate, by {np.std(np.log(factors)):.0%} rms. "
        "Other scans go without that, and their scatter is at least so uncertain."
    )
    return replace(finding, summary=finding.summary + elsewhere)


def kernel_from_object(scan: Scan, materials: Sequence[Material], watch: Watcher = unwatched) -> Finding:
    """Fit a kernel to what the primary leaves unexplained in the scan of a known object.

    The object's primary is predicted in the central rows, from its outline and the scan's spectrum.
    """
    if scan.beam is None:
        raise InputError(
            "is needed to tell scatter from hardening; describe the tube, or measure a wedge", field="spectrum"
        )
    spectrum = detected_spectrum(scan.beam)
    scan = replace(scan, scatter=None, is_scatter_estimated=False, beam=None, corrections=Corrections())
    views = np.unique(np.linspace(0, scan.geometry.views - 1, OBJECT_VIEWS).round().astype(int))
    whole, plane = CoarseReadings(scan, views), midplane(scan)
    central, phantom = CoarseReadings(plane, views, whole.grid.side_mm), KnownObject(Measurements(plane), materials)
    rows = midplane_rows(scan.geometry)
    to_plane = whole.grid.row_weights(rows)

    def model(kernel: ScatterKernel) -> Floats:
        return to_plane @ whole.implied_scatter(kernel)

    per_mm, signal, corrected = attenuation_table(materials, spectrum.energies_kev), central.signal[:, 0], plane
    for done in range(ROUNDS):
        watch(done / ROUNDS, f"fitting the kernel, round {done + 1} of {ROUNDS}")
        lengths_mm = phantom.lengths_mm(Measurements(corrected), spectrum)[:, views]
        passed = (np.exp(-np.tensordot(lengths_mm, per_mm, (0, 0))) * spectrum.spectral_weights).sum(axis=-1)
        primary = central.of(np.broadcast_to(plane.flat, plane.signal.shape)[views] * passed[:, None])[:, 0]
        kernel = _fitted(scan, lambda one: (model(one) + primary) / np.maximum(signal, 1e-30) - 1, OBJECT_SDS)  # noqa: B023
        corrected = midplane(replace(scan, corrections=Corrections(scatter_kernel=kernel)))
    phantom.require_as_described()
    flat_field = np.broadcast_to(central.flat_field[:, 0], signal.shape)
    source = "the scan of " + " and ".join(one.name for one in materials)
    return _finding(kernel, source, whole.grid, signal - primary, model(kernel), primary, flat_field)


def _fitted(scan: Scan, misfit: Callable[[ScatterKernel], Floats], prior_sds: Floats) -> ScatterKernel:
    width_mm = scan.geometry.columns * scan.geometry.column_pitch_mm

    def kernel(logs: Floats, edges: str) -> ScatterKernel:
        one, other, narrow, wide, alpha, beta = np.exp(logs[:-1]).tolist()
        return ScatterKernel(
            amplitudes=(one, other),
            widths_mm=(narrow * width_mm, wide * width_mm),
            alpha=alpha,
            beta=beta,
            gamma=float(logs[-1]),
            air_gap_mm=scan.geometry.air_gap_mm,
            is_of_one_row=scan.geometry.rows == 1,
            edges=edges,
        )

    def residuals(logs: Floats, edges: str) -> Floats:
        relative_errors = misfit(kernel(logs, edges)).ravel()
        return np.append(
            relative_errors / PRECISION * np.sqrt(INDEPENDENT_CELLS / relative_errors.size),
            (logs - PRIOR_MEANS) / prior_sds,
        )

    fits = {
        edges: scipy.optimize.least_squares(residuals, PRIOR_MEANS, bounds=BOUNDS, args=(edges,), ftol=1e-4)
        for edges in KERNEL_EDGES
    }
    edges = min(fits, key=lambda name: fits[name].cost)
    return kernel(fits[edges].x, edges)


def _finding(
    kernel: ScatterKernel,
    source: str,
    grid: ScatterGrid,
    known: Floats,
    fitted: Floats,
    primary: Floats,
    flat_field: Floats,
) -> Finding:
    """Present a fitted kernel with its charts and warnings.

    The profiles are ``[view, cell]``, through the detector's middle.
    """
    is_dark = primary < 0.5 * flat_field
    shaded = is_dark & (primary > 0) if is_dark.any() else primary > 0
    misfit = float(np.sqrt(np.mean(((fitted - known)[shaded] / primary[shaded]) ** 2)))
    summary = (
        f"{describe_kernel(kernel)}, fitted to {source}. Behind the object, scatter reaches "
        f"{(fitted[shaded] / primary[shaded]).max():.0%} of the primary, "
        f"and the fit's rms miss is {misfit:.1%} of the primary."
    )
    ratios = (fitted / np.maximum(primary, 1e-30)).max(axis=1)
    shown = {"Darkest view": int(ratios.argmax()), "Clearest view": int(ratios.argmin())}
    views, count = list(shown.values()), known.shape[1]
    is_shown = np.abs(fitted - known)[views].ravel() < max(5 * np.abs(fitted).max(), 1e-30)  # not the outline's errors
    charts = fit_charts(
        ("Place on the detector (mm)", "Scatter (% of air)"),
        np.tile(grid.columns_mm, 2),
        *((100 * one[views] / flat_field[views].max()).ravel() for one in (known, fitted)),
        groups={name: is_shown & (np.arange(2 * count) // count == at) for at, name in enumerate(shown)},
    )
    warnings = []
    if misfit > NOTABLE_MISFIT:
        warnings.append(
            "The kernel fits poorly, so densities may be several per cent off. Check the spectrum and the object."
        )
    if (fitted[shaded] / primary[shaded]).mean() < 2 * misfit:
        warnings.append(
            "The scatter hardly stands out of the misfit. If the scanner has none to speak of, remove this part."
        )
    return Finding(
        calibration=calibration_of(scatter_kernel=kernel),
        summary=summary,
        charts=[*charts, kernel_chart(kernel)],
        figures=[
            Estimate(
                name="Most scatter", value=100 * (fitted[shaded] / primary[shaded]).max(), unit="% of the primary"
            ),
            Estimate(name="RMS miss of the fit", value=100 * misfit, unit="% of the primary"),
        ],
        warnings=warnings,
    )


def describe_kernel(kernel: ScatterKernel) -> str:
    parts = zip(kernel.amplitudes, kernel.widths_mm, strict=True)
    gaussians = " and ".join(f"{amplitude:.3g} over {width_mm:.0f} mm" for amplitude, width_mm in parts)
    powers = f"α = {kernel.alpha:.2f}, β = {kernel.beta:.2f}, γ = {kernel.gamma:z.2f}"
    return f"Kernel of {gaussians}, {powers}, {kernel.edges} edges"


def kernel_chart(kernel: ScatterKernel) -> Chart:
    radii_mm, widths_mm = np.linspace(0, 2.5 * max(kernel.widths_mm), 200), np.array(kernel.widths_mm)
    per_mm2 = np.exp(-0.5 * (radii_mm[:, None] / widths_mm) ** 2) @ (kernel.amplitudes / (2 * np.pi * widths_mm**2))
    return Chart(
        "Distance from the ray (mm)", "Share in each m²", [Curve("Kernel", radii_mm, 1e6 * per_mm2)], title="Kernel"
    )
