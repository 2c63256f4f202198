"""The diagonal preconditioner: a safe step for each voxel, from separable quadratic surrogates.

The step is the inverse of Aᵀ W A 1, which bounds the data term's curvature (Erdoğan and Fessler, Phys. Med. Biol. 44,
1999). W is each ray's Fisher information. The same pass gives Aᵀ W, from which the regulariser takes its weights.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.recon.iterative.data_term import DataTerm, Subset
from ctstudio.recon.iterative.forward_model import CURVATURE_INTEGRALS
from ctstudio.recon.progress import in_turn

LEAST_CURVATURE = 1e-2  # of the median, for voxels that few rays see
VOXELS_A_SAMPLE = 1 << 22


@dataclass(frozen=True, eq=False)
class DiagonalPreconditioner:
    """The steps, and the information that they were made with. Both are ``[component, y, x, z]``."""

    steps: Floats  # on the host; zero where no ray passes
    information: Floats  # Aᵀ W, on the device


def diagonal_preconditioner(
    data_term: DataTerm, subsets: Sequence[Subset]
) -> Generator[float, None, DiagonalPreconditioner]:
    """Yield the share done, and return the preconditioner."""
    space, components = data_term.space, data_term.model.components
    curvature, information = space.zeros(components), space.zeros(components)
    yield from in_turn(
        [
            _add_channel(data_term, channel, at, [one[channel] for one in subsets], curvature[at], information[at])
            for at, channel in np.ndindex(components, len(data_term.measurements))
        ]
    )
    steps = space.device.download(curvature)
    for own in steps:
        _invert(own)
    return DiagonalPreconditioner(data_term.basis_images.tied_steps(steps), information)


def _add_channel(
    data_term: DataTerm, channel: int, component: int, subsets: list[Indices], curvature: Floats, information: Floats
) -> Generator[float, None, None]:
    """Add what one channel's rays say about one component."""
    space, projector, measurements = data_term.space, data_term.projectors[channel], data_term.measurements[channel]
    factors = data_term.model.channels[channel].curvature_factors

    def ray_information(views: Indices) -> Floats:
        by_ray = data_term.information_per_mm2(channel, views)
        if factors is not None:
            by_ray *= np.interp(measurements.line_integrals(views), CURVATURE_INTEGRALS, factors[component])
        return by_ray

    ones, bound, worst = space.zeros(1), space.zeros(1), space.zeros()
    ones.fill(1)
    for done, views in enumerate(subsets, start=1):
        by_ray = space.device.upload(measurements.by_views(ray_information, views)[None])
        information += projector.back(by_ray, views, out=bound)[0]
        by_ray *= projector.forward(ones, views)
        # The worst subset and not their mean: some voxels are seen by one subset alone.
        np.maximum(worst, projector.back(by_ray, views, out=bound)[0], out=worst)
        yield done / len(subsets)
    worst *= np.float32(len(subsets))
    curvature += worst


def _invert(curvature: Floats) -> None:
    """Turn one component's curvature into its steps, in place."""
    is_seen = curvature > 0
    sample = curvature[:: 1 + curvature.size // VOXELS_A_SAMPLE]
    np.maximum(curvature, LEAST_CURVATURE * np.median(sample[sample > 0]), out=curvature)
    np.divide(is_seen, curvature, out=curvature)
