"""A solver in mid-run, as steps of progress."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import block_means
from ctstudio.core.volume import Volume
from ctstudio.recon.checks import check_upper_bound, poor_fit
from ctstudio.recon.iterative.levels import Level
from ctstudio.recon.iterative.solvers import Solver
from ctstudio.recon.iterative.start import preparation_share
from ctstudio.recon.iterative.starting_point import StartingPoint
from ctstudio.recon.iterative.stopping import NEARLY_SETTLED_DRIFT, Convergence, RegionalConvergence
from ctstudio.recon.progress import Progress
from ctstudio.recon.run_log import last_step
from ctstudio.recon.setup import Setup

STREAK_FREE_DRIFT = 12.0  # times the solver's tolerance; a region in a streak that is still fading moves faster


class SolverRun:
    """Runs a solver until convergence. It can be resumed, and then gives just what a longer run would have given."""

    def __init__(
        self, setup: Setup, level: Level, solver: Solver, start: StartingPoint, *, is_bound_given: bool
    ) -> None:
        self._setup, self._level, self._image = setup, level, start.image
        self._data_term, self._is_bound_given = start.problem.data_term, is_bound_given
        self._device = start.problem.space.device
        self._problem, starts_near = start.problem, start.problem.starts_near
        self._refund_drift = 0.0 if starts_near else STREAK_FREE_DRIFT * solver.tolerance  # a near start has begun it
        self._iterates = solver.run(*start)
        on_host, solver_grid = self._device.download(start.image), level.solver_grid
        self._regions = [
            RegionalConvergence(solver_grid.grid, solver_grid.target, setup.field_radius_mm, own) for own in on_host
        ]
        usual_epochs = solver.usual_epochs[level.settles_in_cells]
        self._convergence = Convergence(
            self._cells(on_host), None, solver.tolerance, solver.most_epochs, usual_epochs, starts_near=starts_near
        )
        # Columns that are not solved for are vacuum. In the others, what lies outside the cone is unknown.
        self._known = self._device.download(start.steps) > 0
        self._known |= ~self._known.any(axis=-1, keepdims=True)

    def until(self, epochs: int | None) -> Iterator[Progress]:
        convergence, prepared = self._convergence, preparation_share(self._level)
        convergence.aim_at(epochs)
        for iterate in self._iterates:
            self._image, epoch = iterate.image, math.ceil(iterate.epochs)
            if iterate.nll is not None:
                self._record(iterate.nll + (iterate.penalty or 0.0))
            yield self._setup.log.progress(
                f"Epoch {epoch}",
                prepared + (0.99 - prepared) * convergence.fraction(iterate.epochs),
                epoch=epoch,
                nll=iterate.nll,
                penalty=iterate.penalty,
                volume=self._latest_volume,  # one function for all steps, so that a list of them holds one image
                resume=self.until,
            )
            if iterate.nll is not None and convergence.is_finished:
                yield replace(self._finish(epoch, iterate.nll), epoch=epoch, resume=self.until)
                return

    def _record(self, objective: float) -> None:
        image = self._device.download(self._image)
        drift = max(map(RegionalConvergence.after_epoch, self._regions, image))
        if drift < self._refund_drift:
            self._refund_drift = 0.0  # once only
            if self._problem.begin_refund(self._image):
                drift = max(drift, NEARLY_SETTLED_DRIFT)  # the run must not end before the refund has acted
        self._convergence.record(self._cells(image), objective, drift)

    def _cells(self, image: Floats) -> Floats:
        crop, cell = self._level.solver_grid.crop, self._level.settling_cell
        return np.array([block_means(crop(own), cell) for own in image])

    def _latest_volume(self) -> Volume:
        image = self._data_term.basis_images.output_image(self._device.download(self._image))
        return self._data_term.model.output.volume(self._level.solver_grid, image, self._known)

    def _finish(self, epoch: int, nll: float) -> Progress:
        solver_grid, image, data_term = self._level.solver_grid, self._device.download(self._image), self._data_term
        data_term.free_bases()  # the volume takes their place
        warnings = self._convergence.warnings()
        fit = None if warnings else poor_fit(nll, data_term.ray_count)
        if self._is_bound_given:
            warnings += check_upper_bound(solver_grid.to_target(image[0]), data_term.model.upper_bound)
        warnings += data_term.model.output.check(solver_grid, image) + data_term.basis_images.check(image)
        volume = replace(self._latest_volume(), goodness_of_fit=fit)  # last, when the checks' images are freed
        return last_step(volume, [f"{self._setup.settings.title}, {epoch} epochs."], warnings)
