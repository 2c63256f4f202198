"""Two basis images, fitted to the counts of both scans at once."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.grid import Grid
from ctstudio.devices.device import Device
from ctstudio.reconstruction.analytic.filtering import Filtering
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.dual.dira_iteration import DiraIteration
from ctstudio.reconstruction.dual.pair_likelihood import PairLikelihood, PairPenalty, ScanTerm, pair_model
from ctstudio.reconstruction.dual.settings import Scans, TwoBases
from ctstudio.reconstruction.dual.study import PairStudy
from ctstudio.reconstruction.fallback import on_best_device
from ctstudio.reconstruction.memory import Need, solver_need
from ctstudio.reconstruction.plan import Plan, solver_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.rays.inspection import Inspection
from ctstudio.reconstruction.statistical.descent import Descent
from ctstudio.reconstruction.statistical.levels import Level, whole_level
from ctstudio.reconstruction.statistical.method import UNKNOWN_HEADROOM, WAVELET_IMAGES, Statistical
from ctstudio.reconstruction.statistical.solvers import SOLVERS, Problem, ordered_subsets
from ctstudio.reconstruction.statistical.staging import preparation_share, reported
from ctstudio.reconstruction.statistical.tuning import RaySurvey
from ctstudio.reconstruction.workspace import Workspace

DIRA_CORRECTIONS = 2  # of the first image
SETUP_EPOCHS = 4  # in time


@dataclass(frozen=True, kw_only=True)
class OneStep(TwoBases, Statistical):
    """Fits two basis images to the counts of both scans. The least noisy, and their rays need not match."""

    method = "one-step"
    title = "One-step"
    _unused = (*TwoBases._unused, "upper_bound")

    def _pair_plan(self, scans: Scans, inspections: Sequence[Inspection]) -> Plan:
        study = PairStudy(scans, self, inspections)
        levels = self._levels(study, study.grid, self.oversample)
        epoch_s = sum(solver_s(one.geometry, one, study.extent, 2, self._subset_count(study))[1] for one in levels)
        return Plan(
            grid=levels[0].workspace.grid,
            memory=study.demand(partial(self._need, study)),
            setup_s=SETUP_EPOCHS * epoch_s,
            epoch_s=epoch_s,
            epochs=self.epochs or SOLVERS[self.solver].usual_epochs[levels[0].settles_in_cells],
        )

    def _pair_steps(self, scans: Scans) -> Iterator[Progress]:
        study = PairStudy(scans, self)
        study.claim(study.demand(partial(self._need, study)))
        level = self._levels(study, study.grid, self.oversample)[0]
        workspace, share = level.workspace, preparation_share(level)
        study.notes.append(f"Solving on {workspace.grid}.")

        def solve(device: Device, epochs: int | None) -> Iterator[Progress]:
            domain = Domain(workspace.grid, study.object_support(workspace), device)
            start = yield from reported(
                _first_pair(study, domain), partial(study.progress, "First image"), 0, 0.7 * share
            )
            report = partial(study.progress, "Weighing the rays", volume=partial(study.volume, workspace, start))
            problem, start = yield from reported(
                self._pose(study, workspace, domain, start), report, 0.7 * share, share
            )
            yield from Descent(study, level, SOLVERS[self.solver], problem, start, is_bound_given=False).until(epochs)

        yield from on_best_device(study, solve, self.epochs)

    def _pose(
        self, study: PairStudy, workspace: Workspace, domain: Domain, start: Floats
    ) -> Generator[float, None, tuple[Problem, Floats]]:
        terms = [ScanTerm(side, pair_model(side, study.decomposition), domain) for side in study.sides]
        likelihood, device, roughness = (
            PairLikelihood(terms, study.borrowed(workspace.grid)),
            domain.device,
            self._roughness,
        )
        subsets = [ordered_subsets(side.geometry.angles_deg, self._subset_count(study)) for side in study.sides]
        surveys = [RaySurvey(term, workspace) for term in terms]
        for done, (at, scan) in enumerate(np.ndindex(2, 2)):
            steps = surveys[at].run(subsets[scan], terms[scan], partial(terms[scan].curvature_share, at))
            yield from reported(steps, float, done / 4, (done + 1) / 4)
        on_host = SOLVERS[self.solver].steps(likelihood.joined_steps(np.array([one.steps() for one in surveys])))
        start = np.clip(np.concatenate(start), 0, np.float32(UNKNOWN_HEADROOM)) * (on_host > 0)
        step = device.upload(on_host)
        penalties = [
            roughness.penalty(domain, survey.weights(roughness, start[half]), step[half], UNKNOWN_HEADROOM)
            for survey, half in zip(surveys, likelihood.halves, strict=True)
        ]
        penalty = PairPenalty(penalties, likelihood.halves)
        return Problem(likelihood, penalty, list(map(likelihood.joined, *subsets)), step), device.upload(start)

    def _levels(self, study: PairStudy, target: Grid, oversample: int | None) -> list[Level]:
        workspace = study.object_workspace(target, oversample)
        return [whole_level(workspace, side.geometry) for side in study.sides]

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


def _first_pair(study: PairStudy, domain: Domain) -> Generator[float, None, Floats]:
    iteration = DiraIteration(study, domain, Filtering("hann"))
    stages = [iteration.update, *[iteration.compare, iteration.update] * DIRA_CORRECTIONS]
    for done, stage in enumerate(stages):
        yield from reported(stage(), float, done / len(stages), (done + 1) / len(stages))
    return iteration.pair
