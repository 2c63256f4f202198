"""Fitting a beam's hardness and its scatter to a rough image, by Gauss and Newton with Gaussian priors."""

from collections.abc import Generator
from dataclasses import dataclass, field, replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam
from ctstudio.physics.fit import AttenuationFit
from ctstudio.recon.self_calibration.beam_evidence import BeamEvidence
from ctstudio.recon.self_calibration.beam_unknowns import StatedSpectrum, UnknownFiltration, with_added_scatter
from ctstudio.recon.self_calibration.rough_image import RoughImage
from ctstudio.recon.self_calibration.rough_scan import RoughScan

NUDGE = 0.2  # of a prior's standard deviation, for a finite difference
LONGEST_STEP = 1.5  # likewise
SETTLED_STEP = 0.3  # of the posterior's
MOST_ROUNDS, WEIGHING_ROUNDS = 6, 3


@dataclass(frozen=True, kw_only=True, eq=False)
class BeamPosterior:
    """A beam's two unknowns: its hardness, and its scatter. Both are zero for the beam as it was first taken to be.

    The scatter is a share of the computed scatter if `scales_scatter`, and else a share of the air scan.
    """

    family: UnknownFiltration | StatedSpectrum
    scales_scatter: bool
    covariance: Floats
    mean: Floats = field(default_factory=lambda: np.zeros(2))

    @property
    def sds(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def beam(self) -> Beam:
        beam, scatter = self.family.beam(float(self.mean[0])), float(self.mean[1])
        return beam if self.scales_scatter or not scatter else with_added_scatter(beam, scatter)

    @property
    def scatter_factor(self) -> float:
        return max(1 + float(self.mean[1]), 0.0) if self.scales_scatter else 1.0

    def moved(self, step: Floats) -> "BeamPosterior":
        return replace(self, mean=self.mean + step)

    def image(self, scan: RoughScan, fit: AttenuationFit, lengths_mm: Floats | None = None) -> RoughImage:
        return RoughImage(scan, fit, self.beam(), lengths_mm, scatter_factor=self.scatter_factor)


@dataclass(frozen=True, kw_only=True, eq=False)
class BeamFit:
    """The outcome of one step or more."""

    posterior: BeamPosterior
    log_evidence: float  # for the prior, against a beam that is just as the step found it
    level_change: float  # the share by which the step changes the object's main material
    is_anchored: bool  # to a patient's tissues


def fit_step(prior: BeamPosterior, now: BeamPosterior, image: RoughImage, is_patient: bool) -> BeamFit | None:
    """One step from `now`, which gave `image`. None if the image has no even region to judge by."""
    scan, fit, lengths_mm = image.scan, image.model.fit, image.corner_lengths_mm()
    image = image if lengths_mm is None else now.image(scan, fit, lengths_mm)
    evidence = BeamEvidence(image, is_patient=is_patient)
    if not evidence.regions:
        return None
    images = [image, *(now.moved(NUDGE * step).image(scan, fit, lengths_mm) for step in np.diag(prior.sds))]
    # Each has the value, and then its slopes by the unknowns, which are in standard deviations of their priors.
    uneven, errors, level = (
        np.array([own[0], *((one - own[0]) / NUDGE for one in own[1:])])
        for own in ([measure(one) for one in images] for measure in (evidence.unevenness, evidence.level_errors, evidence.level))
    )
    start, step = (now.mean - prior.mean) / prior.sds, np.zeros(2)
    for count in range(WEIGHING_ROUNDS):
        left_over = np.linalg.norm(uneven[0] + step @ uneven[1:]) if count else 0.0
        rows = np.hstack([evidence.unevenness_weight(float(left_over)) * uneven, errors])
        products = np.einsum("ai,bi->ab", rows, rows)
        precision = products[1:, 1:] + np.eye(2)
        step = -np.linalg.solve(precision, products[0, 1:] + start)
    gain = products[0, 0] - np.r_[1, step] @ products @ np.r_[1, step] - np.sum((start + step) ** 2)
    step /= max(1.0, np.abs(step).max() / LONGEST_STEP)
    covariance = np.linalg.inv(precision) * np.outer(prior.sds, prior.sds)
    return BeamFit(
        posterior=replace(now.moved(step * prior.sds), covariance=covariance),
        log_evidence=float(gain - np.linalg.slogdet(precision)[1]) / 2,
        level_change=float(step @ level[1:] / level[0]),
        is_anchored=evidence.is_anchored,
    )


def settled_fit(prior: BeamPosterior, first: BeamFit, image: RoughImage, is_patient: bool) -> Generator[float, None, BeamFit]:
    """Go on from the first step, which began at `image`, until the steps are small. Yield the share done."""
    last, best = prior, first
    for count in range(1, MOST_ROUNDS):
        now = best.posterior
        if np.all(np.abs(now.mean - last.mean) < SETTLED_STEP * now.sds):
            break
        yield count / MOST_ROUNDS
        image = now.image(image.scan, image.model.fit, image.corner_lengths_mm())
        if (found := fit_step(prior, now, image, is_patient)) is None:
            break
        change = (1 + best.level_change) * (1 + found.level_change) - 1
        last, best = now, replace(found, log_evidence=first.log_evidence, level_change=change)
    return best
