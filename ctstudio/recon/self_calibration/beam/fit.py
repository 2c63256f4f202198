"""Fitting a beam's hardness and its scatter to a rough image, by Gauss and Newton with Gaussian priors."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field, replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.core.beam import Beam
from ctstudio.physics.fit import AttenuationFit
from ctstudio.recon.self_calibration.beam.evidence import BeamEvidence
from ctstudio.recon.self_calibration.beam.rough_image import RoughImage
from ctstudio.recon.self_calibration.beam.rough_scan import RoughScan
from ctstudio.recon.self_calibration.beam.unknowns import StatedSpectrum, UnknownFiltration, with_added_scatter

NUDGE = 0.2  # of a prior's standard deviation, for a finite difference
LONGEST_STEP = 1.5  # likewise
SETTLED_STEP = 0.3  # of the posterior's
PLAIN_LOG_EVIDENCE = 6.0  # odds of 400 to 1
BETTER_LOG_EVIDENCE = 3.0  # for the wider of two priors
MOST_ROUNDS, WEIGHING_ROUNDS = 6, 3


@dataclass(frozen=True, kw_only=True, eq=False)
class BeamPosterior:
    """A beam's two unknowns: its hardness, and its scatter. Both are zero for the beam as it was first taken to be.

    The scatter is a share of the computed scatter if `scales_scatter`, and else a share of the air scan.
    """

    family: UnknownFiltration | StatedSpectrum
    scales_scatter: bool
    may_add_scatter: bool  # or else the scatter is only allowed for, and stays as it is
    covariance: Floats
    mean: Floats = field(default_factory=lambda: np.zeros(2))

    @property
    def sds(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def least_scatter(self) -> float:
        return -1.0 if self.scales_scatter else -self.family.stated.scatter_fraction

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
    """What a search has found, and what it was like at its start."""

    posterior: BeamPosterior
    log_evidence: float  # for the prior, against a beam that is just at the prior's mean
    unevenness: float  # at that mean, as a share
    left_over: float  # the same, with the fit
    image: RoughImage  # at that mean
    level_change: float  # the share by which the fit changes the object's main material
    is_anchored: bool  # to a patient's tissues
    is_of_known_materials: bool  # a patient, or one named material


class BeamSearch:
    """The search from one prior, whose mean gave `image`. It takes its first step at once.

    `fit` is None if the image has no even region to judge by.
    """

    def __init__(self, prior: BeamPosterior, image: RoughImage, *, is_patient: bool, uses_levels: bool) -> None:
        self._prior, self._image, self._is_patient, self._uses_levels = prior, image, is_patient, uses_levels
        self.fit = self._step(prior)

    def settle(self) -> Generator[float, None, None]:
        """Go on until the steps are small, and yield the share done."""
        last = self._prior
        for count in range(1, MOST_ROUNDS):
            if not (best := self.fit) or np.all(
                np.abs(best.posterior.mean - last.mean) < SETTLED_STEP * best.posterior.sds
            ):
                return
            yield count / MOST_ROUNDS
            last, image = best.posterior, self._image
            self._image = last.image(image.scan, image.model.fit, image.corner_lengths_mm())
            if found := self._step(last):
                change = (1 + best.level_change) * (1 + found.level_change) - 1
                self.fit = replace(best, posterior=found.posterior, left_over=found.left_over, level_change=change)

    def _step(self, now: BeamPosterior) -> BeamFit | None:
        prior, scan, fit, lengths_mm = (
            self._prior,
            self._image.scan,
            self._image.model.fit,
            self._image.corner_lengths_mm(),
        )
        image = self._image if lengths_mm is None else now.image(scan, fit, lengths_mm)
        evidence = BeamEvidence(image, is_patient=self._is_patient)
        if not evidence.regions:
            return None
        images = [image, *(now.moved(NUDGE * step).image(scan, fit, lengths_mm) for step in np.diag(prior.sds))]
        uneven, level = _with_slopes(evidence.unevenness, images), _with_slopes(evidence.level, images)
        errors = _with_slopes(evidence.level_errors, images) * self._uses_levels
        start, step = (now.mean - prior.mean) / prior.sds, np.zeros(2)
        lowest = (now.least_scatter - now.mean[1]) / prior.sds[1]
        for count in range(WEIGHING_ROUNDS):
            left_over = np.linalg.norm(uneven[0] + step @ uneven[1:]) if count else 0.0
            rows = np.hstack([evidence.unevenness_weight(float(left_over)) * uneven, errors])
            products = np.einsum("ai,bi->ab", rows, rows)
            precision, slopes = products[1:, 1:] + np.eye(2), products[0, 1:] + start
            step = -np.linalg.solve(precision, slopes)
            if step[1] < lowest:
                step = np.array([-(slopes[0] + precision[0, 1] * lowest) / precision[0, 0], lowest])
        gain = products[0, 0] - np.r_[1, step] @ products @ np.r_[1, step] - np.sum((start + step) ** 2)
        step /= max(1.0, np.abs(step).max() / LONGEST_STEP)
        covariance = np.linalg.inv(precision) * np.outer(prior.sds, prior.sds)
        return BeamFit(
            posterior=replace(now.moved(step * prior.sds), covariance=covariance),
            log_evidence=float(gain - np.linalg.slogdet(precision)[1]) / 2,
            unevenness=float(np.linalg.norm(uneven[0])),
            left_over=float(np.linalg.norm(uneven[0] + step @ uneven[1:])),
            image=image,
            level_change=float(step @ level[1:] / level[0]),
            is_anchored=self._uses_levels and self._is_patient,
            is_of_known_materials=self._is_patient or (len(fit.materials) == 1 and not evidence.has_denser_parts),
        )


def best_fit(
    priors: list[BeamPosterior], image: RoughImage, *, is_patient: bool, uses_levels: bool
) -> Generator[float, None, BeamFit | None]:
    """The fit from the first prior, or from the last if that is much better. `image` is that of their common mean.

    Where a stated beam is not plainly wrong, one step is enough.
    """
    searches = [BeamSearch(prior, image, is_patient=is_patient, uses_levels=uses_levels) for prior in priors]
    evidence = [search.fit.log_evidence for search in searches if search.fit]
    if not evidence:
        return None
    search = searches[-1] if evidence[-1] > evidence[0] + BETTER_LOG_EVIDENCE else searches[0]
    if isinstance(priors[0].family, UnknownFiltration) or max(evidence) > PLAIN_LOG_EVIDENCE:
        yield from search.settle()
    return search.fit


def _with_slopes(measure: Callable[[RoughImage], Floats | float], images: list[RoughImage]) -> Floats:
    """The measure of the first image, and then its slope by each unknown, in standard deviations of the prior."""
    values = np.array([measure(image) for image in images])
    values[1:] = (values[1:] - values[0]) / NUDGE
    return values
