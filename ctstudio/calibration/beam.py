"""``calibrate``: the effective spectrum and scatter fraction, from a scan of a uniform object."""

from dataclasses import replace

import numpy as np
import scipy

from ctstudio.calibration.path_lengths import UniformObject, midplane
from ctstudio.calibration.spectrum_fit import TransmissionCurve, fit_spectrum
from ctstudio.data.arrays import Floats, Indices
from ctstudio.data.beam import SAME_VOLTAGE_KV, Beam, Bowtie, CalibrationRecord, Layer, Spectrum, Tube
from ctstudio.data.errors import InputError, blame
from ctstudio.data.scan import Scan
from ctstudio.physics.library import find_material
from ctstudio.physics.material import Material
from ctstudio.physics.spectrum import detected_spectrum
from ctstudio.reconstruction.linearisation import Linearisation
from ctstudio.reconstruction.measurements import Measurements

ROUNDS = 3  # the outline depends on the correction, and the correction on the outline
LENGTH_GROUPS, BOWTIE_GROUPS = 64, 8
EDGE_COLUMNS = 2  # rays this near the shadow's edge are blurred by the focus and the detector
FEWEST_RAYS = 8
TRIAL_KVP = (80.0, 30.0, 40.0, 50.0, 60.0, 70.0, 100.0, 120.0, 140.0, 160.0, 200.0)
ALUMINIUM_MM_PER_KV = 0.02  # a light filter, as a start
LARGEST_RESIDUAL = 0.02
HARDEST_MEAN = 0.78  # of the voltage: about the most that heavy filtering gives


def calibrate(
    scan: Scan, material: str | Material, *, density_g_cm3: float | None = None, kvp: float | None = None
) -> Beam:
    """Measure the beam from a scan of an object that is all of `material`.

    The fit starts from the scan's own spectrum if it has one at this voltage, or else from a
    tungsten tube at `kvp`. With neither, the voltage is estimated too, and the result is
    good for `material` alone.
    """
    with blame(file=scan.label):
        with blame(field="material"):
            if isinstance(material, str):
                known = find_material(material, density_g_cm3)
            else:
                known = material if density_g_cm3 is None else replace(material, density_g_cm3=density_g_cm3)
        priors = _priors(scan.beam, kvp)
        bowtie = scan.beam.bowtie if scan.beam else None
        bowtie_material = find_material(bowtie.material) if bowtie else None
        plane = midplane(scan)
        raw = Measurements(plane)
        phantom = UniformObject(raw)
        forward_scatter = Measurements(scan).forward_scatter()
        beam = Beam(source=priors[0], weighting="included", bowtie=bowtie)
        for _ in range(ROUNDS):
            corrected = Measurements(replace(plane, beam=beam))
            image = phantom.image(corrected, Linearisation(detected_spectrum(beam), known))
            curve = _transmission_curve(raw, phantom.lengths_mm(image), bowtie, forward_scatter)
            fits = (fit_spectrum(curve, prior, known, bowtie_material) for prior in priors)
            fit = min(fits, key=lambda trial: trial.cost)
            beam = replace(beam, source=fit.spectrum, scatter_fraction=fit.scatter_fraction)
        hardest_kev = max(HARDEST_MEAN * beam.highest_kev, 1.1 * priors[0].mean_kev)
        if fit.rms_residual > LARGEST_RESIDUAL or fit.spectrum.mean_kev > hardest_kev:
            raise InputError(
                f"no tube of up to {beam.highest_kev:.0f} keV explains the scan as {known.name} at "
                f"{known.density_g_cm3:g} g/cm³ "
                f"(residual {fit.rms_residual:.3f}, mean {fit.spectrum.mean_kev:.0f} keV); "
                "check the material, its density, the voltage, and that the object is uniform",
                field="material",
            )
        phantom.require_uniform(image)
        record = CalibrationRecord(
            scan_name=scan.name,
            material=known.name,
            density_g_cm3=known.density_g_cm3,
            voltage="given" if len(priors) == 1 else "estimated",
            longest_path_mm=float(curve.length_mm.max()),
            largest_line_integral=float(-np.log(_primary_share(curve.line_integral.max(), fit.scatter_fraction))),
            forward_scatter=float(forward_scatter.mean()),
            rms_residual=fit.rms_residual,
        )
        return replace(beam, calibration=record)


def _primary_share(line_integral: float, scatter_fraction: float) -> float:
    return max(float(np.exp(-line_integral) - scatter_fraction) / (1 - scatter_fraction), 1e-9)


def _priors(nominal: Beam | None, kvp: float | None) -> list[Spectrum]:
    """Detected spectra, before any bowtie, to start from."""
    if nominal and kvp is not None and nominal.contradicts(kvp):
        raise InputError(f"is {kvp:g}, but the scan's [spectrum] reaches {nominal.highest_kev:.0f} keV", field="kvp")
    if nominal and (kvp is None or abs(kvp - nominal.highest_kev) <= SAME_VOLTAGE_KV):
        beams = [replace(nominal, bowtie=None)]
    else:
        tubes = (_lightly_filtered(Tube(kvp=voltage)) for voltage in (TRIAL_KVP if kvp is None else [kvp]))
        beams = [Beam(source=tube, scintillator=nominal.scintillator if nominal else None) for tube in tubes]
    spectra = map(detected_spectrum, beams)
    return [Spectrum(energies_kev=spectrum.energies_kev, photons=spectrum.shares[0]) for spectrum in spectra]


def _lightly_filtered(tube: Tube) -> Tube:
    return replace(tube, filters=(Layer(material="Al", thickness_mm=ALUMINIUM_MM_PER_KV * tube.kvp),))


def _transmission_curve(
    measurements: Measurements, lengths_mm: Floats, bowtie: Bowtie | None, forward_scatter: Floats
) -> TransmissionCurve:
    views = np.arange(len(lengths_mm))
    bowtie_mm = np.broadcast_to(bowtie.thickness_mm if bowtie else 0.0, lengths_mm.shape)
    usable = (scipy.ndimage.minimum_filter1d(lengths_mm, 2 * EDGE_COLUMNS + 1) > 0) & ~measurements.dead
    if np.count_nonzero(usable) < FEWEST_RAYS * LENGTH_GROUPS:
        raise InputError("the object is too small to calibrate on", field="data.projections")
    # Means of transmission, not of its logarithm, which noise would bias.
    passed = ((measurements.counts(views) - measurements.scatter(views)) / measurements.open_beam(views))[:, 0]
    groups = _group(lengths_mm[usable], LENGTH_GROUPS) * BOWTIE_GROUPS + _group(bowtie_mm[usable], BOWTIE_GROUPS)
    rays = np.bincount(groups)

    def means(values: Floats) -> Floats:
        return np.bincount(groups, values[usable])[rays >= FEWEST_RAYS] / rays[rays >= FEWEST_RAYS]

    transmission = np.maximum(means(passed), 1e-9)
    variance = np.maximum(means(passed.astype(float) ** 2) - transmission**2, 0) / rays[rays >= FEWEST_RAYS]
    return TransmissionCurve(
        length_mm=means(lengths_mm),
        bowtie_mm=means(bowtie_mm),
        scatter_scale=means(np.broadcast_to(forward_scatter[:, None] / forward_scatter.mean(), lengths_mm.shape)),
        line_integral=-np.log(transmission),
        noise=np.sqrt(variance) / transmission,
    )


def _group(values: Floats, count: int) -> Indices:
    return np.digitize(values, np.linspace(values.min(), values.max(), count + 1)[1:-1])
