"""The work before the first epoch, which is one of two starts: the usual one, or that of `near_start`."""

from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.arrays import Floats
from ctstudio.common.resampling import add_doubled, halved
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative import near_start
from ctstudio.recon.iterative.first_window import SMOOTH_WINDOW, sharpest_quiet_window
from ctstudio.recon.iterative.levels import Level, coarse_level
from ctstudio.recon.iterative.rough_images import binned, first_fbp, occupied_columns, solve_coarse
from ctstudio.recon.iterative.solvers import SOLVERS, Solver
from ctstudio.recon.iterative.starting_point import Objective, StartingPoint, near_point, usual_point
from ctstudio.recon.progress import Progress, reported
from ctstudio.recon.setup import Setup

LEAST_NEAR_SMOOTHING = 0.5


def preparation_share(level: Level) -> float:
    """The share of the progress bar that comes before the first epoch."""
    return 0.3 if level.settles_in_cells else 0.08


def can_start_near(setup: Setup, objective: Objective, solver: Solver, level: Level) -> bool:
    """Whether a run is to take the image of `near_start`. The coarse image can still show metal that rules it out."""
    return level.settles_in_cells and _may_start_sharp(setup, objective, solver, level)


def _may_start_sharp(setup: Setup, objective: Objective, solver: Solver, level: Level) -> bool:
    """Whether FBP has no streaks, and the run is of the usual kind, which takes noise out quickly."""
    model, regularisation, channels = objective.model, objective.regularisation, setup.channels
    has_sharp_start = model.own_near_start is not None or (len(channels) == 1 and not model.own_start)
    # Classes of voxels and a kernel's scatter follow the image, and need their epochs.
    is_fixed = not (model.work_images or any(one.scatter_kernel for one in channels) or setup.settings.metal)
    is_denoised = regularisation.kind == "debiased-tv" and regularisation.smoothing >= LEAST_NEAR_SMOOTHING
    is_usual = solver is SOLVERS["subsets"] and objective.sharpens and objective.subsets is None
    is_suited = has_sharp_start and is_fixed and is_denoised and is_usual
    return is_suited and all(near_start.is_well_measured(one, level) for one in channels)


def prepare(
    setup: Setup, objective: Objective, solver: Solver, level: Level, device: Device, *, starts_near: bool = False
) -> Generator[Progress, None, StartingPoint]:
    """Report the work before the first epoch, and return what the solver starts from. See `can_start_near`."""
    yield setup.log.progress("First image", 0.0)
    starts = _Starts(setup, objective, solver, level, device)
    return (yield from starts.near() if starts_near else starts.usual())


