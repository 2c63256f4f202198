"""Two basis images, fitted to the counts of both scans at once."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats
from ctstudio.core.grid import Grid
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.filtering import Filtering
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.descent import Descent
from ctstudio.recon.iterative.levels import Level, whole_level
from ctstudio.recon.iterative.method import UNKNOWN_HEADROOM, WAVELET_IMAGES, Statistical
from ctstudio.recon.iterative.solvers import SOLVERS, Problem, ordered_subsets
from ctstudio.recon.iterative.staging import preparation_share, reported
from ctstudio.recon.iterative.tuning import RaySurvey
from ctstudio.recon.memory import Need, solver_need
from ctstudio.recon.plan import Plan, solver_s
from ctstudio.recon.progress import Progress
from ctstudio.recon.solver_grid import SolverGrid
from ctstudio.recon.spectral.dira_iteration import DiraIteration
from ctstudio.recon.spectral.pair_likelihood import PairLikelihood, PairPenalty, ScanTerm, pair_model
from ctstudio.recon.spectral.settings import MOST_SCANS, Scans, TwoBases
from ctstudio.recon.spectral.study import PairStudy

DIRA_CORRECTIONS = 2  # of the first image
SETUP_EPOCHS = 4  # in time


@dataclass(frozen=True, kw_only=True)
class OneStep(TwoBases, Statistical):
    """Fits two basis images to the counts of both scans. The least noisy, and their rays need not match."""

    method = "one-step"
    title = "One-step"
    scan_counts = range(2, MOST_SCANS + 1)
    unused_options = (*TwoBases.unused_options, "upper_bound")

    def _pair_plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        study = PairStudy(scans, self, channels)
        levels = self._levels(study, study.grid, self.oversample)
        epoch_s = sum(
            solver_s(one.geometry, one, study.object_support, 2, self._subset_count(study))[1] for one in levels
        )
        return Plan(
            grid=levels[0].solver_grid.grid,
            memory=study.demand(partial(self._need, study)),
            setup_s=SETUP_EPOCHS * epoch_s,
            epoch_s=epoch_s,
            epochs=self.epochs or SOLVERS[self.solver].usual_epochs[levels[0].settles_in_cells],
        )

    def _pair_steps(self, scans: Scans) -> Iterator[Progress]:
        study = PairStudy(scans, self)
        study.claim(study.demand(partial(self._need, study)))
        level = self._levels(study, study.grid, self.oversample)[0]
        solver_grid, share = level.solver_grid, preparation_share(level)
        study.notes.append(f"Solving on {solver_grid.grid}.")

        def solve(device: Device, epochs: int | None) -> Iterator[Progress]:
            space = ImageSpace(solver_grid.grid, study.support(solver_grid), device)
            start = yield from reported(
                _first_pair(study, space), partial(study.progress, "First image"), 0, 0.7 * share
            )
            report = partial(study.progress, "Weighing the rays", volume=partial(study.volume, solver_grid, start))
            problem, start = yield from reported(
                self._pose(study, solver_grid, space, start), report, 0.7 * share, share
            )
            yield from Descent(study, level, SOLVERS[self.solver], problem, start, is_bound_given=False).until(epochs)

        yield from on_best_device(study, solve, self.epochs)

    def _pose(
        self, study: PairStudy, solver_grid: SolverGrid, space: ImageSpace, start: Floats
    ) -> Generator[float, None, tuple[Problem, Floats]]:
        terms = [ScanTerm(side, pair_model(side, study.decomposition), space) for side in study.sides]
        likelihood, device, roughness = (
            PairLikelihood(terms, study.borrowed(solver_grid.grid)),
            space.device,
            self._roughness,
        )
        subsets = [ordered_subsets(side.geometry.angles_deg, self._subset_count(study)) for side in study.sides]
        surveys = [RaySurvey(term, solver_grid) for term in terms]
        for done, (at, scan) in enumerate(np.ndindex(2, 2)):
            steps = surveys[at].run(subsets[scan], terms[scan], partial(terms[scan].curvature_share, at))
            yield from reported(steps, float, done / 4, (done + 1) / 4)
        on_host = SOLVERS[self.solver].steps(likelihood.joined_steps(np.array([one.steps() for one in surveys])))
        start = np.clip(np.concatenate(start), 0, np.float32(UNKNOWN_HEADROOM)) * (on_host > 0)
        step = device.upload(on_host)
        penalties = [
            roughness.penalty(space, survey.weights(roughness, start[half]), step[half], UNKNOWN_HEADROOM)
            for survey, half in zip(surveys, likelihood.halves, strict=True)
        ]
        penalty = PairPenalty(penalties, likelihood.halves)
        return Problem(likelihood, penalty, list(map(likelihood.joined, *subsets)), step), device.upload(start)

    def _levels(self, study: PairStudy, target: Grid, oversample: int | None) -> list[Level]:
        solver_grid = study.object_solver_grid(target, oversample)
        return [whole_level(solver_grid, side.geometry) for side in study.sides]

    def _subset_count(self, study: PairStudy) -> int:
        return min(self._subsets(side.scan) for side in study.sides)

    def _need(self, study: PairStudy, target: Grid, oversample: int | None) -> Need:
        images = SOLVERS[self.solver].images + WAVELET_IMAGES * (self.penalty == "wavelet")
        levels, count = self._levels(study, target, oversample), self._subset_count(study)
        needs = [
            solver_need(side.scan, level, images, 2, count) for side, level in zip(study.sides, levels, strict=True)
        ]
        residuals = sum(side.scan.signal.nbytes for side in study.sides)
        return Need(sum(need.images for need in needs), sum(need.rays for need in needs) + residuals)


def _first_pair(study: PairStudy, space: ImageSpace) -> Generator[float, None, Floats]:
    iteration = DiraIteration(study, space, Filtering("hann"))
    stages = [iteration.update, *[iteration.compare, iteration.update] * DIRA_CORRECTIONS]
    for done, stage in enumerate(stages):
        yield from reported(stage(), float, done / len(stages), (done + 1) / len(stages))
    return iteration.pair
