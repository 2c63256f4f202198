"""A measured beam as a spectrum, with how well it is determined, and as a water curve."""

import numpy as np

from ctstudio.calibration.beam import MeasuredBeam
from ctstudio.calibration.finding import Finding, calibration_of, fit_charts
from ctstudio.common.arrays import Floats
from ctstudio.common.chart import Chart, Curve
from ctstudio.core.corrections import Calibration, WaterCurve
from ctstudio.core.estimate import Estimate
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER
from ctstudio.physics.spectrum import DetectedSpectrum
from ctstudio.physics.water_curve import BONE, water_line_integrals

CURVE_POINTS = 24
NOTABLE_CHANGE = 0.15  # of the mean energy
HARD_MEAN = 0.7  # of the voltage
NOTABLE_UNCERTAINTY = 0.03  # of a density
TRACE = 0.02  # of the longest path through an insert: rays with less count as the body's


def spectrum_finding(measured: MeasuredBeam) -> Finding:
    """Present the measured beam as a spectrum, with its uncertainty."""
    beam, fit, record = measured.beam, measured.fit, measured.beam.calibration
    assert record
    energies_kev, depth_mm = fit.spectrum.energies_kev, _water_depth_mm(measured) / 2
    water_per_mm, bone_per_mm = (one.attenuation_per_mm(energies_kev) for one in (WATER, find_material(BONE)))

    def log_attenuations(spectral_weights: Floats) -> Floats:
        hardened = spectral_weights * np.exp(-water_per_mm * depth_mm)
        return np.log(np.array([water_per_mm, bone_per_mm]) @ hardened / hardened.sum())

    water_sd, bone_sd = fit.standard_deviation(log_attenuations)
    summary = (
        f"Mean {fit.spectrum.mean_kev:.1f} ± {record.mean_sd_kev:.1f} keV as detected, "
        f"scatter {beam.scatter_fraction:.1%}; line integrals are fitted to {fit.rms_residual:.4f} rms. "
        f"The data fix {fit.determined:.1f} of the {len(fit.uncertainty_modes)} parameters of its shape, "
        "and the tube model the rest. "
        f"Behind {depth_mm:.0f} mm of water, that leaves the attenuation of water uncertain by {water_sd:.1%} "
        f"and that of bone by {bone_sd:.1%}."
    )
    warnings = _check_hardness(measured)
    if record.voltage == "estimated":
        warnings.append(f"The voltage was estimated, so only {record.material} can be trusted. Give the tube voltage.")
    if bone_sd > NOTABLE_UNCERTAINTY:
        warnings.append("These data say little about bone. Add a thicker object, or a material such as aluminium.")
    charts = [*_transmission_charts(measured), _spectrum_chart(measured)]
    behind = f"behind {depth_mm:.0f} mm of water"
    figures = [
        *_fit_figures(measured),
        Estimate(name=f"SD of water's attenuation, {behind}", value=round(100 * water_sd, 2), unit="%"),
        Estimate(name=f"SD of bone's attenuation, {behind}", value=round(100 * bone_sd, 2), unit="%"),
    ]
    return Finding(
        calibration=Calibration(beam=beam), summary=summary, charts=charts, figures=figures, warnings=warnings
    )


def water_curve_finding(measured: MeasuredBeam) -> Finding:
    """Present the measured beam as a water curve.

    The fit smooths the readings, and carries those of another material over to water.
    """
    beam, record = measured.beam, measured.beam.calibration
    assert record
    depths_mm = _water_depth_mm(measured) * np.linspace(0, 1, CURVE_POINTS + 1)[1:] ** 1.5
    integrals = water_line_integrals(_detected(measured), depths_mm)
    curve = WaterCurve(
        depths_mm=tuple(depths_mm.tolist()),
        line_integrals=tuple(integrals.tolist()),
        scatter_fraction=beam.scatter_fraction,
        record=record,
    )
    summary = (
        f"Water curve to {depths_mm[-1]:.0f} mm, from {record.material}, with scatter {beam.scatter_fraction:.1%}; "
        f"fitted to {record.rms_residual:.4f} rms. At that depth, water attenuates "
        f"{1 - integrals[-1] / depths_mm[-1] * depths_mm[0] / integrals[0]:.0%} less on average than at the surface."
    )
    charts = [*_transmission_charts(measured), water_curve_chart(curve)]
    return Finding(
        calibration=calibration_of(water_curve=curve),
        summary=summary,
        charts=charts,
        figures=_fit_figures(measured),
        warnings=_check_hardness(measured),
    )


