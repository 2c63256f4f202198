"""What the statistical methods share: their options, and the one path from scans to a solver.

Each method supplies only its `ForwardModel`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from ctstudio.backends.device import Device, PiecewiseLinearBasis
from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_EPOCHS, MOST_SUBSETS
from ctstudio.core.grid import Grid
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.cost import solver_bytes, solver_s, usual_epochs
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.iterative.data_term import DEFAULT_MODEL_ERROR, DataTerm, PoissonTerm
from ctstudio.recon.iterative.forward_model import ChannelModel, ForwardModel, PiecewiseLinearImages
from ctstudio.recon.iterative.levels import Level, describe_rays, fine_level
from ctstudio.recon.iterative.partial_volume import has_partial_volumes
from ctstudio.recon.iterative.problem import subset_count
from ctstudio.recon.iterative.regularisers import PENALTIES, Regularisation
from ctstudio.recon.iterative.solver_run import SolverRun
from ctstudio.recon.iterative.solvers import SOLVERS
from ctstudio.recon.iterative.spectral_model import SpectralModel
from ctstudio.recon.iterative.start import can_start_near, prepare
from ctstudio.recon.iterative.starting_point import Objective
from ctstudio.recon.memory import MemoryEstimate
from ctstudio.recon.output import QuantityOutput
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Scans, Settings, option
from ctstudio.recon.setup import Setup, beam_for
from ctstudio.recon.solver_grid import finest
from ctstudio.recon.trust.judged_run import fit_of_scans, judged

HEADROOM = 2.0  # the upper bound, over the attenuation of the densest material
UNKNOWN_HEADROOM = 200.0  # over the object's mean attenuation, where no material is known


def epochs_option() -> Any:
    return option(
        None,
        label="Epochs",
        kind="count",
        limits=(1, MOST_EPOCHS),
        unset="until settled",
        advanced=True,
        help="passes over the data, or DIRA's iterations; by default, until the image settles",
        advice="Set a few for a quick look, or more if a run says that it had not settled.",
    )


def penalty_option(default: str) -> Any:
    return option(
        default,
        label="Penalty",
        kind="choice",
        choices=PENALTIES,
        advanced=True,
        help="the kind of smoothing. Total variation (TV) keeps edges: the debiased kind keeps the contrast of small "
        "structures too, and the reweighted kind spares high edges. Huber's and the generalised Gaussian Markov field "
        "(GGMRF) are softer, and wavelets keep texture",
        advice="Change it to compare with a published method, or if flat patches disturb you.",
    )


def evenness_option(default: str) -> Any:
    return option(
        default,
        label="Make uniform",
        kind="choice",
        choices=("noise", "resolution", "nothing"),
        advanced=True,
        help="what the smoothing keeps the same all over the image: the noise, or the resolution. With nothing, "
        "one weight serves everywhere, as in the Polyquant paper",
        advice="Choose the resolution when you compare the sharpness of the centre with that of the rim.",
    )


@dataclass(frozen=True, kw_only=True)
class Statistical(Settings):
    """The base of the methods that minimise a data term plus a regulariser."""

    data_term: ClassVar[type[DataTerm]] = PoissonTerm

    smoothing: float = option(
        1.0,
        label="Smoothing",
        kind="number",
        limits=(0.0, 100.0),
        help="scales the regulariser, whose weight follows the noise; 0 turns it off",
        advice="Raise it if the image is too noisy, and lower it if small details fade.",
    )
    epochs: int | None = epochs_option()
    penalty: str = penalty_option("debiased-tv")
    keep_even: str = evenness_option("noise")
    huber_step: float = option(
        0.005,
        label="Huber's δ",
        kind="number",
        limits=(1e-5, 10.0),
        penalty="huber",
        advanced=True,
        help="the step between voxels, as a share of water, below which the Huber penalty is quadratic",
        advice="Raise it for a smoother look, and lower it for sharper edges.",
    )
    ggmrf_power: float = option(
        1.2,
        label="GGMRF's power",
        kind="number",
        limits=(1.01, 2.0),
        penalty="ggmrf",
        advanced=True,
        help="of the step between voxels: near 1 keeps edges, and 2 is a Gaussian field",
        advice="Lower it for sharper edges, and raise it for a softer texture.",
    )
    solver: str = option(
        "subsets",
        label="Solver",
        kind="choice",
        choices=tuple(SOLVERS),
        advanced=True,
        help="accelerated ordered subsets, or the paper's Algorithm 1, which takes hundreds of epochs",
        advice="Change it only to repeat the paper.",
    )
    subsets: int | None = option(
        None,
        label="Subsets",
        kind="count",
        limits=(1, MOST_SUBSETS),
        advanced=True,
        help="groups of views in an epoch; by default one for every 20 views, up to 24",
        advice="Lower it if the plot of the NLL rises or swings.",
    )
    upper_bound: float | None = option(
        None,
        label="Upper bound",
        kind="number",
        limits=(-1000.0, 1e6),
        advanced=True,
        help="the largest value allowed, in the volume's unit; by default, far above the densest material",
        advice="Set it if streaks near metal reach impossible values.",
    )
    model_error: float = option(
        DEFAULT_MODEL_ERROR,
        label="Model error",
        kind="number",
        limits=(0.0, 0.5),
        advanced=True,
        help="the share of a signal to which the model is trusted, which limits the weight of bright rays; "
        "0 gives the plain Poisson likelihood of the papers, with no allowance for partial volumes",
        advice="Raise it if the run says that the model misses the data. Set 0 only to repeat the papers.",
    )

    def forward_model(self, setup: Setup) -> ForwardModel:
        """The method's own part. It may add to the log."""
        raise NotImplementedError

    def steps(self, scans: Scans) -> Iterator[Progress]:
        setup = Setup(scans, self)
        del scans  # see `keep_only` below
        objective, solver = self.objective(setup), SOLVERS[self.solver]
        model = objective.model
        level = _level(setup, model, setup.grid, self.oversample)
        setup.log.require_memory(self._memory(setup, objective, level))
        energies = sum(channel.spectral.curves_per_mm.shape[1] for channel in model.channels)
        setup.log.notes.append(
            f"Solving on {level.solver_grid.grid}, with {model.basis_count} basis image(s) and {energies} energies."
        )
        setup.log.notes += describe_rays(level, setup.geometries)
        starts_near, fit = can_start_near(setup, objective, solver, level), None
        if level.has_fewer_rays(setup.geometries):
            # All rays are read for the last time, so that a mended copy of them is free before the images are made.
            yield setup.log.progress("First image", 0.0)
            fit = fit_of_scans(setup, model.output) if self.is_judged else None
            setup.keep_only(level.binnings)
            level = level.of_own_rays()

        def solve(device: Device, epochs: int | None) -> Iterator[Progress]:
            start = yield from prepare(setup, objective, solver, level, device, starts_near=starts_near)
            run = SolverRun(setup, level, solver, start, is_bound_given=self.upper_bound is not None)
            yield from run.until(epochs)

        yield from judged(on_best_device(setup, solve, self.epochs), setup, model.output, fit)

    def plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        setup = Setup(scans, self, channels)
        objective = self.objective(setup)
        level = _level(setup, objective.model, setup.grid, self.oversample)
        solver, subsets = SOLVERS[self.solver], subset_count(setup.geometries, self.subsets)
        starts_near = can_start_near(setup, objective, solver, level)
        setup_s, epoch_s = solver_s(setup, level, objective.model, subsets, starts_near=starts_near)
        plan = Plan(
            grid=level.solver_grid.grid,
            memory=self._memory(setup, objective, level),
            setup_s=setup_s,
            epoch_s=epoch_s,
            is_statistical=True,
            epochs=self.epochs or usual_epochs(setup, level, solver, starts_near=starts_near),
        )
        spectral = objective.model.channels[0].spectral
        # A water curve's exponentials are no energies of the beam.
        if len(scans) > 1 or not spectral.energies_kev.size or beam_for(scans[0], self) is not scans[0].beam:
            return plan
        energies_kev, weights = spectral.energies_kev.tolist(), spectral.typical_weights.tolist()
        return replace(plan, energies_kev=tuple(energies_kev), energy_shares=tuple(weights))

    def objective(self, setup: Setup) -> Objective:
        partial_volumes = has_partial_volumes(setup.grid, finest(setup.geometries), self.oversample)
        return Objective(
            model=self.forward_model(setup),
            data_term=self.data_term,
            model_error=self.model_error,
            regularisation=Regularisation(
                kind=self.penalty,
                smoothing=self.smoothing,
                keep_even=self.keep_even,
                huber_step=self.huber_step,
                ggmrf_power=self.ggmrf_power,
                has_partial_volumes=partial_volumes,
            ),
            subsets=self.subsets,
            sharpens=partial_volumes and self.model_error > 0,  # with no model error, the model is the papers' own
        )

    def one_channel_model(
        self,
        output: QuantityOutput,
        basis: PiecewiseLinearBasis,
        spectral: SpectralModel,
        linearisation: Linearisation | None = None,
    ) -> ForwardModel:
        """The forward model of one scan, whose basis images are piecewise-linear functions of the image."""
        return ForwardModel(
            channels=[ChannelModel(spectral, linearisation or output.materials.linearisation)],
            basis_images=partial(PiecewiseLinearImages, basis),
            basis_count=len(basis.changes),
            output=output,
            upper_bound=self._largest_unknown(output),
        )

    def _largest_unknown(self, output: QuantityOutput) -> float:
        if self.upper_bound is None:
            return HEADROOM * float(output.materials.corners[-1]) if output.material_model else UNKNOWN_HEADROOM
        if (bound := output.unknown_at(self.upper_bound)) <= 0:
            raise InputError("must lie above the value of vacuum", field="upper_bound")
        return bound

    def _memory(self, setup: Setup, objective: Objective, level: Level) -> MemoryEstimate:
        images = SOLVERS[self.solver].images + objective.regularisation.work_images
        model, subsets = objective.model, subset_count(setup.geometries, self.subsets)
        return setup.memory(
            lambda target, oversample: solver_bytes(
                setup, _level(setup, model, target, oversample), model, images, subsets
            ),
            keeps_fewer_rays=level.has_fewer_rays(setup.geometries),
        )


def _level(setup: Setup, model: ForwardModel, target: Grid, oversample: int | None) -> Level:
    return fine_level(setup, target, oversample, with_all_rays=model.own_start is not None)
