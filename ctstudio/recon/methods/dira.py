"""DIRA-3D (Magnusson and others, Biomed. Phys. Eng. Express 5, 2019)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.core.grid import Grid
from ctstudio.core.volume import Volume
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.settings import Filtered, window_option
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.drift import SETTLED_DRIFT, RegionalConvergence
from ctstudio.recon.iterative.method import epochs_option
from ctstudio.recon.iterative.staging import reported
from ctstudio.recon.memory import Need, fbp_need
from ctstudio.recon.plan import Plan, fbp_s
from ctstudio.recon.progress import Progress
from ctstudio.recon.solver_grid import SolverGrid
from ctstudio.recon.spectral.dira_iteration import DiraIteration
from ctstudio.recon.spectral.settings import Dual, Scans
from ctstudio.recon.spectral.study import PairStudy

USUAL_ITERATIONS, MOST_ITERATIONS = 8, 20
UNSETTLED_DRIFT = 5e-3
IMAGES = 18  # four pairs, three bases twice over, and the low-pass filter's
FBPS_AN_ITERATION = 2.5  # in time, with the projection of three bases


@dataclass(frozen=True, kw_only=True)
class Dira(Dual, Filtered):
    """Repeats FBP on what a model of tissue classes leaves unexplained. The two scans' rays need not match."""

    method = "dira"
    title = "DIRA"

    window: str = window_option("hann")
    epochs: int | None = epochs_option()

    def _pair_plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        study, solver_grid = self._study(scans, channels)
        fbps_s = sum(fbp_s(geometry, solver_grid.grid, study.object_support.radius_mm) for geometry in study.geometries)
        return Plan(
            grid=solver_grid.grid,
            memory=study.demand(partial(_need, study)),
            setup_s=fbps_s / 2,
            epoch_s=FBPS_AN_ITERATION * fbps_s,
            epochs=self.epochs or USUAL_ITERATIONS,
        )

    def _pair_steps(self, scans: Scans) -> Iterator[Progress]:
        study, solver_grid = self._study(scans)
        study.claim(study.demand(partial(_need, study)))
        study.warn_of_starved_rays()
        study.notes.append(f"Solving on {solver_grid.grid}, with a {self.window} window.")

        def run(device: Device, epochs: int | None) -> Iterator[Progress]:
            space = ImageSpace(solver_grid.grid, study.support(solver_grid), device)
            return _Run(study, solver_grid, DiraIteration(study, space, self._filtering)).until(epochs)

        yield from on_best_device(study, run, self.epochs)

    def _study(self, scans: Scans, channels: Sequence[Channel] = ()) -> tuple[PairStudy, SolverGrid]:
        study = PairStudy(scans, self, channels)
        study.warnings += self.check_filtering(*(side.scan for side in study.sides))
        return study, study.object_solver_grid(study.grid, self.oversample or 1)


def _need(study: PairStudy, target: Grid, oversample: int | None) -> Need:
    solver_grid = study.object_solver_grid(target, oversample or 1)
    filtering = sum(fbp_need(side.scan, solver_grid).rays for side in study.sides)
    return Need(
        4 * IMAGES * solver_grid.grid.voxel_count, filtering + sum(side.scan.signal.nbytes for side in study.sides)
    )


class _Run:
    """Going on to more iterations gives just what a longer run would have given."""

    def __init__(self, study: PairStudy, solver_grid: SolverGrid, iteration: DiraIteration) -> None:
        self._study, self._solver_grid, self._iteration = study, solver_grid, iteration
        self._done, self._is_complete = 0, np.moveaxis(study.complete_voxels(solver_grid.grid), 0, -1)
        self._drifts = [
            RegionalConvergence(solver_grid.grid, solver_grid.target, math.inf, image) for image in iteration.pair
        ]

    def until(self, wanted: int | None) -> Iterator[Progress]:
        study, iteration = self._study, self._iteration
        while True:
            number = self._done + 1
            start, end = (_fraction(done, wanted) for done in (self._done, number))
            report = partial(
                study.progress, f"Iteration {number}", epoch=number, volume=self._volume if self._done else None
            )
            yield from reported(iteration.update(), report, start, (start + end) / 2)
            report = partial(report, volume=self._volume)
            nll = yield from reported(iteration.compare(), report, (start + end) / 2, end)
            if not math.isfinite(nll):
                raise InputError("the iteration diverged; check the spectra and the geometries", field="data")
            self._done, drift = number, self._drift(iteration.pair)
            yield report(end, nll=nll, resume=self.until)
            if number >= (wanted or MOST_ITERATIONS) or (not wanted and drift < SETTLED_DRIFT):
                yield replace(self._finish(nll, drift), epoch=number, resume=self.until)
                return

    def _volume(self) -> Volume:
        return self._study.volume(self._solver_grid, self._iteration.pair)

    def _drift(self, pair: Floats) -> float:
        return max(
            drift.after_epoch(image * self._is_complete) for drift, image in zip(self._drifts, pair, strict=True)
        )

    def _finish(self, nll: float, drift: float) -> Progress:
        study, pair = self._study, self._iteration.pair
        warnings = [f"The images had not settled: iteration {self._done} still changed one region by {drift:.1%}."]
        warnings = warnings * (drift > UNSETTLED_DRIFT) + study.doubts_about(self._solver_grid, pair)
        return study.finish(self._solver_grid, pair, notes=[f"DIRA, {self._done} iterations."], warnings=warnings)


def _fraction(done: int, wanted: int | None) -> float:
    return 0.99 * (done / wanted if wanted else 1 - math.exp(-2 * done / USUAL_ITERATIONS))
