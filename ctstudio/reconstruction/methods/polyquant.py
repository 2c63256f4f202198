"""Polyquant: the quantity itself, fitted to the counts through a polyenergetic model."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctstudio.data.arrays import Floats, Mask
from ctstudio.data.errors import InputError
from ctstudio.data.grid import Grid
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.physics.material import WATER
from ctstudio.projection.projector import make_projector
from ctstudio.reconstruction import cautions
from ctstudio.reconstruction.convergence import USUAL_SHARE, Convergence
from ctstudio.reconstruction.filtered_back_projection import filtered_back_projection
from ctstudio.reconstruction.inspection import Inspection
from ctstudio.reconstruction.likelihood import Likelihood
from ctstudio.reconstruction.material_model import MaterialModel
from ctstudio.reconstruction.plan import Plan, projection_s, rays_s, require_room, updates_s
from ctstudio.reconstruction.progress import Progress
from ctstudio.reconstruction.settings import Settings, option
from ctstudio.reconstruction.solvers import SOLVERS, Problem, ordered_subsets
from ctstudio.reconstruction.spectral_model import polyquant_model
from ctstudio.reconstruction.study import NO_BEAM, Study
from ctstudio.reconstruction.total_variation import TotalVariation
from ctstudio.reconstruction.tuning import RaySurvey
from ctstudio.reconstruction.workspace import Workspace, object_workspace

EDGE_HEIGHTS = {"reweighted-tv": 1.0, "tv": math.inf}  # one is the step from vacuum to water
HEADROOM = 2.0  # the upper bound, over the attenuation of the densest material
START_SHARE, SURVEY_SHARE = 0.03, 0.05  # of the progress bar


@dataclass(frozen=True, kw_only=True)
class Polyquant(Settings):
    """Statistical reconstruction after Mason, Perelli, Nailon and Davies (2017). Needs the beam."""

    method = "polyquant"
    title = "Polyquant"

    smoothing: float = option(
        1.0,
        label="Smoothing",
        kind="number",
        limits=(0.0, 100.0),
        help="scales the penalty, whose weight follows the noise; 0 turns it off",
    )
    epochs: int | None = option(
        None,
        label="Epochs",
        kind="count",
        limits=(1, 100_000),
        unset="until settled",
        advanced=True,
        help="passes over the data; by default, until the image settles",
    )
    penalty: str = option(
        "reweighted-tv",
        label="Penalty",
        kind="choice",
        choices=tuple(EDGE_HEIGHTS),
        advanced=True,
        help="total variation that spares high edges, or the paper's plain one",
    )
    solver: str = option(
        "subsets",
        label="Solver",
        kind="choice",
        choices=tuple(SOLVERS),
        advanced=True,
        help="accelerated ordered subsets, or the paper's Algorithm 1, which takes hundreds of epochs",
    )
    subsets: int | None = option(
        None,
        label="Subsets",
        kind="count",
        limits=(1, 256),
        advanced=True,
        help="groups of views in an epoch; by default one for every 20 views, up to 24",
    )
    upper_bound: float | None = option(
        None,
        label="Upper bound",
        kind="number",
        limits=(-1000.0, 1e6),
        advanced=True,
        help="the largest value allowed, in the volume's unit; by default, far above the densest material",
    )

    def _plan(self, scan: Scan, inspection: Inspection) -> Plan:
        study, materials, workspace = self._study(scan, inspection)
        self._upper_attenuation(study, materials)
        geometry, grid, model = scan.geometry, workspace.grid, polyquant_model(materials)
        bases, subsets = len(model.curves_per_mm), len(ordered_subsets(geometry.angles_deg, self.subsets))
        support = workspace.support(geometry, study.coverage.field_radius_mm, study.extent)
        pair_s = 2 * projection_s(geometry, grid, support, bases)
        return Plan(
            grid=grid,
            memory_bytes=_memory_bytes(study, grid, bases, subsets),
            setup_s=2 * pair_s + rays_s(geometry),
            epoch_s=pair_s + rays_s(geometry) + updates_s(grid, subsets),
            epochs=self.epochs or round(SOLVERS[self.solver].most_epochs * USUAL_SHARE),
            energies_kev=tuple(model.energies_kev.tolist()),
            energy_shares=tuple(model.shares[np.argmin(model.shares @ model.energies_kev)].tolist()),
        )

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        study, materials, workspace = self._study(scan)
        problem, start = yield from self._set_up(study, materials, workspace)
        yield from _Descent(self, study, workspace, problem, start).until(self.epochs)

    def _study(self, scan: Scan, inspection: Inspection | None = None) -> tuple[Study, MaterialModel, Workspace]:
        study = Study(scan, self, inspection) if scan.beam else None
        if not (study and study.material_model):
            raise InputError(f"is needed by polyquant; {NO_BEAM}", field="spectrum")
        return study, study.material_model, object_workspace(scan.grid, scan.geometry, study.extent, self.oversample)

    def _set_up(
        self, study: Study, materials: MaterialModel, workspace: Workspace
    ) -> Generator[Progress, None, tuple[Problem, Floats]]:
        geometry, model = study.scan.geometry, polyquant_model(materials)
        subsets = ordered_subsets(geometry.angles_deg, self.subsets)
        bases, energies = model.curves_per_mm.shape
        require_room(_memory_bytes(study, workspace.grid, bases, len(subsets)), workspace.grid)
        study.notes.append(f"Solving on {workspace.grid}, with {bases} basis image(s) and {energies} energies.")
        upper = self._upper_attenuation(study, materials)
        support = workspace.support(geometry, study.coverage.field_radius_mm, study.extent)
        start = yield from _first_image(study, workspace, support)

        projector = make_projector(geometry, workspace.grid, support)
        likelihood = Likelihood(study.measurements, study.coverage, model, projector)
        survey = RaySurvey(likelihood, materials.linearisation, workspace)
        for done in survey.run(subsets):
            preview = partial(study.volume, workspace, start)
            yield study.progress("Weighing the rays", START_SHARE + SURVEY_SHARE * done, volume=preview)
        step = SOLVERS[self.solver].steps(survey.steps())
        weights = survey.penalty_weights() * np.float32(self.smoothing)
        penalty = TotalVariation(workspace.grid, weights, step, upper, EDGE_HEIGHTS[self.penalty])
        return Problem(likelihood, penalty, subsets, step), np.clip(start, 0, np.float32(upper)) * (step > 0)

    def _upper_attenuation(self, study: Study, materials: MaterialModel) -> float:
        if self.upper_bound is None:
            return HEADROOM * float(materials.corners[-1])
        bound = self.upper_bound
        if study.quantity == "hu":
            bound = (1 + bound / 1000) * WATER.quantity("attenuation", study.energy_kev)
        if bound <= 0:
            raise InputError("must lie above the value of vacuum", field="upper_bound")
        return float(materials.to_attenuation(np.array([bound]))[0])


class _Descent:
    """A solver in mid-run. Going on to more epochs gives just what a longer run would have given."""

    def __init__(
        self, settings: Polyquant, study: Study, workspace: Workspace, problem: Problem, start: Floats
    ) -> None:
        solver = SOLVERS[settings.solver]
        self._study, self._workspace, self._image = study, workspace, start
        self._iterates = solver.run(problem, start)
        self._convergence = Convergence(workspace.average(start), None, solver.tolerance, solver.most_epochs)
        self._given_bound = None if settings.upper_bound is None else problem.penalty.upper
        # Columns that are not solved for are vacuum. In the others, what lies outside the cone is unknown.
        is_solved = problem.step > 0
        self._known = is_solved | ~is_solved.any(axis=2, keepdims=True)

    def until(self, epochs: int | None) -> Iterator[Progress]:
        convergence, prepared = self._convergence, START_SHARE + SURVEY_SHARE
        convergence.aim_at(epochs)
        for iterate in self._iterates:
            self._image, epoch = iterate.image, math.ceil(iterate.epochs)
            if iterate.nll is not None:
                convergence.record(self._workspace.average(iterate.image), iterate.nll + (iterate.penalty or 0.0))
            yield self._study.progress(
                f"Epoch {epoch}",
                prepared + (0.99 - prepared) * convergence.fraction(iterate.epochs),
                epoch=epoch,
                nll=iterate.nll,
                penalty=iterate.penalty,
                volume=self._latest_volume,  # one function for all steps, so that a list of them holds one image
                _continued=self.until,
            )
            if iterate.nll is not None and convergence.is_finished:
                yield replace(self._finish(epoch, iterate.nll), epoch=epoch, _continued=self.until)
                return

    def _latest_volume(self) -> Volume:
        return self._study.volume(self._workspace, self._image, self._known)

    def _finish(self, epoch: int, nll: float) -> Progress:
        warnings = self._convergence.warnings() or list(cautions.about_misfit(nll, self._study.scan.signal.size))
        if self._given_bound is not None:
            warnings += cautions.about_bound(self._workspace.average(self._image), self._given_bound)
        return self._study.finish(self._workspace, self._image, self._known, [f"Polyquant, {epoch} epochs."], warnings)


def _memory_bytes(study: Study, grid: Grid, bases: int, subsets: int) -> float:
    return study.memory_bytes(grid, 16 + 2 * bases, (8 + 2 * bases) / subsets)


def _first_image(study: Study, workspace: Workspace, support: Mask) -> Generator[Progress, None, Floats]:
    """A smooth FBP; for a helix, which has none, an empty image."""
    geometry, image = study.scan.geometry, np.zeros(workspace.image_shape, np.float32)
    yield study.progress("First image", 0.0)
    if not geometry.is_helical:
        overhang_mm = study.extent.overhang_mm
        steps = filtered_back_projection(
            study.linear_integrals, geometry, workspace.grid, support, window="hann", overhang_mm=overhang_mm
        )
        for done, image in steps:  # noqa: B007
            yield study.progress("First image", START_SHARE * done)
    return image
