"""A solver in mid-run, as steps of progress."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import block_means
from ctstudio.core.volume import Volume
from ctstudio.recon import checks
from ctstudio.recon.iterative.convergence import Convergence
from ctstudio.recon.iterative.drift import RegionalConvergence
from ctstudio.recon.iterative.levels import Level
from ctstudio.recon.iterative.solvers import Problem, Solver
from ctstudio.recon.iterative.staging import preparation_share
from ctstudio.recon.logbook import Logbook
from ctstudio.recon.progress import Progress


class Descent:
    """Going on to more epochs gives just what a longer run would have given."""

    def __init__(
        self, study: Logbook, level: Level, solver: Solver, problem: Problem, start: Floats, *, is_bound_given: bool
    ) -> None:
        self._study, self._level, self._image = study, level, start
        self._device, self._likelihood = problem.likelihood.space.device, problem.likelihood
        self._iterates = solver.run(problem, start)
        usual_epochs = solver.usual_epochs[level.settles_in_cells]
        on_host = self._device.download(start)
        grid, target = level.solver_grid.grid, level.solver_grid.target
        self._drifts = [
            RegionalConvergence(grid, target, study.field_radius_mm, layer) for layer in self._layers(on_host)
        ]
        self._convergence = Convergence(self._cells(on_host), None, solver.tolerance, solver.most_epochs, usual_epochs)
        self._given_bound = problem.penalty.upper if is_bound_given else None
        # Columns that are not solved for are vacuum. In the others, what lies outside the cone is unknown.
        self._known = self._device.download(problem.step) > 0
        self._known |= ~self._known.any(axis=2, keepdims=True)

    def until(self, epochs: int | None) -> Iterator[Progress]:
        convergence, prepared = self._convergence, preparation_share(self._level)
        convergence.aim_at(epochs)
        for iterate in self._iterates:
            self._image, epoch = iterate.image, math.ceil(iterate.epochs)
            if iterate.nll is not None:
                self._record(iterate.nll + (iterate.penalty or 0.0))
            yield self._study.progress(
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
        drift = max(map(RegionalConvergence.after_epoch, self._drifts, self._layers(image)))
        self._convergence.record(self._cells(image), objective, drift)

    def _layers(self, image: Floats) -> Floats:
        """With two energies, the solver's image is two of the workspace's."""
        return image.reshape(-1, self._level.solver_grid.grid.shape[1], *image.shape[1:])

    def _cells(self, image: Floats) -> Floats:
        crop, cell = self._level.solver_grid.crop, self._level.settling_cell
        return np.array([block_means(crop(layer), cell) for layer in self._layers(image)])

    def _latest_volume(self) -> Volume:
        return self._study.volume(
            self._level.solver_grid, self._likelihood.readable(self._device.download(self._image)), self._known
        )

    def _finish(self, epoch: int, nll: float) -> Progress:
        solver_grid, image = self._level.solver_grid, self._device.download(self._image)
        warnings = self._convergence.warnings() or list(checks.check_misfit(nll, self._likelihood.ray_count))
        if self._given_bound is not None:
            warnings += checks.check_upper_bound(solver_grid.to_target(image), self._given_bound)
        notes = [f"{self._study.settings.title}, {epoch} epochs."]
        warnings += self._study.doubts_about(solver_grid, image) + self._likelihood.doubts(image)
        return self._study.finish(solver_grid, self._likelihood.readable(image), self._known, notes, warnings)
