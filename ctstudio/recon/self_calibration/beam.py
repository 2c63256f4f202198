"""The part of self-calibration that needs an image: the beam's filtration and bowtie, a changed beam, and metal."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.backends.projector import z_first
from ctstudio.common.smooth_frames import SmoothFrames
from ctstudio.core.beam import CalibrationRecord
from ctstudio.core.corrections import Calibration
from ctstudio.core.estimate import Estimate
from ctstudio.core.scan import Scan
from ctstudio.core.volume import QUANTITIES
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.knees import fit_attenuation
from ctstudio.physics.material import Material
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.redundancy import MOST_MISSING_LINES, RedundancyWeights
from ctstudio.recon.chosen_fit import chosen_materials
from ctstudio.recon.self_calibration import beam_report
from ctstudio.recon.self_calibration.beam_fit import BeamFit, BeamPosterior, BeamSearch
from ctstudio.recon.self_calibration.beam_priors import beam_priors
from ctstudio.recon.self_calibration.beam_unknowns import UnknownFiltration
from ctstudio.recon.self_calibration.metal import find_metal, metal_voxels, without_metal
from ctstudio.recon.self_calibration.rough_image import RoughImage
from ctstudio.recon.self_calibration.rough_scan import RoughScan, rough_scan
from ctstudio.recon.settings import DEFAULT_QUANTITY, Settings
from ctstudio.recon.trust.patient import looks_like_patient

PLAIN_LOG_EVIDENCE = 6.0  # odds of 400 to 1
BETTER_LOG_EVIDENCE = 3.0  # for the wider of two priors
NOTABLE_CHANGE = 0.015  # of the density
UNCHANGED_VARIANCE = 0.3  # the priors are for a beam that has changed, and one that passes mostly has not
DENSITIES = QUANTITIES[:3]


@dataclass(frozen=True, kw_only=True, eq=False)
class BeamOutcome:
    """A scan with its beam as it was found, and any metal that was found in it.

    `posterior` is centred on what the scan now holds. `unused` is a fit that the data ask for, but is not applied.
    """

    scan: Scan
    metal: Material | None = None
    posterior: BeamPosterior | None = None
    unused: BeamPosterior | None = None


def with_usual_filtration(scan: Scan, settings: Settings) -> Scan:
    """The scan with a first guess at a filtration that is unknown, for the scatter to be computed with."""
    if scan.beam and not scan.beam.is_filtration_known and _may_change_beam(scan, settings):
        return replace(scan, beam=UnknownFiltration.of(scan).beam(0.0))
    return scan


def estimated_beam(scan: Scan, stated: Scan, settings: Settings) -> Generator[float, None, BeamOutcome]:
    """Yield the share done, and return the outcome. `stated` is the scan as it was before `with_usual_filtration`."""
    if scan.beam is None or stated.beam is None:
        return BeamOutcome(scan=scan)
    is_unknown, may_change = not stated.beam.is_filtration_known, _may_change_beam(scan, settings)
    if is_unknown and settings.as_stated:
        scan = scan.with_estimates(warning=beam_report.UNFILTERED)
    seeks_metal = not settings.as_stated and "metal" in settings.options() and settings.metal in (None, "auto")
    judges_beam = settings.uncertainty or (may_change and (is_unknown or _may_correct_stated_beam(scan, settings)))
    if not (seeks_metal or judges_beam):
        return BeamOutcome(scan=scan)
    yield 0.0
    whole, fit = rough_scan(scan), _plain_fit(settings)
    slab, metal = whole.central_slab(), None
    image = RoughImage(whole if seeks_metal else slab, fit, scan.beam or stated.beam)
    if seeks_metal and (found := find_metal(image)):
        metal, scan = found.material, beam_report.with_metal(scan, found)
    if not judges_beam:
        return BeamOutcome(scan=scan, metal=metal)
    yield 0.3
    priors = beam_priors(replace(scan, beam=stated.beam), slab)
    if image.scan is not slab or is_unknown:
        image = priors[0].image(slab, fit)
    best = yield from _best_fit(priors, image)
    return replace(_outcome(scan, priors[0], best, may_change, settings), metal=metal)


def _may_change_beam(scan: Scan, settings: Settings) -> bool:
    """A measured curve holds only with the beam that it was measured with."""
    corrections = scan.corrections
    has_curve = (corrections.water_curve and settings.needs == "water curve") or (
        corrections.density_curve and corrections.density_curve.method and settings.solves_for == "attenuation"
    )
    return not (settings.as_stated or has_curve)


def _may_correct_stated_beam(scan: Scan, settings: Settings) -> bool:
    """What a kernel or the user leaves of the scatter would be put down to the beam."""
    return (
        1 in settings.scan_counts
        and settings.scatter in ("auto", "monte-carlo")
        and not scan.corrections.scatter_kernel
    )


def _plain_fit(settings: Settings) -> AttenuationFit:
    """The chosen materials with their usual knees, and no metal. The run's own quantity spares a second search."""
    quantity = settings.quantity if settings.quantity in DENSITIES else DEFAULT_QUANTITY
    return fit_attenuation(chosen_materials(settings), quantity)


