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

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.resampling import add_doubled, halved
from ctstudio.common.threads import in_ranges
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.preprocess.measurements import Measurements
from ctstudio.preprocess.scatter import ScatterTracker
from ctstudio.recon.analytic.filtered_back_projection import filtered_back_projection
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.convergence import FEWEST_EPOCHS
from ctstudio.recon.iterative.drift import NEARLY_SETTLED_DRIFT, RegionalConvergence
from ctstudio.recon.iterative.levels import MOST_COARSE_EPOCHS, USUAL_COARSE_EPOCHS, Level, coarse_level
from ctstudio.recon.iterative.likelihood import Likelihood
from ctstudio.recon.iterative.penalties import Roughness
from ctstudio.recon.iterative.solvers import Problem, accelerated_subsets, ordered_subsets
from ctstudio.recon.iterative.spectral_model import SpectralModel
from ctstudio.recon.iterative.tuning import RaySurvey
from ctstudio.recon.progress import Progress
from ctstudio.recon.study import Study

Report = TypeVar("Report")
Result = TypeVar("Result")
MakeLikelihood = Callable[[Measurements, SpectralModel, Linearisation, ImageSpace], Likelihood]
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
    space: ImageSpace


def preparation_share(level: Level) -> float:
    """Of the progress bar."""
    return 0.3 if level.settles_in_cells else 0.08


def set_up(
    study: Study, level: Level, terms: Terms, device: Device
) -> Generator[Progress, None, tuple[Problem, Floats]]:
    """Return the problem, and its start on the device."""
    solver_grid, share = level.solver_grid, preparation_share(level)
    yield study.progress("First image", 0.0)
    support = solver_grid.support(level.geometry, study.redundancy.field_radius_mm, study.object_support)
    fine = _Stage(
        level, level.binning.measurements(study.measurements), terms, ImageSpace(solver_grid.grid, support, device)
    )
    rough = None
    if coarse := coarse_level(level):
        rough = yield from reported(
            _solve_coarse(study, fine, coarse), partial(study.progress, "Coarse image"), 0, share / 2
        )
        support = support & (study.object_support.holds(solver_grid.grid) | _occupied(rough, support.shape))
        fine = replace(fine, space=ImageSpace(solver_grid.grid, support, device))
    report = partial(study.progress, "First image")
    start = yield from reported(_first_image(study, fine), report, share / 2, 0.7 * share)
    if rough is not None:
        add_doubled(rough - halved(start), start)
    report = partial(study.progress, "Weighing the rays", volume=partial(study.volume, solver_grid, start))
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
    by_column, model = level.binning.column_means, fine.terms.model
    terms = replace(
        fine.terms,
        model=replace(model, spectral_weights=by_column(model.spectral_weights)),
        linearisation=fine.terms.linearisation.binned(by_column),
        subsets=None,
        roughness=Roughness(smoothing=min(fine.terms.roughness.smoothing, 1.0)),  # more could erase a faint object
        steps=lambda steps: steps,
    )
    support = halved(fine.space.support[..., None].astype(np.float32))[..., 0] > 0
    space = ImageSpace(level.solver_grid.grid, support, fine.space.device)
    stage = _Stage(level, level.binning.measurements(fine.measurements), terms, space)
    start = yield from reported(_first_image(study, stage), float, 0, 0.1)
    problem, start = yield from reported(_pose(stage, start), float, 0.1, 0.2)
    drift = RegionalConvergence(
        space.grid, study.scan.grid, study.redundancy.field_radius_mm, space.device.download(start)
    )
    for iterate in accelerated_subsets(problem, start):
        yield 0.2 + 0.8 * iterate.epochs / (iterate.epochs + USUAL_COARSE_EPOCHS / 3)
        if iterate.nll is not None:
            image = space.device.download(iterate.image)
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
    measurements, space = stage.measurements, stage.space
    steps = filtered_back_projection(
        lambda views: stage.terms.linearisation.length_mm(measurements.line_integrals(views)),
        measurements.geometry,
        space,
        window="hann",
        overhang_mm=study.object_support.overhang_mm,
    )
    for done, image in steps:  # noqa: B007
        yield done
    return space.device.download(image)


def _pose(stage: _Stage, start: Floats) -> Generator[float, None, tuple[Problem, Floats]]:
    terms, space, geometry = stage.terms, stage.space, stage.measurements.geometry
    subsets = ordered_subsets(geometry.angles_deg, terms.subsets)
    likelihood = terms.likelihood(stage.measurements, terms.model, terms.linearisation, space)
    survey = RaySurvey(likelihood, stage.level.solver_grid)
    yield from survey.run(subsets)
    steps = terms.steps(survey.steps())
    np.clip(start, 0, np.float32(terms.upper), out=start)
    start *= steps > 0
    steps = space.device.upload(steps)
    weights = survey.weights(terms.roughness, start)
    start = space.device.upload(start)
    likelihood.follow(start, 0)
    return Problem(likelihood, terms.roughness.penalty(space, weights, steps, terms.upper), subsets, steps), start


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