def _fit_figures(measured: MeasuredBeam) -> list[Estimate]:
    record = measured.beam.calibration
    assert record
    return [
        Estimate(
            name="Mean energy, as detected", value=measured.fit.spectrum.mean_kev, sd=record.mean_sd_kev, unit="keV"
        ),
        Estimate(name="Scatter fraction", value=round(100 * measured.beam.scatter_fraction, 2), unit="% of air"),
        Estimate(name="RMS miss of the line integrals", value=round(record.rms_residual, 5)),
        Estimate(name="Longest path through the object", value=round(record.longest_path_mm, 1), unit="mm"),
    ]


def _check_hardness(measured: MeasuredBeam) -> list[str]:
    """Warn of a fitted beam whose mean energy is unlikely.

    A wrong material or density fits just as well, with a harder or softer beam.
    """
    spectrum, prior = measured.fit.spectrum, measured.prior
    if measured.is_prior_stated and abs(spectrum.mean_kev / prior.mean_kev - 1) > NOTABLE_CHANGE:
        than = f"against {prior.mean_kev:.0f} keV for the stated one"
    elif not measured.is_prior_stated and spectrum.mean_kev > HARD_MEAN * spectrum.energies_kev[-1]:
        than = "which only heavy filters give"
    else:
        return []
    return [f"The fitted beam's mean is {spectrum.mean_kev:.0f} keV, {than}. Check the material and its density."]


def water_curve_chart(curve: WaterCurve) -> Chart:
    depths_mm, integrals = np.append(0, curve.depths_mm), np.append(0, curve.line_integrals)
    unhardened = Curve("Without hardening", depths_mm, depths_mm * integrals[1] / depths_mm[1], "dashed")
    return Chart(
        "Water (mm)", "Line integral", [Curve("Water curve", depths_mm, integrals), unhardened], title="Water curve"
    )


def _detected(measured: MeasuredBeam) -> DetectedSpectrum:
    return DetectedSpectrum(measured.fit.spectrum.energies_kev, measured.fit.spectrum.photons[None])


def _water_depth_mm(measured: MeasuredBeam) -> float:
    """The water that attenuates as much as the darkest ray."""
    assert measured.beam.calibration
    return float(_water_mm(measured, np.array(measured.beam.calibration.largest_line_integral)))


def _water_mm(measured: MeasuredBeam, line_integrals: Floats) -> Floats:
    depths_mm = np.geomspace(0.01, 2000, 2000)
    with np.errstate(divide="ignore"):
        return np.interp(
            line_integrals, np.minimum(water_line_integrals(_detected(measured), depths_mm), 700), depths_mm
        )


def _transmission_charts(measured: MeasuredBeam) -> tuple[Chart, Chart]:
    """Chart the measured and the fitted line integrals against thickness.

    Rays through several materials have no one thickness, so they go by the water that the fit finds them worth.
    """
    curve, fitted = measured.curve, measured.fit.line_integral
    relative_lengths = curve.lengths_mm / np.maximum(curve.lengths_mm.max(axis=0), 1e-9)
    is_mixed, relative_lengths[:, 0] = (np.count_nonzero(relative_lengths, axis=1) > 1).any(), TRACE
    groups = {one.name: relative_lengths.argmax(axis=1) == at for at, one in enumerate(curve.materials)}
    if not is_mixed:
        axes = "Thickness (mm)", "Line integral"
        return fit_charts(axes, curve.lengths_mm.sum(axis=1), curve.line_integral, fitted, groups=groups)
    x = _water_mm(measured, fitted)
    line = np.sort(x), np.sort(fitted)
    return fit_charts(
        ("Equivalent water (mm)", "Line integral"), x, curve.line_integral, fitted, line=line, groups=groups
    )


def _spectrum_chart(measured: MeasuredBeam) -> Chart:
    spectrum, prior = measured.fit.spectrum, measured.prior
    energies_kev, widths_kev = (
        spectrum.energies_kev,
        np.gradient(spectrum.energies_kev) if spectrum.photons.size > 1 else 1.0,
    )
    density, sd = spectrum.photons / widths_kev, measured.fit.standard_deviation(np.asarray) / widths_kev
    band = np.concatenate([density + sd, [np.nan], np.maximum(density - sd, 0)])
    curves = [
        Curve("Fitted", energies_kev, density),
        Curve("Tube model", energies_kev, prior.photons / widths_kev),
        Curve("± 1 SD", np.concatenate([energies_kev, energies_kev[-1:], energies_kev]), band, "dashed"),
    ]
    return Chart("Energy (keV)", "Share of the signal in each keV", curves, title="Spectrum")
