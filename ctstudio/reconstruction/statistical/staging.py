"""Setting a statistical problem up: its start, the columns that hold anything, its steps and its penalty.

A large problem is first solved on a coarse level. That mends FBP's beam hardening and cone
artefacts at a tenth of the cost, and shows which columns are empty.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import scipy

from ctstudio.compute.threads import in_ranges
from ctstudio.data.arrays import Floats, Mask
from ctstudio.devices.device import Device
from ctstudio.reconstruction.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.reconstruction.analytic.linearisation import Linearisation
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.rays.measurements import Measurements
from ctstudio.reconstruction.rays.scatter import ScatterTracker
from ctstudio.reconstruction.resampling import add_doubled, halved
from ctstudio.reconstruction.statistical.convergence import FEWEST_EPOCHS
from ctstudio.reconstruction.statistical.drift import NEARLY_SETTLED_DRIFT, Drift
from ctstudio.reconstruction.statistical.levels import MOST_COARSE_EPOCHS, USUAL_COARSE_EPOCHS, Level, coarse_level
from ctstudio.reconstruction.statistical.likelihood import Likelihood
from ctstudio.reconstruction.statistical.penalties import Roughness
from ctstudio.reconstruction.statistical.solvers import Problem, accelerated_subsets, ordered_subsets
from ctstudio.reconstruction.statistical.spectral_model import SpectralModel
from ctstudio.reconstruction.statistical.tuning import RaySurvey
from ctstudio.reconstruction.study import Study

Report = TypeVar("Report")
Result = TypeVar("Result")
MakeLikelihood = Callable[[Measurements, SpectralModel, Linearisation, Domain], Likelihood]
FAINTEST_MATTER = 0.01  # of water's attenuation


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What a method asks of the solver."""

    model: SpectralModel
    linearisation: Linearisation
    likelihood: MakeLikelihood
    subsets: int | None
    roughness: Roughness
    upper: float
    steps: Callable[[Floats], Floats]  # from each voxel's own safe step


@dataclass(frozen=True)
class _Stage:
    level: Level
    measurements: Measurements
    terms: Terms
    domain: Domain


def preparation_share(level: Level) -> float:
    """Of the progress bar."""
    return 0.3 if level.settles_in_cells else 0.08


def set_up(
    study: Study, level: Level, terms: Terms, device: Device
) -> Generator[Progress, None, tuple[Problem, Floats]]:
    """Return the problem, and its start on the device."""
    workspace, share = level.workspace, preparation_share(level)
    yield study.progress("First image", 0.0)
    support = workspace.support(level.geometry, study.coverage.field_radius_mm, study.extent)
    fine = _Stage(
        level, level.reduction.measurements(study.measurements), terms, Domain(workspace.grid, support, device)
    )
    rough = None
    if coarse := coarse_level(level):
        rough = yield from reported(
            _solve_coarse(study, fine, coarse), partial(study.progress, "Coarse image"), 0, share / 2
        )
        support = support & (study.extent.holds(workspace.grid) | _occupied(rough, support.shape))
        fine = replace(fine, domain=Domain(workspace.grid, support, device))
    report = partial(study.progress, "First image")
    start = yield from reported(_first_image(study, fine), report, share / 2, 0.7 * share)
    if rough is not None:
        add_doubled(rough - halved(start), start)
    report = partial(study.progress, "Weighing the rays", volume=partial(study.volume, workspace, start))
    problem, start = yield from reported(_pose(fine, start), report, 0.7 * share, share)
    if study.scatter_kernel:
        assert isinstance(problem.likelihood, Likelihood)
        problem.likelihood.scatter = ScatterTracker(study.scatter_kernel, fine.measurements.scan)
    return problem, start


def reported(
    work: Generator[float, None, Result], report: Callable[[float], Report], start: float, end: float
) -> Generator[Report, None, Result]:
    """Report each share of `work` as one between `start` and `end`."""
    while True:
        try:
            done = next(work)
        except StopIteration as finished:
            return finished.value
        yield report(start + (end - start) * done)


