"""Which scatter a run uses, by its `scatter` option, and the scan with that scatter in it."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.scan import Scan
from ctstudio.physics.scatter import ScatterGrid
from ctstudio.preprocess.channel import NO_BEAM
from ctstudio.preprocess.scanner_scatter import with_scanner_scatter
from ctstudio.recon.scatter import cache
from ctstudio.recon.scatter.estimate import ScatterEstimate, estimate_scatter
from ctstudio.recon.scatter.mixture import corner_materials
from ctstudio.recon.scatter.report import (
    doubt,
    output_remarks,
    scatter_estimate,
    scatter_notes,
    scatter_warnings,
    several_spectra_warnings,
)
from ctstudio.recon.self_calibration.readings.output import mended_output, with_output_beside_scatter
from ctstudio.recon.settings import Settings
from ctstudio.recon.setup import beam_for

NEGLIGIBLE_FRACTION = 2e-4  # of the flat field: a few per cent of what passes a pelvis
LEAST_AIR_GAP = 0.5  # of the field's radius; a nearer detector would touch the object, and is only a convention
DOUBTFUL_CHANCE = 0.1  # that there is no scatter
GAIN_PIXELS, GAIN_RANGE = 5, (0.25, 2.0)
FIT_COMMAND = "'ctstudio calibrate --measure scatter'"


@dataclass(frozen=True, eq=False)
class ScatterChoice:
    """A scan without the scatter that was not chosen, and whether transport is still to add its own."""

    scan: Scan
    wants_transport: bool = False


def choose_scatter(scan: Scan, settings: Settings) -> ScatterChoice:
    """Apply the `scatter` option as far as that takes no time. Raise `InputError` if the scan does not allow it."""
    kernel, has_file = scan.corrections.scatter_kernel, scan.scatter is not None and not scan.is_scatter_estimated
    if settings.scatter == "stated" or (settings.as_stated and settings.scatter == "auto"):
        return ScatterChoice(scan)
    if settings.scatter == "none":
        fraction = (beam := beam_for(scan, settings)) and beam.scatter_fraction
        kept = f", beyond the beam's own fraction of {fraction:.2%}" if fraction else ""
        return ScatterChoice(_noted(_without_scatter(scan), f"No scatter is corrected{kept}."))
    if settings.scatter == "kernel":
        if not (kernel or scan.scanner_kernel):
            cause = f"needs a calibration that has one; fit it in the Calibrate step, or with {FIT_COMMAND}"
            raise InputError(f"'kernel' {cause}", field="scatter")
        return ScatterChoice(replace(scan, scatter=None) if has_file else scan)
    obstacle, holder = _obstacle(scan), _holder_of_scatter(scan, settings)
    if settings.scatter == "monte-carlo":
        if obstacle:
            raise InputError(f"'monte-carlo' {obstacle}", field="scatter")
        twice = [f"{holder} allows for scatter already, so some of it is corrected twice."] if holder else []
        return ScatterChoice(replace(_without_scatter(scan), warnings=(*scan.warnings, *twice)), wants_transport=True)
    if has_file:
        return ScatterChoice(scan if kernel else _noted(scan, "Scatter is taken from the scan's own estimate."))
    if kernel or scan.geometry.is_planar:
        return ScatterChoice(scan)
    if obstacle:
        return ScatterChoice(_noted(scan, f"Scatter is not computed, because photon transport {obstacle}."))
    if holder or (scan.beam and scan.beam.scatter_fraction > NEGLIGIBLE_FRACTION):
        holder = holder or "The beam's scatter fraction"
        return ScatterChoice(_noted(scan, f"{holder} allows for scatter, so no more is computed."))
    return ScatterChoice(scan, wants_transport=True)


def with_chosen_scatter(scan: Scan, settings: Settings) -> Generator[float, None, Scan]:
    """Yield the share done of any transport, and return the scan as the method gets it, with notes on what was done."""
    choice = choose_scatter(scan, settings)
    if choice.wants_transport:
        estimate = yield from kept_estimate(choice.scan, settings)
        found = with_estimate(choice.scan, estimate, is_expected=settings.scatter == "monte-carlo")
        if found.scatter is not None or estimate.size is None:  # or else it is in doubt
            found = _with_output(found, estimate, is_as_stated=settings.as_stated)
        if found.scatter is not None and 1 not in settings.scan_counts:
            return replace(found, warnings=(*found.warnings, *several_spectra_warnings(estimate)))
        return found
    # A calibration's kernel comes before the scanner's own, and is applied when the scan is preprocessed.
    is_scanners = settings.scatter == "kernel" and not scan.corrections.scatter_kernel
    return with_scanner_scatter(choice.scan) if is_scanners else choice.scan


def kept_estimate(scan: Scan, settings: Settings) -> Generator[float, None, ScatterEstimate]:
    """The transport estimate, from the cache if it has been computed before."""
    materials = corner_materials(settings)
    file = cache.cache_file(scan, materials)
    if (estimate := cache.recall(file)) is None:
        yield 0.0
        estimate = yield from estimate_scatter(scan, materials)
        cache.remember(file, estimate)
    return estimate


def with_estimate(scan: Scan, estimate: ScatterEstimate, *, is_expected: bool) -> Scan:
    """The scan with the estimate. Unless scatter `is_expected`, the readings must show that they hold it."""
    if estimate.size and estimate.size.chance_of_none > DOUBTFUL_CHANCE and not is_expected:
        notes, warnings = doubt(estimate)
        scan = scan.with_estimates(*scatter_estimate(estimate, is_applied=False))
        return replace(scan, notes=(*scan.notes, *notes), warnings=(*scan.warnings, *warnings))
    declared = scan.beam.anti_scatter_grid if scan.beam else None
    notes, warnings = scatter_notes(estimate, declared), scatter_warnings(estimate, declared)
    scan = replace(scan, notes=(*scan.notes, *notes), warnings=(*scan.warnings, *warnings))
    scan = replace(scan, estimates=(*scan.estimates, *scatter_estimate(estimate, is_applied=True)))
    if estimate.cells is None:
        return scan
    frames = ScatterGrid(scan.geometry).smooth_frames(estimate.cells, _pixel_gains(scan))
    return replace(scan, scatter=frames, is_scatter_estimated=True)


def _with_output(scan: Scan, estimate: ScatterEstimate, *, is_as_stated: bool) -> Scan:
    """Scatter brightens the air, so the slow part of the tube's output can be measured only now."""
    if not is_as_stated:
        scan = with_output_beside_scatter(scan, estimate.size.total_sd / estimate.size.total if estimate.size else 0.0)
    notes, warnings = output_remarks(estimate, *mended_output(scan))
    return replace(scan, notes=(*scan.notes, *notes), warnings=(*scan.warnings, *warnings))


