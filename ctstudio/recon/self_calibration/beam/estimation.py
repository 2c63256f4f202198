"""Deciding what a run estimates of its beam and of metal, and whether it applies that."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ctstudio.backends.projector import z_first
from ctstudio.core.scan import Scan
from ctstudio.core.volume import QUANTITIES
from ctstudio.physics.fit import AttenuationFit
from ctstudio.physics.knees import fit_attenuation
from ctstudio.preprocess.redundancy import MOST_MISSING_LINES, RedundancyWeights
from ctstudio.recon.chosen_fit import chosen_materials
from ctstudio.recon.self_calibration.beam import report
from ctstudio.recon.self_calibration.beam.evidence import BeamEvidence
from ctstudio.recon.self_calibration.beam.fit import PLAIN_LOG_EVIDENCE, BeamPosterior, best_fit
from ctstudio.recon.self_calibration.beam.metal import metal_voxels, sought_metal, without_metal
from ctstudio.recon.self_calibration.beam.outcome import BeamOutcome, with_fitted_beam
from ctstudio.recon.self_calibration.beam.priors import beam_priors
from ctstudio.recon.self_calibration.beam.rough_image import RoughImage
from ctstudio.recon.self_calibration.beam.rough_scan import RoughScan, rough_scan
from ctstudio.recon.self_calibration.beam.unknowns import UnknownFiltration
from ctstudio.recon.settings import DEFAULT_QUANTITY, Settings
from ctstudio.recon.trust.patient import looks_like_patient

NOTABLE_CHANGE = 0.015  # of the density
UNCHANGED_VARIANCE = 0.3  # the priors are for a beam that has changed, and one that passes mostly has not
DENSITIES = QUANTITIES[:3]
FREE_SCATTER = ("auto", "monte-carlo")


def with_usual_filtration(scan: Scan, settings: Settings) -> Scan:
    """The scan with a first guess at a filtration that is unknown, for the scatter to be computed with."""
    if scan.beam and not scan.beam.is_filtration_known and _may_change_beam(scan, settings):
        return replace(scan, beam=UnknownFiltration.of(scan).beam(0.0))
    return scan


def estimated_beam(scan: Scan, stated: Scan, settings: Settings) -> Generator[float, None, BeamOutcome]:
    """Yield the share done, and return the outcome. `stated` is the scan as it was before `with_usual_filtration`."""
    if scan.beam is None or stated.beam is None:
        return BeamOutcome(scan=scan)
    is_unknown = not stated.beam.is_filtration_known
    may_change = _may_change_beam(scan, settings) and (is_unknown or _may_correct_stated_beam(scan, settings))
    seeks_metal = not settings.as_stated and "metal" in settings.options() and settings.metal in (None, "auto")
    if is_unknown and settings.as_stated:
        scan = scan.with_estimates(warning=report.UNFILTERED)
    if not (seeks_metal or may_change or settings.uncertainty):
        return BeamOutcome(scan=scan)
    yield 0.0
    whole, fit = rough_scan(scan), _plain_fit(settings)
    priors = beam_priors(replace(scan, beam=stated.beam), slab := whole.central_slab())
    image = priors[0].image(slab, fit)
    if found := sought_metal(whole, image, priors[0].beam()) if seeks_metal else None:
        scan = report.with_metal(scan, found)
    yield 0.3
    if is_unknown:
        outcome = yield from _with_filtration(scan, priors, image, settings, may_change=may_change)
    elif may_change or settings.uncertainty:
        outcome = yield from _with_stated_beam_judged(scan, priors, image, settings, may_change=may_change)
    else:
        outcome = BeamOutcome(scan=scan)
    return replace(outcome, metal=found.material if found else None)


def _with_filtration(
    scan: Scan, priors: list[BeamPosterior], image: RoughImage, settings: Settings, *, may_change: bool
) -> Generator[float, None, BeamOutcome]:
    fit = None
    if _has_all_angles(image.scan):
        image = _without_streaks(priors[0], image)
        fit = yield from best_fit(priors, image, is_patient=_shows_patient(image), uses_levels=True)
    posterior = fit.posterior if fit else priors[0]
    if not may_change:
        return BeamOutcome(scan=scan, unused=posterior)
    if not (posterior.may_add_scatter and settings.scatter in FREE_SCATTER):
        posterior = replace(posterior, mean=posterior.mean * [1, 0])
    estimates, warning = report.filtration(posterior, fit)
    if 1 not in settings.scan_counts:
        scan = scan.with_estimates(warning=report.AMPLIFIED)
    return BeamOutcome(scan=with_fitted_beam(scan, posterior, fit, estimates, warning), posterior=posterior)


def _with_stated_beam_judged(
    scan: Scan, priors: list[BeamPosterior], image: RoughImage, settings: Settings, *, may_change: bool
) -> Generator[float, None, BeamOutcome]:
    """Judge by flatness alone: a phantom in a patient's shape need not have a patient's densities."""
    fit, is_suspect = None, False
    if _has_all_angles(image.scan) and not image.scan.object_support.is_truncated:
        image = _without_streaks(priors[0], image)
        is_patient = _shows_patient(image)
        evidence = BeamEvidence(image, is_patient=is_patient)
        is_suspect = evidence.is_notably_uneven(image)
        if is_suspect or settings.uncertainty:
            fit = yield from best_fit(priors, image, is_patient=is_patient, uses_levels=False)
        if may_change and evidence.regions and not is_suspect:
            scan = scan.with_estimates(report.flat_enough(float(np.linalg.norm(evidence.unevenness(image)))))
    posterior = fit.posterior if fit else priors[0]
    covariance = posterior.covariance * UNCHANGED_VARIANCE
    if posterior.scales_scatter:  # its size was fitted to the same flatness
        covariance = np.diag([covariance[0, 0], priors[0].covariance[1, 1]])
    unmoved = replace(posterior, mean=np.zeros(2), covariance=covariance)
    if not (fit and is_suspect):
        return BeamOutcome(scan=scan, posterior=unmoved)
    is_plain = fit.log_evidence > PLAIN_LOG_EVIDENCE and max(abs(fit.level_change), fit.unevenness) > NOTABLE_CHANGE
    if may_change:
        is_applied = is_plain and fit.is_of_known_materials  # an object of unnamed materials may truly be uneven
        estimates = report.change(fit, is_applied=is_applied)
        warning = report.change_warning(fit, is_applied=is_applied) if is_plain else ""
        if is_applied:
            return BeamOutcome(scan=with_fitted_beam(scan, posterior, fit, estimates, warning), posterior=posterior)
        scan = scan.with_estimates(*estimates, warning=warning)
    return BeamOutcome(scan=scan, posterior=unmoved, unused=posterior if is_plain else None)


def _may_change_beam(scan: Scan, settings: Settings) -> bool:
    """A measured curve holds only with the beam that it was measured with."""
    corrections = scan.corrections
    has_curve = (corrections.water_curve and settings.needs == "water curve") or (
        corrections.density_curve and corrections.density_curve.method and settings.solves_for == "attenuation"
    )
    return not (settings.as_stated or has_curve)


def _may_correct_stated_beam(scan: Scan, settings: Settings) -> bool:
    """What a kernel or the user leaves of the scatter would be put down to the beam."""
    return 1 in settings.scan_counts and settings.scatter in FREE_SCATTER and not scan.corrections.scatter_kernel


def _plain_fit(settings: Settings) -> AttenuationFit:
    """The chosen materials with their usual knees, and no metal. The run's own quantity spares a second search."""
    quantity = settings.quantity if settings.quantity in DENSITIES else DEFAULT_QUANTITY
    return fit_attenuation(chosen_materials(settings), quantity)


def _has_all_angles(scan: RoughScan) -> bool:
    return RedundancyWeights(scan.geometry).missing_share(scan.object_support.radius_mm) <= MOST_MISSING_LINES


def _without_streaks(prior: BeamPosterior, image: RoughImage) -> RoughImage:
    is_metal = metal_voxels(image, image.model.corners[-1])
    return prior.image(without_metal(image, is_metal), image.model.fit) if is_metal.any() else image


def _shows_patient(image: RoughImage) -> bool:
    return len(image.model.fit.materials) > 1 and looks_like_patient(z_first(image.attenuation), image.scan.space.grid)
