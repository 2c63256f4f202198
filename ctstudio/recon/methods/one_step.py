"""Basis images, fitted to the counts of all scans at once."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_SCANS
from ctstudio.physics.material import Material
from ctstudio.physics.tissue_classes import DEFAULT_BASIS, relative_attenuation
from ctstudio.recon.analytic.filtering import Filtering
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.forward_model import ForwardModel
from ctstudio.recon.iterative.levels import Level
from ctstudio.recon.methods.statistical import UNKNOWN_HEADROOM, Statistical
from ctstudio.recon.option_docs import documented
from ctstudio.recon.progress import in_turn, reported
from ctstudio.recon.setup import Setup
from ctstudio.recon.spectral.components import (
    ComponentImages,
    PairImages,
    channel_levels,
    channel_model,
    check_agents,
    most_distinct_channels,
)
from ctstudio.recon.spectral.dira_iteration import DiraIteration
from ctstudio.recon.spectral.dira_levels import coarse_correction, dira_coarse_level
from ctstudio.recon.spectral.output import USUAL_ENERGIES_KEV, DecomposedOutput, pair_energies_kev
from ctstudio.recon.spectral.settings import USUAL_BASES, WithBasis, basis_option

DIRA_CORRECTIONS = 2  # of the first image
COARSE_SHARE = 0.7  # of the time of a sharp start


@documented
@dataclass(frozen=True, kw_only=True)
class OneStep(WithBasis, Statistical):
    """Fits basis images to the counts of two or more scans. The least noisy, and their rays need not match."""

    method = "one-step"
    title = "One-step"
    scan_counts = range(2, MOST_SCANS + 1)
    unused_options = (*WithBasis.unused_options, "upper_bound")

    basis: str | Sequence[str | Material] | None = basis_option(
        (*USUAL_BASES, f"{DEFAULT_BASIS} + I"),
        f"the materials of the basis images, with + between them; by default {DEFAULT_BASIS}. With three or more "
        "scans, one-step takes further ones as contrast agents",
    )

    def forward_model(self, setup: Setup) -> ForwardModel:
        materials = self.basis_materials()
        if len(materials) > len(setup.channels):
            raise InputError(f"has {len(materials)} materials, and so needs as many scans", field="basis")
        if len(materials) > 2:
            return self._with_contrast_agents(setup, materials)
        decomposition, main_channels = self.decomposition(pair_energies_kev(setup)), [0, len(setup.channels) - 1]
        levels = relative_attenuation(materials, decomposition.energies_kev).T
        output = DecomposedOutput(setup, decomposition)
        model = _model(output, levels, main_channels)
        geometries = [setup.geometries[at] for at in main_channels]
        return replace(
            model,
            basis_images=partial(PairImages, geometries, model.channels, output.complete_voxels),
            own_start=partial(_dira_start, output),
            own_near_start=partial(_sharp_dira_start, output),
        )

    def _with_contrast_agents(self, setup: Setup, materials: Sequence[Material]) -> ForwardModel:
        decomposition, levels = self.decomposition(USUAL_ENERGIES_KEV), channel_levels(setup.channels, materials)
        setup.log.warnings += check_agents(levels, materials)
        main_channels = most_distinct_channels(levels)
        unmixing = np.linalg.inv(levels[main_channels])
        unmixing[:2] = relative_attenuation(decomposition.basis, USUAL_ENERGIES_KEV).T @ unmixing[:2]
        return _model(DecomposedOutput(setup, decomposition, unmixing=unmixing), levels[main_channels], main_channels)


def _model(output: DecomposedOutput, levels: Floats, main_channels: list[int]) -> ForwardModel:
    setup, materials = output.setup, output.decomposition.materials
    return ForwardModel(
        channels=[channel_model(channel, materials, levels) for channel in setup.channels],
        basis_images=partial(ComponentImages, [setup.geometries[at] for at in main_channels]),
        basis_count=len(materials),
        output=output,
        upper_bound=UNKNOWN_HEADROOM,
        main_channels=main_channels,
    )


def _dira_start(output: DecomposedOutput, space: ImageSpace) -> Generator[float, None, Floats]:
    iteration = DiraIteration(output.setup, output.decomposition, space, Filtering("hann"))
    stages: list[Generator[float, None, object]] = [iteration.update()]
    for _ in range(DIRA_CORRECTIONS):
        stages += [iteration.compare(), iteration.update()]
    yield from in_turn(stages)
    return iteration.pair


def _sharp_dira_start(output: DecomposedOutput, level: Level, space: ImageSpace) -> Generator[float, None, Floats]:
    """A sharp FBP, and what DIRA adds to it on a coarse level."""
    smoother = Filtering("shepp-logan")  # with the plain ramp, the coarse level leaves ripples
    coarse = dira_coarse_level(level, smoother.helix_rows)
    assert coarse, "only a large problem starts near"
    correction = yield from reported(coarse_correction(output, coarse, space, smoother), float, 0, COARSE_SHARE)
    iteration = DiraIteration(output.setup, output.decomposition, space, Filtering("ram-lak"))
    yield from reported(iteration.update(correction), float, COARSE_SHARE, 1)
    return iteration.pair
