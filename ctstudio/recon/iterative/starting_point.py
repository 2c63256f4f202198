"""What a solver starts from: an objective on a grid and a device, with its steps and its first image."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.recon.iterative import near_start
from ctstudio.recon.iterative.data_term import DataTerm
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.preconditioner import DiagonalPreconditioner, diagonal_preconditioner
from ctstudio.recon.iterative.problem import Problem, ordered_subsets, sample_of, view_step_deg
from ctstudio.recon.iterative.regularisers import Regularisation, Regulariser
from ctstudio.recon.iterative.regularisers.debiased_variation import DebiasedVariation
from ctstudio.recon.iterative.regularisers.weights import even_out, noise_weights
from ctstudio.recon.iterative.solvers import Solver
from ctstudio.recon.solver_grid import SolverGrid


@dataclass(frozen=True, kw_only=True)
class Objective:
    """What is to be minimised, before it is put on a grid and a device."""

    model: ForwardModel
    data_term: type[DataTerm]
    model_error: float
    regularisation: Regularisation
    subsets: int | None
    sharpens: bool  # whether the projections allow for partial volumes


class StartingPoint(NamedTuple):
    """The arguments of a solver. The arrays are ``[component, y, x, z]``, on the device."""

    problem: Problem
    steps: Floats
    image: Floats


def usual_point(
    data_term: DataTerm,
    objective: Objective,
    solver: Solver,
    solver_grid: SolverGrid,
    start: Floats,
    *,
    samples_views: bool = False,
) -> Generator[float, None, StartingPoint]:
    """Add subsets, a preconditioner and regularisers to a data term. The host's `start` is put within its bounds.

    With `samples_views`, for a scan that has many, the preconditioner is made from a sample of them.
    """
    subsets = ordered_subsets([one.geometry for one in data_term.measurements], objective.subsets)
    sample = sample_of(subsets, data_term.measurements[0].geometry) if samples_views else subsets
    preconditioner = yield from diagonal_preconditioner(data_term, subsets, sample)
    np.clip(start, 0, np.float32(data_term.model.upper_bound), out=start)
    steps, regularisers = _steps_and_regularisers(data_term, objective, solver, solver_grid, preconditioner, start)
    image = data_term.space.device.upload(start)
    data_term.end_epoch(image, 0)
    return StartingPoint(Problem(data_term, regularisers, subsets), steps, image)


def near_point(
    data_term: DataTerm, objective: Objective, solver: Solver, solver_grid: SolverGrid, start: Floats, emphasis: Floats
) -> Generator[float, None, StartingPoint]:
    """The same for a sharp FBP and the `emphasis` of its edges. It is denoised; clipping its noise would bias it."""
    geometries = [one.geometry for one in data_term.measurements]
    subsets = ordered_subsets(geometries, objective.subsets)
    sample = sample_of(subsets, max(geometries, key=view_step_deg))
    preconditioner = yield from diagonal_preconditioner(data_term, subsets, sample, emphasis)
    steps, regularisers = _steps_and_regularisers(data_term, objective, solver, solver_grid, preconditioner, start)
    image = data_term.space.device.upload(start)
    for at, regulariser in enumerate(regularisers):
        assert isinstance(regulariser, DebiasedVariation), "no other regulariser starts near"
        image[at] = near_start.denoised(image[at], preconditioner.information[at], regulariser)
    data_term.end_epoch(image, 0)
    return StartingPoint(Problem(data_term, regularisers, subsets, starts_near=True), steps, image)


def _steps_and_regularisers(
    data_term: DataTerm,
    objective: Objective,
    solver: Solver,
    solver_grid: SolverGrid,
    preconditioner: DiagonalPreconditioner,
    start: Floats,
) -> tuple[Floats, list[Regulariser]]:
    """Both are on the device. The voxels of `start` that no ray passes are set to zero."""
    space, model, regularisation = data_term.space, data_term.model, objective.regularisation
    steps = solver.steps(preconditioner.steps)
    start *= steps > 0
    steps = space.device.upload(steps)
    regularisers = []
    for at, channel in enumerate(model.main_channels):
        smoothing = regularisation.smoothing * data_term.sharpenings[channel].noise_gain
        geometry = data_term.measurements[channel].geometry
        weights = noise_weights(preconditioner.information[at], geometry, solver_grid, smoothing)
        even_out(weights, regularisation.keep_even, start[at], space.device)
        regularisers.append(regularisation.regulariser(space, weights, steps[at], model.upper_bound))
    return steps, regularisers