def _pixel_gains(scan: Scan) -> Floats:
    """Each pixel's response over its neighbours', which it has to scatter too. A median keeps the bowtie's slopes."""
    flat = np.broadcast_to(scan.flat.mean(axis=0), scan.geometry.shape[1:])
    usual = scipy.ndimage.median_filter(flat, (1, GAIN_PIXELS), mode="nearest")
    usual = scipy.ndimage.median_filter(usual, (GAIN_PIXELS, 1), mode="nearest")
    return np.clip(np.divide(flat, usual, out=np.ones_like(usual), where=usual > 0), *GAIN_RANGE)


def _obstacle(scan: Scan) -> str:
    """Why transport cannot be done, or nothing."""
    geometry = scan.geometry
    if scan.beam is None:
        return f"needs a spectrum; {NO_BEAM}"
    field_mm = np.abs(geometry.ray_distance_mm(geometry.column_edges_mm)).max()
    if geometry.is_parallel or geometry.air_gap_mm < LEAST_AIR_GAP * field_mm:
        return "needs a point source, and a detector at its real distance behind the object"
    return ""


def _holder_of_scatter(scan: Scan, settings: Settings) -> str:
    """What the method uses that was measured on scans with their scatter left in, or nothing."""
    beam, curve = beam_for(scan, settings), scan.corrections.density_curve
    record = beam and beam.calibration
    if beam and record and not record.is_beside_kernel and beam.scatter_fraction > NEGLIGIBLE_FRACTION:
        return "The calibration"
    if curve and curve.method and settings.solves_for == "attenuation":
        return "The measured density curve"
    return "The method's own model" if settings.allows_for_scatter else ""


def _without_scatter(scan: Scan) -> Scan:
    corrections = replace(scan.corrections, scatter_kernel=None)
    return replace(scan, scatter=None, is_scatter_estimated=False, corrections=corrections)


def _noted(scan: Scan, note: str) -> Scan:
    return replace(scan, notes=(*scan.notes, note))