def _best_fit(priors: list[BeamPosterior], image: RoughImage) -> Generator[float, None, BeamFit | None]:
    """The fit, or None if the image has nothing to judge the beam by. `image` is that of the priors' mean."""
    is_unknown, slab = isinstance(priors[0].family, UnknownFiltration), image.scan
    if not _is_judgeable(slab, may_be_truncated=is_unknown):
        return None
    if (is_metal := metal_voxels(image, image.model.corners[-1])).any():
        image = priors[0].image(without_metal(image, is_metal), image.model.fit)
    is_patient = len(image.model.fit.materials) > 1 and looks_like_patient(z_first(image.attenuation), slab.space.grid)
    # A stated beam is judged by flatness alone: a phantom in a patient's shape need not have a patient's densities.
    searches = [BeamSearch(prior, image, is_patient=is_patient, uses_levels=is_unknown) for prior in priors]
    if None in (firsts := [search.fit for search in searches]):
        return None
    evidence = [first.log_evidence for first in firsts if first]
    search = searches[-1] if evidence[-1] > evidence[0] + BETTER_LOG_EVIDENCE else searches[0]
    if is_unknown or max(evidence) > PLAIN_LOG_EVIDENCE:
        yield from search.settle()
    return search.fit


def _is_judgeable(slab: RoughScan, *, may_be_truncated: bool) -> bool:
    support = slab.object_support
    is_complete = RedundancyWeights(slab.geometry).missing_share(support.radius_mm) <= MOST_MISSING_LINES
    return is_complete and (may_be_truncated or not support.is_truncated)


def _outcome(
    scan: Scan, prior: BeamPosterior, fit: BeamFit | None, may_change: bool, settings: Settings
) -> BeamOutcome:
    is_unknown = isinstance(prior.family, UnknownFiltration)
    posterior = fit.posterior if fit else prior
    if is_unknown and may_change:
        if not posterior.may_add_scatter or settings.scatter not in ("auto", "monte-carlo"):
            posterior = replace(posterior, mean=posterior.mean * [1, 0])
        estimates, warning = beam_report.filtration(posterior, fit)
        return BeamOutcome(scan=_applied(scan, posterior, fit, estimates, warning), posterior=posterior)
    if is_unknown:
        return BeamOutcome(scan=scan, unused=posterior)
    unmoved = replace(posterior, mean=np.zeros(2), covariance=posterior.covariance * UNCHANGED_VARIANCE)
    if not fit:
        return BeamOutcome(scan=scan, posterior=unmoved)
    if not (may_change and _may_correct_stated_beam(scan, settings)):
        return BeamOutcome(scan=scan, posterior=unmoved, unused=posterior if _is_plain(fit) else None)
    if not _is_plain(fit):
        return BeamOutcome(scan=scan.with_estimates(*beam_report.change(fit, is_applied=False)), posterior=unmoved)
    # An object of unnamed materials may truly be uneven.
    if fit.is_of_known_materials:
        estimates, warning = beam_report.change(fit, is_applied=True), beam_report.change_warning(fit, is_applied=True)
        return BeamOutcome(scan=_applied(scan, posterior, fit, estimates, warning), posterior=posterior)
    warning = beam_report.change_warning(fit, is_applied=False)
    scan = scan.with_estimates(*beam_report.change(fit, is_applied=False), warning=warning)
    return BeamOutcome(scan=scan, posterior=unmoved, unused=posterior)


def _is_plain(fit: BeamFit) -> bool:
    return fit.log_evidence > PLAIN_LOG_EVIDENCE and max(abs(fit.level_change), fit.unevenness) > NOTABLE_CHANGE


def _applied(
    scan: Scan, posterior: BeamPosterior, fit: BeamFit | None, estimates: list[Estimate], warning: str
) -> Scan:
    beam, scatter = posterior.beam(), scan.scatter
    if isinstance(scatter, SmoothFrames):
        scatter = replace(scatter, cells=scatter.cells * np.float32(posterior.scatter_factor))
    kept = fit and Calibration(beam=replace(beam, calibration=beam.calibration or _record(scan, fit)))
    return scan.with_estimates(*estimates, calibration=kept, warning=warning, beam=beam, scatter=scatter)


def _record(scan: Scan, fit: BeamFit) -> CalibrationRecord:
    """What a kept beam was estimated on."""
    model, largest = fit.image.model, fit.image.scan.object_support.largest_line_integral
    return CalibrationRecord(
        scan_name=scan.name,
        material=model.reference.name if len(model.fit.materials) == 1 else "an object of unknown make-up",
        density_g_cm3=model.reference.density_g_cm3,
        voltage="given",
        longest_path_mm=model.linearisation.depth_mm(largest),
        largest_line_integral=largest,
        forward_scatter=float(Measurements(replace(scan, beam=None)).forward_scatter().mean()),
        rms_residual=fit.left_over,
    )
