"""What the statistical methods share: their options, their set-up and their solver. Each supplies a `Model`."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ctstudio.backends.device import Device
from ctstudio.common.errors import InputError
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.preprocess.channel import Channel
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.fallback import on_best_device
from ctstudio.recon.iterative.descent import Descent
from ctstudio.recon.iterative.levels import Level, describe_rays, fine_level
from ctstudio.recon.iterative.likelihood import Likelihood
from ctstudio.recon.iterative.penalties import PENALTIES, Roughness
from ctstudio.recon.iterative.solvers import SOLVERS, ordered_subsets
from ctstudio.recon.iterative.spectral_model import SpectralModel
from ctstudio.recon.iterative.staging import MakeLikelihood, Terms, set_up
from ctstudio.recon.memory import Demand, Need, solver_need
from ctstudio.recon.plan import Plan, solver_s
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Settings, option
from ctstudio.recon.study import Study

HEADROOM = 2.0  # the upper bound, over the attenuation of the densest material
UNKNOWN_HEADROOM = 200.0  # over the object's mean attenuation, where no material is known
WAVELET_IMAGES = 4


@dataclass(frozen=True)
class Model:
    """`more_images` are those that its likelihood holds beside the bases."""

    spectral: SpectralModel
    linearisation: Linearisation
    likelihood: MakeLikelihood = Likelihood
    more_images: int = 0


def epochs_option() -> Any:
    return option(
        None,
        label="Epochs",
        kind="count",
        limits=(1, 100_000),
        unset="until settled",
        advanced=True,
        help="passes over the data, or DIRA's iterations; by default, until the image settles",
    )


def penalty_option(default: str) -> Any:
    return option(
        default,
        label="Penalty",
        kind="choice",
        choices=PENALTIES,
        advanced=True,
        help="total variation that spares high edges, or the plain one; Huber's; a generalised Gaussian Markov field; "
        "or sparsity of wavelets",
    )


def evenness_option(default: str) -> Any:
    return option(
        default,
        label="Keep even",
        kind="choice",
        choices=("noise", "resolution"),
        advanced=True,
        help="whether the penalty's weight follows the noise from place to place, or keeps the resolution uniform",
    )


@dataclass(frozen=True, kw_only=True)
class Statistical(Settings):
    smoothing: float = option(
        1.0,
        label="Smoothing",
        kind="number",
        limits=(0.0, 100.0),
        help="scales the penalty, whose weight follows the noise; 0 turns it off",
    )
    epochs: int | None = epochs_option()
    penalty: str = penalty_option("reweighted-tv")
    keep_even: str = evenness_option("noise")
    huber_step: float = option(
        0.005,
        label="Huber's δ",
        kind="number",
        limits=(1e-5, 10.0),
        penalty="huber",
        advanced=True,
        help="the step between voxels, as a share of water, below which the Huber penalty is quadratic",
    )
    ggmrf_power: float = option(
        1.2,
        label="GGMRF's power",
        kind="number",
        limits=(1.01, 2.0),
        penalty="ggmrf",
        advanced=True,
        help="of the step between voxels: near 1 keeps edges, and 2 is a Gaussian field",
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

    @property
    def _roughness(self) -> Roughness:
        return Roughness(
            kind=self.penalty,
            smoothing=self.smoothing,
            has_even_resolution=self.keep_even == "resolution",
            huber_step=self.huber_step,
            ggmrf_power=self.ggmrf_power,
        )

    def _model(self, study: Study) -> Model:
        """The method's own part. It may replace the study's scale, and add to its notes and warnings."""
        raise NotImplementedError

    def _plan(self, scan: Scan, channel: Channel) -> Plan:
        study, level, terms, demand = self._prepare(scan, channel)
        model = terms.model
        setup_s, epoch_s = solver_s(scan.geometry, level, study.object_support, model.bases, self._subsets(scan))
        # A water curve's exponentials are no energies of the beam.
        energies_kev = model.energies_kev if study.scan.beam is study.stated_beam else np.zeros(0)
        shares = (
            model.spectral_weights[np.argmin(model.spectral_weights @ energies_kev)]
            if energies_kev.size
            else np.zeros(0)
        )
        return Plan(
            grid=level.solver_grid.grid,
            memory=demand,
            setup_s=setup_s,
            epoch_s=epoch_s,
            epochs=self.epochs or SOLVERS[self.solver].usual_epochs[level.settles_in_cells],
            energies_kev=tuple(energies_kev.tolist()),
            energy_shares=tuple(shares.tolist()),
        )

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        study, level, terms, demand = self._prepare(scan)
        study.claim(demand)
        bases, energies = terms.model.bases, terms.model.curves_per_mm.shape[1]
        study.notes.append(f"Solving on {level.solver_grid.grid}, with {bases} basis image(s) and {energies} energies.")
        study.notes += describe_rays(level, scan.geometry)

        def solve(device: Device, epochs: int | None) -> Iterator[Progress]:
            problem, start = yield from set_up(study, level, terms, device)
            descent = Descent(
                study, level, SOLVERS[self.solver], problem, start, is_bound_given=self.upper_bound is not None
            )
            yield from descent.until(epochs)

        yield from on_best_device(study, solve, self.epochs)

    def _prepare(self, scan: Scan, channel: Channel | None = None) -> tuple[Study, Level, Terms, Demand]:
        study = Study(scan, self, channel)
        model, solver = self._model(study), SOLVERS[self.solver]
        terms = Terms(
            model=model.spectral,
            linearisation=model.linearisation,
            likelihood=model.likelihood,
            subsets=self.subsets,
            roughness=self._roughness,
            upper=self._upper_attenuation(study),
            steps=solver.steps,
        )
        images = solver.images + model.more_images + WAVELET_IMAGES * (self.penalty == "wavelet")

        def need(target: Grid, oversample: int | None) -> Need:
            level = fine_level(target, scan.geometry, study.object_support, oversample)
            return solver_need(study.measurements.scan, level, images, model.spectral.bases, self._subsets(scan))

        level = fine_level(scan.grid, scan.geometry, study.object_support, self.oversample)
        return study, level, terms, Demand(study.measurements.scan, need, self.oversample)

    def _subsets(self, scan: Scan) -> int:
        return len(ordered_subsets(scan.geometry.angles_deg, self.subsets))

    def _upper_attenuation(self, study: Study) -> float:
        if self.upper_bound is None:
            return HEADROOM * float(study.materials.corners[-1]) if study.material_model else UNKNOWN_HEADROOM
        if (bound := study.unknown_at(self.upper_bound)) <= 0:
            raise InputError("must lie above the value of vacuum", field="upper_bound")
        return bound