def _solve_coarse(study: Study, fine: _Stage, level: Level) -> Generator[float, None, Floats]:
    by_column, model = level.reduction.column_means, fine.terms.model
    terms = replace(
        fine.terms,
        model=replace(model, shares=by_column(model.shares)),
        linearisation=fine.terms.linearisation.binned(by_column),
        subsets=None,
        roughness=Roughness(smoothing=min(fine.terms.roughness.smoothing, 1.0)),  # more could erase a faint object
        steps=lambda steps: steps,
    )
    support = halved(fine.domain.support[..., None].astype(np.float32))[..., 0] > 0
    domain = Domain(level.workspace.grid, support, fine.domain.device)
    stage = _Stage(level, level.reduction.measurements(fine.measurements), terms, domain)
    start = yield from reported(_first_image(study, stage), float, 0, 0.1)
    problem, start = yield from reported(_pose(stage, start), float, 0.1, 0.2)
    drift = Drift(domain.grid, study.scan.grid, study.coverage.field_radius_mm, domain.device.download(start))
    for iterate in accelerated_subsets(problem, start):
        yield 0.2 + 0.8 * iterate.epochs / (iterate.epochs + USUAL_COARSE_EPOCHS / 3)
        if iterate.nll is not None:
            image = domain.device.download(iterate.image)
            has_settled = drift.after_epoch(image) < NEARLY_SETTLED_DRIFT and iterate.epochs >= FEWEST_EPOCHS
            if has_settled or iterate.epochs >= MOST_COARSE_EPOCHS:
                break
    return image


def _occupied(rough: Floats, shape: tuple[int, ...]) -> Mask:
    """The fine columns in or beside a coarse one that holds anything. Foam can be too faint to cast a shadow."""
    near = scipy.ndimage.binary_dilation(~(rough.max(axis=2) < FAINTEST_MATTER), np.ones((3, 3), bool))
    return near.repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]]


def _first_image(study: Study, stage: _Stage) -> Generator[float, None, Floats]:
    """A smooth FBP, on the host."""
    measurements, domain = stage.measurements, stage.domain
    steps = filtered_back_projection(
        lambda views: stage.terms.linearisation.length_mm(measurements.line_integrals(views)),
        measurements.geometry,
        domain,
        window="hann",
        overhang_mm=study.extent.overhang_mm,
    )
    for done, image in steps:  # noqa: B007
        yield done
    return domain.device.download(image)


def _pose(stage: _Stage, start: Floats) -> Generator[float, None, tuple[Problem, Floats]]:
    terms, domain, geometry = stage.terms, stage.domain, stage.measurements.geometry
    subsets = ordered_subsets(geometry.angles_deg, terms.subsets)
    likelihood = terms.likelihood(stage.measurements, terms.model, terms.linearisation, domain)
    survey = RaySurvey(likelihood, stage.level.workspace)
    yield from survey.run(subsets)
    steps = terms.steps(survey.steps())
    np.clip(start, 0, np.float32(terms.upper), out=start)
    start *= steps > 0
    steps = domain.device.upload(steps)
    weights = survey.weights(terms.roughness, start)
    start = domain.device.upload(start)
    likelihood.follow(start, 0)
    return Problem(likelihood, terms.roughness.penalty(domain, weights, steps, terms.upper), subsets, steps), start


def in_step(tasks: Sequence[Generator[float, None, Result]], *, at_once: bool) -> Generator[float, None, list[Result]]:
    """Run tasks that yield their shares done, and return their results.

    `at_once` gives each a thread, so that cores wait for each other once a step, and not after every small kernel.
    """
    shares, results = [0.0] * len(tasks), dict[int, Result]()

    def advance(start: int, stop: int) -> None:
        for at in (at for at in range(start, stop) if at not in results):
            try:
                shares[at] = next(tasks[at])
            except StopIteration as end:
                results[at] = end.value

    while len(results) < len(tasks):
        in_ranges(advance, len(tasks), smallest=1 if at_once else len(tasks))
        yield sum(shares) / len(tasks)
    return [results[at] for at in range(len(tasks))]
