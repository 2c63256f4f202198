"""DIRA-3D (Magnusson and others, Biomed. Phys. Eng. Express 5, 2019)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctstudio.data.arrays import Floats
from ctstudio.data.errors import InputError
from ctstudio.data.grid import Grid
from ctstudio.data.volume import Volume
from ctstudio.devices.device import Device
from ctstudio.reconstruction.analytic.settings import Filtered, window_option
from ctstudio.reconstruction.domain import Domain
from ctstudio.reconstruction.dual.dira_iteration import DiraIteration
from ctstudio.reconstruction.dual.settings import Dual, Scans
from ctstudio.reconstruction.dual.study import PairStudy
from ctstudio.reconstruction.fallback import on_best_device
from ctstudio.reconstruction.memory import Need, fbp_need
from ctstudio.reconstruction.plan import Plan, fbp_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.rays.inspection import Inspection
from ctstudio.reconstruction.statistical.drift import SETTLED_DRIFT, Drift
from ctstudio.reconstruction.statistical.method import epochs_option
from ctstudio.reconstruction.statistical.staging import reported
from ctstudio.reconstruction.workspace import Workspace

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

    def _pair_plan(self, scans: Scans, inspections: Sequence[Inspection]) -> Plan:
        study, workspace = self._study(scans, inspections)
        fbps_s = sum(fbp_s(geometry, workspace.grid, study.extent.radius_mm) for geometry in study.geometries)
        return Plan(
            grid=workspace.grid,
            memory=study.demand(partial(_need, study)),
            setup_s=fbps_s / 2,
            epoch_s=FBPS_AN_ITERATION * fbps_s,
            epochs=self.epochs or USUAL_ITERATIONS,
        )

    def _pair_steps(self, scans: Scans) -> Iterator[Progress]:
        study, workspace = self._study(scans)
        study.claim(study.demand(partial(_need, study)))
        study.warn_of_starved_rays()
        study.notes.append(f"Solving on {workspace.grid}, with a {self.window} window.")

        def run(device: Device, epochs: int | None) -> Iterator[Progress]:
            domain = Domain(workspace.grid, study.object_support(workspace), device)
            return _Run(study, workspace, DiraIteration(study, domain, self._filtering)).until(epochs)

        yield from on_best_device(study, run, self.epochs)

    def _study(self, scans: Scans, inspections: Sequence[Inspection] = ()) -> tuple[PairStudy, Workspace]:
        study = PairStudy(scans, self, inspections)
        study.warnings += self._about_filtering(*(side.scan for side in study.sides))
        return study, study.object_workspace(study.grid, self.oversample or 1)


def _need(study: PairStudy, target: Grid, oversample: int | None) -> Need:
    workspace = study.object_workspace(target, oversample or 1)
    filtering = sum(fbp_need(side.scan, workspace).rays for side in study.sides)
    return Need(
        4 * IMAGES * workspace.grid.voxel_count, filtering + sum(side.scan.signal.nbytes for side in study.sides)
    )


class _Run:
    """Going on to more iterations gives just what a longer run would have given."""

    def __init__(self, study: PairStudy, workspace: Workspace, iteration: DiraIteration) -> None:
        self._study, self._workspace, self._iteration = study, workspace, iteration
        self._done, self._is_complete = 0, np.moveaxis(study.complete_voxels(workspace.grid), 0, -1)
        self._drifts = [Drift(workspace.grid, workspace.target, math.inf, image) for image in iteration.pair]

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
            yield report(end, nll=nll, _continued=self.until)
            if number >= (wanted or MOST_ITERATIONS) or (not wanted and drift < SETTLED_DRIFT):
                yield replace(self._finish(nll, drift), epoch=number, _continued=self.until)
                return

    def _volume(self) -> Volume:
        return self._study.volume(self._workspace, self._iteration.pair)

    def _drift(self, pair: Floats) -> float:
        return max(
            drift.after_epoch(image * self._is_complete) for drift, image in zip(self._drifts, pair, strict=True)
        )

    def _finish(self, nll: float, drift: float) -> Progress:
        study, pair = self._study, self._iteration.pair
        warnings = [f"The images had not settled: iteration {self._done} still changed one region by {drift:.1%}."]
        warnings = warnings * (drift > UNSETTLED_DRIFT) + study.doubts_about(self._workspace, pair)
        return study.finish(self._workspace, pair, notes=[f"DIRA, {self._done} iterations."], warnings=warnings)


def _fraction(done: int, wanted: int | None) -> float:
    return 0.99 * (done / wanted if wanted else 1 - math.exp(-2 * done / USUAL_ITERATIONS))
