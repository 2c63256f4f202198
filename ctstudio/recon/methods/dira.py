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
from ctstudio.recon.cost import fbp_bytes, fbp_s
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.stopping import SETTLED_DRIFT, RegionalConvergence
from ctstudio.recon.memory import WorkingBytes
from ctstudio.recon.methods.statistical import epochs_option
from ctstudio.recon.option_docs import documented
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress, reported
from ctstudio.recon.run_log import last_step
from ctstudio.recon.settings import Scans
from ctstudio.recon.setup import Setup
from ctstudio.recon.solver_grid import SolverGrid, finest, object_solver_grid
from ctstudio.recon.spectral.dira_iteration import DiraIteration
from ctstudio.recon.spectral.output import DecomposedOutput, pair_energies_kev
from ctstudio.recon.spectral.settings import Dual
from ctstudio.recon.trust.judged_run import judged

USUAL_ITERATIONS, MOST_ITERATIONS = 8, 20
UNSETTLED_DRIFT = 5e-3
IMAGES = 18  # four pairs, three bases twice over, and the low-pass filter's
FBPS_AN_ITERATION = 2.5  # in time, with the projection of three bases


@documented
@dataclass(frozen=True, kw_only=True)
class Dira(Dual, Filtered):
    """Repeats FBP on what a model of tissue classes leaves unexplained. The two scans' rays need not match."""

    method = "dira"
    title = "DIRA"

    window: str = window_option("hann")
    epochs: int | None = epochs_option()

    def steps(self, scans: Scans) -> Iterator[Progress]:
        output = self._output(scans)
        setup = output.setup
        solver_grid = _solver_grid(setup, setup.grid, self.oversample)
        setup.log.require_memory(setup.memory(partial(_working_bytes, setup)))
        setup.warn_of_starved_rays()
        setup.log.notes.append(f"Solving on {solver_grid.grid}, with a {self.window} window.")

        def run(device: Device, epochs: int | None) -> Iterator[Progress]:
            space = ImageSpace(solver_grid.grid, setup.unknown_columns(solver_grid), device)
            iteration = DiraIteration(setup, output.decomposition, space, self.filtering)
            return _DiraRun(output, solver_grid, iteration).until(epochs)

        yield from judged(on_best_device(setup, run, self.epochs), setup, output)

    def plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        setup = self._output(scans, channels).setup
        grid = _solver_grid(setup, setup.grid, self.oversample).grid
        fbps_s = sum(fbp_s(geometry, grid, setup.object_support.radius_mm) for geometry in setup.geometries)
        return Plan(
            grid=grid,
            memory=setup.memory(partial(_working_bytes, setup)),
            setup_s=fbps_s / 2,
            epoch_s=FBPS_AN_ITERATION * fbps_s,
            epochs=self.epochs or USUAL_ITERATIONS,
        )

    def _output(self, scans: Scans, channels: Sequence[Channel] = ()) -> DecomposedOutput:
        setup = Setup(scans, self, channels)
        setup.log.warnings += self.check_filtering(*(replace(scan, grid=setup.grid) for scan in scans))
        return DecomposedOutput(setup, self.decomposition(pair_energies_kev(setup)), self.helix_rows)


def _solver_grid(setup: Setup, target: Grid, oversample: int | None) -> SolverGrid:
    return object_solver_grid(target, finest(setup.geometries), setup.object_support, oversample or 1)


def _working_bytes(setup: Setup, target: Grid, oversample: int | None) -> WorkingBytes:
    solver_grid = _solver_grid(setup, target, oversample)
    rays = sum(fbp_bytes(scan, solver_grid).rays + scan.signal.nbytes for scan in setup.scans)
    return WorkingBytes(4 * IMAGES * solver_grid.grid.voxel_count, rays)


class _DiraRun:
    """Runs DIRA until convergence. It can be resumed, and then gives just what a longer run would have given."""

    def __init__(self, output: DecomposedOutput, solver_grid: SolverGrid, iteration: DiraIteration) -> None:
        self._output, self._solver_grid, self._iteration = output, solver_grid, iteration
        self._done, self._is_complete = 0, np.moveaxis(output.complete_voxels(solver_grid.grid), 0, -1)
        self._drifts = [
            RegionalConvergence(solver_grid.grid, solver_grid.target, math.inf, image) for image in iteration.pair
        ]

    def until(self, wanted: int | None) -> Iterator[Progress]:
        setup, iteration = self._output.setup, self._iteration
        while True:
            number = self._done + 1
            start, end = (_fraction(done, wanted) for done in (self._done, number))
            report = partial(
                setup.log.progress, f"Iteration {number}", epoch=number, volume=self._volume if self._done else None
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
        return self._output.volume(self._solver_grid, self._iteration.pair)

    def _drift(self, pair: Floats) -> float:
        return max(
            drift.after_epoch(image * self._is_complete) for drift, image in zip(self._drifts, pair, strict=True)
        )

    def _finish(self, nll: float, drift: float) -> Progress:
        warnings = self._output.check(self._solver_grid, self._iteration.pair)
        if drift > UNSETTLED_DRIFT:
            changed = f"iteration {self._done} still changed one region by {drift:.1%}"
            warnings.insert(0, f"The images had not settled: {changed}.")
        return last_step(self._volume(), [f"DIRA, {self._done} iterations."], warnings)


def _fraction(done: int, wanted: int | None) -> float:
    return 0.99 * (done / wanted if wanted else 1 - math.exp(-2 * done / USUAL_ITERATIONS))
