"""The effective spectrum and scatter fraction, from a scan of a known object or from a step wedge."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.calibration.finding import Watcher, unwatched
from ctstudio.calibration.spectrum_fit import SpectrumFit, TransmissionCurve, fit_spectrum
from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError
from ctstudio.common.file_names import name_without_folders
from ctstudio.core.beam import (
    SAME_VOLTAGE_KV,
    USUAL_ANODE,
    Beam,
    Bowtie,
    CalibrationRecord,
    Layer,
    PhotonSpectrum,
    Tube,
    highest_kvp,
)
from ctstudio.core.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.preprocess.measurements import Measurements
from ctstudio.recon.analytic.known_object import KnownObject, midplane

ROUNDS = 3  # the outline depends on the correction, and the correction on the outline
LENGTH_GROUPS, INSERT_GROUPS, BOWTIE_GROUPS = 64, 16, 8
MOST_GROUPS = 1500
WEDGE_NOISE = 0.004  # of a line integral
EDGE_COLUMNS = 2  # rays this near the shadow's edge are blurred by the focus and the detector
FEWEST_RAYS = 8
TRIAL_KVP = (80.0, 30.0, 40.0, 50.0, 60.0, 70.0, 100.0, 120.0, 140.0, 160.0, 200.0)
ALUMINIUM_MM_PER_KV = 0.02  # a light filter, as a start
LARGEST_RESIDUAL = 0.02
HARDEST_MEAN = 0.78  # of the voltage: about the most that heavy filtering gives


@dataclass(frozen=True)
class WedgeStep:
    """One step of a wedge, with the transmission that was measured through it."""

    material: Material
    thickness_mm: float
    transmission: float


@dataclass(frozen=True, eq=False)
class MeasuredBeam:
    """A fitted beam, with the data that it was fitted to and the spectrum that the fit started from."""

    beam: Beam
    curve: TransmissionCurve
    fit: SpectrumFit
    prior: PhotonSpectrum
    is_prior_stated: bool


def beam_from_scan(
    scan: Scan, materials: Sequence[Material], kvp: float | None, anode: str | None = None, watch: Watcher = unwatched
) -> MeasuredBeam:
    """Fit the beam to a scan of an object of known materials, of which the first is the body's.

    The fit starts from the scan's own spectrum if it has one at this voltage, or else from a
    tube at `kvp`. With neither, the voltage is estimated too, and the result is
    good for these materials alone. The `anode` is by default that of the scan's tube, or tungsten.
    """
    watch(0.0, "modelling the tube")
    priors = _priors(scan.beam, kvp, anode)
    bowtie = scan.beam.bowtie if scan.beam else None
    watch(0.15, "reading the central rows")
    plane = midplane(scan)
    raw = Measurements(plane)
    phantom = KnownObject(raw, materials)
    forward_scatter = Measurements(replace(scan, beam=None)).forward_scatter()

    beam = _detected_beam(priors[0], scan.beam)
    for done in range(ROUNDS):
        watch(0.25 + 0.7 * done / ROUNDS, f"outlining the object, round {done + 1} of {ROUNDS}")
        lengths_mm = phantom.lengths_mm(Measurements(replace(plane, beam=beam)), detected_spectrum(beam))
        curve = _transmission_curve(raw, materials, lengths_mm, bowtie, forward_scatter)
        watch(0.25 + 0.7 * (done + 0.7) / ROUNDS, f"fitting, round {done + 1} of {ROUNDS}")
        fit, prior = _best_fit(curve, priors, bowtie)
        beam = replace(beam, source=fit.spectrum, scatter_fraction=fit.scatter_fraction)

    advice = ", and that the object is uniform, or name its inserts" if len(materials) == 1 else ""
    _require_plausible(curve, fit, priors[0], "the scan", advice)
    watch(0.95, "checking the object")
    phantom.require_as_described()
    record = _record(scan.name, curve, fit, len(priors) == 1, float(forward_scatter.mean()))
    record = replace(record, is_beside_kernel=plane.is_scatter_estimated)
    return MeasuredBeam(
        replace(beam, calibration=record), curve, fit, prior, is_prior_stated=_is_stated(scan.beam, kvp)
    )


def beam_from_wedge(
    name: str, steps: Sequence[WedgeStep], nominal: Beam | None, kvp: float | None, anode: str | None = None
) -> MeasuredBeam:
    """Fit the beam to the readings behind a step wedge.

    The readings are of a narrow beam, by the imaging detector, behind the thinnest part of any bowtie.
    """
    priors, bowtie = _priors(nominal, kvp, anode), nominal.bowtie if nominal else None
    materials, count = list(dict.fromkeys(step.material for step in steps)), len(steps)
    curve = TransmissionCurve(
        materials=materials,
        lengths_mm=np.array([[step.thickness_mm * (step.material == one) for one in materials] for step in steps]),
        bowtie_mm=np.full(count, bowtie.thickness_mm.min() if bowtie else 0.0),
        scatter_scale=np.zeros(count),
        line_integral=-np.log([step.transmission for step in steps]),
        noise=np.full(count, WEDGE_NOISE),
    )
    fit, prior = _best_fit(curve, priors, bowtie)
    _require_plausible(curve, fit, priors[0], "the readings", ", and that thicknesses are in mm")
    record = _record(name, curve, fit, len(priors) == 1, 1.0)
    beam = replace(_detected_beam(fit.spectrum, nominal), calibration=record)
    return MeasuredBeam(beam, curve, fit, prior, _is_stated(nominal, kvp))


def _detected_beam(spectrum: PhotonSpectrum, nominal: Beam | None) -> Beam:
    """The spectrum includes the primary transmission of any anti-scatter grid, which the beam keeps for scatter."""
    beam = Beam(source=spectrum, weighting="included")
    if nominal is None:
        return beam
    return replace(beam, bowtie=nominal.bowtie, bin_kev=nominal.bin_kev, anti_scatter_grid=nominal.anti_scatter_grid)


def _best_fit(
    curve: TransmissionCurve, priors: list[PhotonSpectrum], bowtie: Bowtie | None
) -> tuple[SpectrumFit, PhotonSpectrum]:
    material = find_material(bowtie.material) if bowtie else None
    return min(((fit_spectrum(curve, prior, material), prior) for prior in priors), key=lambda pair: pair[0].cost)


def _require_plausible(
    curve: TransmissionCurve, fit: SpectrumFit, prior: PhotonSpectrum, what: str, advice: str
) -> None:
    highest_kev = float(fit.spectrum.energies_kev[-1])
    hardest_kev = max(HARDEST_MEAN * highest_kev, 1.1 * prior.mean_kev)
    if fit.rms_residual > LARGEST_RESIDUAL or fit.spectrum.mean_kev > hardest_kev:
        made_of = " and ".join(f"{one.name} at {one.density_g_cm3:g} g/cm³" for one in curve.materials)
        raise InputError(
            f"no tube of up to {highest_kev:.0f} keV explains {what} as {made_of} "
            f"(residual {fit.rms_residual:.3f}, mean {fit.spectrum.mean_kev:.0f} keV); "
            f"check the material, its density, the voltage{advice}",
            field="material",
        )


def _record(
    name: str, curve: TransmissionCurve, fit: SpectrumFit, is_voltage_given: bool, forward_scatter: float
) -> CalibrationRecord:
    return CalibrationRecord(
        scan_name=name_without_folders(name),
        material=" and ".join(one.name for one in curve.materials),
        density_g_cm3=curve.materials[0].density_g_cm3,
        voltage="given" if is_voltage_given else "estimated",
        longest_path_mm=float(curve.lengths_mm.sum(axis=1).max()),
        largest_line_integral=float(-np.log(_primary_transmission(curve.line_integral.max(), fit.scatter_fraction))),
        forward_scatter=forward_scatter,
        rms_residual=fit.rms_residual,
        mean_sd_kev=float(fit.standard_deviation(lambda weights: weights @ fit.spectrum.energies_kev)),
    )


def _primary_transmission(line_integral: float, scatter_fraction: float) -> float:
    return max(float(np.exp(-line_integral) - scatter_fraction) / (1 - scatter_fraction), 1e-9)


def _priors(nominal: Beam | None, kvp: float | None, anode: str | None) -> list[PhotonSpectrum]:
    """Detected spectra, before any bowtie, to start from."""
    if nominal and kvp is not None and nominal.contradicts(kvp):
        raise InputError(f"is {kvp:g}, but the scan's [spectrum] reaches {nominal.highest_kev:.0f} keV", field="kvp")
    if nominal and _is_stated(nominal, kvp):
        source = nominal.source
        if anode:
            if not isinstance(source, Tube):
                raise InputError(
                    "has no effect, since the fit starts from the scan's table; leave it out", field="anode"
                )
            source = replace(source, anode=anode)
        if isinstance(source, Tube) and not source.is_filtration_known:
            source = _lightly_filtered(source)
        beams = [replace(nominal, source=source, bowtie=None)]
    else:
        anode = anode or (nominal.source.anode if nominal and isinstance(nominal.source, Tube) else USUAL_ANODE)
        voltages = [one for one in TRIAL_KVP if one <= highest_kvp(anode)] if kvp is None else [kvp]
        tubes = (_lightly_filtered(Tube(kvp=voltage, anode=anode)) for voltage in voltages)
        scintillator, grid = (nominal.scintillator, nominal.anti_scatter_grid) if nominal else (None, None)
        beams = [Beam(source=tube, scintillator=scintillator, anti_scatter_grid=grid) for tube in tubes]
    spectra = map(detected_spectrum, beams)
    return [
        PhotonSpectrum(energies_kev=spectrum.energies_kev, photons=spectrum.spectral_weights[0]) for spectrum in spectra
    ]


def _is_stated(nominal: Beam | None, kvp: float | None) -> bool:
    return nominal is not None and (kvp is None or abs(kvp - nominal.highest_kev) <= SAME_VOLTAGE_KV)


def _lightly_filtered(tube: Tube) -> Tube:
    aluminium = Layer(material="Al", thickness_mm=ALUMINIUM_MM_PER_KV * tube.kvp)
    return replace(tube, filters=(aluminium,), is_filtration_known=True)


def _transmission_curve(
    measurements: Measurements,
    materials: Sequence[Material],
    by_material_mm: Floats,
    bowtie: Bowtie | None,
    forward_scatter: Floats,
) -> TransmissionCurve:
    """Group the rays by their lengths in each material and in the bowtie, and average each group."""
    lengths_mm = by_material_mm.sum(axis=0)
    views = np.arange(len(lengths_mm))
    bowtie_mm = np.broadcast_to(bowtie.thickness_mm if bowtie else 0.0, lengths_mm.shape)
    usable = (scipy.ndimage.minimum_filter1d(lengths_mm, 2 * EDGE_COLUMNS + 1) > 0) & ~measurements.dead
    if np.count_nonzero(usable) < FEWEST_RAYS * LENGTH_GROUPS:
        raise InputError("the object is too small to calibrate on", field="data.projections")
    # Means of transmission, not of its logarithm, which noise would bias.
    passed = ((measurements.counts(views) - measurements.scatter(views)) / measurements.flat_field(views))[:, 0]
    keys = [_group(lengths_mm[usable], LENGTH_GROUPS), _group(bowtie_mm[usable], BOWTIE_GROUPS)]
    keys += [_group(insert_mm[usable], INSERT_GROUPS) for insert_mm in by_material_mm[1:]]
    groups = np.unique(np.array(keys), axis=1, return_inverse=True)[1].ravel()
    rays = np.bincount(groups)
    kept = np.sort(np.argsort(-rays, kind="stable")[: min(np.count_nonzero(rays >= FEWEST_RAYS), MOST_GROUPS)])

    def means(values: Floats) -> Floats:
        return np.bincount(groups, values[usable])[kept] / rays[kept]

    transmission = np.maximum(means(passed), 1e-9)
    variance = np.maximum(means(passed.astype(float) ** 2) - transmission**2, 0) / rays[kept]
    return TransmissionCurve(
        materials=materials,
        lengths_mm=np.column_stack([means(one) for one in by_material_mm]),
        bowtie_mm=means(bowtie_mm),
        scatter_scale=means(np.broadcast_to(forward_scatter[:, None] / forward_scatter.mean(), lengths_mm.shape)),
        line_integral=-np.log(transmission),
        noise=np.sqrt(variance) / transmission,
    )


def _group(values: Floats, count: int) -> Indices:
    return np.digitize(values, np.linspace(values.min(), values.max(), count + 1)[1:-1])