class _Starts:
    """The two starts of one run, and the stages that they share."""

    def __init__(self, setup: Setup, objective: Objective, solver: Solver, level: Level, device: Device) -> None:
        self._setup, self._objective, self._solver, self._level = setup, objective, solver, level
        self._share = preparation_share(level)
        self._measurements = binned([channel.measurements for channel in setup.channels], level)
        self._space = ImageSpace(level.solver_grid.grid, setup.unknown_columns(level.solver_grid), device)

    def usual(self) -> Generator[Progress, None, StartingPoint]:
        """The model's own first image, or FBP: mended by a coarse solution, or else as sharp as the scan allows."""
        if own_start := self._objective.model.own_start:
            start = yield from self._first_image(own_start(self._space))
        elif coarse := coarse_level(self._level):
            rough = yield from self._coarse_image(coarse, 0, self._share / 2)
            start = yield from self._mended_fbp(rough)
        elif _may_start_sharp(self._setup, self._objective, self._solver, self._level):
            linearisation = self._objective.model.channels[0].linearisation
            start = yield from self._fbp(sharpest_quiet_window(self._measurements[0], linearisation, self._space.grid))
            return (yield from self._weighed(partial(usual_point, samples_views=True), start))
        else:
            start = yield from self._fbp(SMOOTH_WINDOW)
        return (yield from self._weighed(usual_point, start))

    def near(self) -> Generator[Progress, None, StartingPoint]:
        """A sharp FBP that is mended and denoised. If the coarse solution shows metal, the usual start follows."""
        if own_near_start := self._objective.model.own_near_start:
            return (yield from self._own_near(own_near_start(self._level, self._space)))
        coarse, usual = coarse_level(self._level, for_near_start=True), coarse_level(self._level)
        assert coarse and usual, "only a large problem starts near"
        rough = yield from self._coarse_image(coarse, 0, self._share / 8)
        if rough.max() > near_start.DENSEST_TISSUE:
            if usual.solver_grid.grid.shape != coarse.solver_grid.grid.shape:
                rough = yield from self._coarse_image(usual, self._share / 8, self._share / 2)
            start = yield from self._mended_fbp(rough)
            return (yield from self._weighed(usual_point, start))
        self._leave_out_empty_columns(rough)
        start = yield from self._fbp("ram-lak")
        near_start.sharpen(start[0], self._space.grid, self._level.geometries[0])
        emphasis = near_start.edge_emphasis(near_start.mend(start[0], rough[0]), self._space)
        return (yield from self._weighed(partial(near_point, emphasis=emphasis), start))

    def _own_near(self, work: Generator[float, None, Floats]) -> Generator[Progress, None, StartingPoint]:
        start = yield from reported(work, partial(self._setup.log.progress, "Coarse image"), 0, self._share / 2)
        halves = [halved(own) for own in start]
        rough = np.array([halved(half) for half in halves])
        if rough[-1].max() > near_start.DENSEST_TISSUE:  # in the softer beams, teeth pass that mark too
            del start, halves
            return (yield from self.usual())
        self._leave_out_empty_columns(rough)
        emphasis = near_start.edge_emphasis(halves[0], self._space)
        return (yield from self._weighed(partial(near_point, emphasis=emphasis), start))

    def _coarse_image(self, coarse: Level, first: float, last: float) -> Generator[Progress, None, Floats]:
        work = solve_coarse(self._setup, self._objective, coarse, binned(self._measurements, coarse), self._space)
        return reported(work, partial(self._setup.log.progress, "Coarse image"), first, last)

    def _leave_out_empty_columns(self, rough: Floats) -> None:
        space = self._space
        occupied = self._setup.object_support.holds(space.grid) | occupied_columns(rough, space.support.shape)
        self._space = ImageSpace(space.grid, space.support & occupied, space.device)

    def _mended_fbp(self, rough: Floats) -> Generator[Progress, None, Floats]:
        self._leave_out_empty_columns(rough)
        start = yield from self._fbp(SMOOTH_WINDOW)
        for own_rough, own in zip(rough, start, strict=True):
            add_doubled(own_rough - halved(own), own)
        return start

    def _fbp(self, window: str) -> Generator[Progress, None, Floats]:
        return self._first_image(first_fbp(self._setup, self._objective.model, self._measurements, self._space, window))

    def _first_image(self, work: Generator[float, None, Floats]) -> Generator[Progress, None, Floats]:
        return reported(work, partial(self._setup.log.progress, "First image"), self._share / 2, 0.7 * self._share)

    def _weighed(
        self, point: Callable[..., Generator[float, None, StartingPoint]], start: Floats
    ) -> Generator[Progress, None, StartingPoint]:
        """Make the data term, and let `point` add the rest."""
        objective, model, solver_grid = self._objective, self._objective.model, self._level.solver_grid
        scatter = {
            at: estimator
            for at, channel in enumerate(self._setup.channels)
            if (estimator := channel.scatter_estimator(self._measurements[at]))
        }
        data_term = objective.data_term(
            self._measurements, model, self._space, objective.model_error, scatter, sharpens=objective.sharpens
        )
        volume = partial(model.output.volume, solver_grid, start)
        report = partial(self._setup.log.progress, "Weighing the rays", volume=volume)
        work = point(data_term, objective, self._solver, solver_grid, start)
        return reported(work, report, 0.7 * self._share, self._share)
