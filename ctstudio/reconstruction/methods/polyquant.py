"""Polyquant: the quantity itself, fitted to the counts through a polyenergetic model."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from ctstudio.data.arrays import Floats, Mask
from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.physics.material import WATER
from ctstudio.projection.projector import make_projector
from ctstudio.reconstruction import cautions
from ctstudio.reconstruction.convergence import Convergence
from ctstudio.reconstruction.filtered_back_projection import filtered_back_projection
from ctstudio.reconstruction.likelihood import Likelihood
from ctstudio.reconstruction.material_model import MaterialModel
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

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        study = Study(scan, self) if scan.beam else None
        if not (study and study.material_model):
            raise InputError(f"is needed by polyquant; {NO_BEAM}", field="spectrum")
        workspace = object_workspace(scan.grid, scan.geometry, study.extent, self.oversample)
        problem, start = yield from self._set_up(study, study.material_model, workspace)
        solver = SOLVERS[self.solver]
        convergence = Convergence(workspace.average(start), self.epochs, solver.tolerance, solver.most_epochs)
        # Columns that are not solved for are vacuum. In the others, what lies outside the cone is unknown.
        is_solved = problem.step > 0
        known = is_solved | ~is_solved.any(axis=2, keepdims=True)

        def latest_volume() -> Volume:
            # One function for all steps, so that a list of them does not hold an image each.
            return study.volume(workspace, iterate.image, known)

        for iterate in solver.run(problem, start):
            epoch, prepared = math.ceil(iterate.epochs), START_SHARE + SURVEY_SHARE
            if iterate.nll is not None:
                convergence.record(workspace.average(iterate.image), iterate.nll + (iterate.penalty or 0.0))
            yield study.progress(
                f"Epoch {epoch}",
                prepared + (0.99 - prepared) * convergence.fraction(iterate.epochs),
                epoch=epoch,
                nll=iterate.nll,
                penalty=iterate.penalty,
                volume=latest_volume,
            )
            if iterate.nll is not None and convergence.is_finished:
                study.notes.append(f"Polyquant, {epoch} epochs.")
                study.warnings += convergence.warnings() or cautions.about_misfit(iterate.nll, scan.signal.size)
                if self.upper_bound is not None:
                    study.warnings += cautions.about_bound(workspace.average(iterate.image), problem.penalty.upper)
                yield study.finish(workspace, iterate.image, epoch, known)
                return

    def _set_up(
        self, study: Study, materials: MaterialModel, workspace: Workspace
    ) -> Generator[Progress, None, tuple[Problem, Floats]]:
        geometry, model = study.scan.geometry, polyquant_model(materials)
        subsets = ordered_subsets(geometry.angles_deg, self.subsets)
        bases, energies = model.curves_per_mm.shape
        study.require_memory(workspace.grid.voxel_count, 16 + 2 * bases, (8 + 2 * bases) / len(subsets))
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
