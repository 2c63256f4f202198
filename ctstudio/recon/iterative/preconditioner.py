"""The diagonal preconditioner: a safe step for each voxel, from separable quadratic surrogates.

The step is the inverse of Aᵀ W A 1, which bounds the data term's curvature (Erdoğan and Fessler, Phys. Med. Biol. 44,
1999). W is each ray's Fisher information. The same pass gives Aᵀ W, from which the regulariser takes its weights.

For any positive image e, e / (Aᵀ W A e) is as safe, and gives the longest steps where e is largest (Kim, Pal, Thibault
and Fessler, IEEE Trans. Med. Imaging 32, 2013).

Momentum needs shorter steps in two places: where few subsets see a voxel, and where sharpening raises the curvature.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass

import numpy as np

from ctstudio.common.arrays import Floats, Indices
from ctstudio.recon.iterative.data_term import DataTerm, Subset
from ctstudio.recon.iterative.forward_model import CURVATURE_INTEGRALS
from ctstudio.recon.iterative.partial_volume import curvature_gains
from ctstudio.recon.progress import in_turn

LEAST_CURVATURE = 1e-2  # of the median, for voxels that few rays see
VOXELS_A_SAMPLE = 1 << 22
EVEN_SHARE = 0.7  # of the worst subset's curvature; where the mean subset has less, steps are shortened
MOST_SHORTENING = 10.0


@dataclass(frozen=True, eq=False)
class DiagonalPreconditioner:
    """The steps, and the information that they were made with. Both are ``[component, y, x, z]``."""

    steps: Floats  # on the host; zero where no ray passes
    information: Floats  # Aᵀ W, on the device


def diagonal_preconditioner(
    data_term: DataTerm, subsets: Sequence[Subset], sample: Sequence[Subset] = (), emphasis: Floats | None = None
) -> Generator[float, None, DiagonalPreconditioner]:
    """Yield the share done, and return the preconditioner.

    A `sample` of the subsets may stand for all. `emphasis` is the ``[y, x, z]`` image e, on the host.
    """
    space, components, sample = data_term.space, data_term.model.components, sample or subsets
    pattern = space.device.upload(np.ones(space.image_shape, np.float32) if emphasis is None else emphasis)[None]
    curvature, information = space.zeros(components), space.zeros(components)
    yield from in_turn(
        [
            _add_channel(data_term, channel, at, sample, len(subsets), pattern, curvature[at], information[at])
            for at, channel in np.ndindex(components, len(data_term.measurements))
        ]
    )
    if len(sample) < len(subsets):
        information *= np.float32(len(subsets) / len(sample))
    steps = space.device.download(curvature)
    for own in steps:
        invert(own)
    if emphasis is not None:
        steps *= emphasis
    return DiagonalPreconditioner(data_term.basis_images.tied_steps(steps), information)


def _add_channel(
    data_term: DataTerm,
    channel: int,
    component: int,
    sample: Sequence[Subset],
    subset_count: int,
    pattern: Floats,
    curvature: Floats,
    information: Floats,
) -> Generator[float, None, None]:
    """Add what one channel's rays say about one component."""
    space, projector, measurements = data_term.space, data_term.projectors[channel], data_term.measurements[channel]
    factors = data_term.model.channels[channel].curvature_factors

    def ray_information(views: Indices) -> Floats:
        by_ray = data_term.information_per_mm2(channel, views)
        if factors is not None:
            by_ray *= np.interp(measurements.line_integrals(views), CURVATURE_INTEGRALS, factors[component])
        return by_ray

    bound, worst, total = space.zeros(1), space.zeros(), space.zeros()
    for done, views in enumerate((subset[channel] for subset in sample), start=1):
        by_ray = space.device.upload(measurements.by_views(ray_information, views)[None])
        information += projector.back(by_ray, views, out=bound)[0]
        by_ray *= projector.forward(pattern, views)
        # The worst subset and not their mean: some voxels are seen by one subset alone.
        np.maximum(worst, projector.back(by_ray, views, out=bound)[0], out=worst)
        total += bound[0]
        yield done / len(sample)
    gains = curvature_gains(data_term.sharpenings[channel], space.grid, measurements.geometry)
    scales = _shortening(space.device.download(worst), space.device.download(total), len(sample))
    scales *= np.float32(subset_count) * gains
    worst *= space.device.upload(scales)
    curvature += worst


def _shortening(worst: Floats, total: Floats, subset_count: int) -> Floats:
    """By how much to shorten each step, from the subsets' largest curvature and from their sum, which is overwritten.

    At the ends of a helix, few subsets see a voxel. Momentum carries their step on through all the others, and the
    voxel would swing ever wider.
    """
    np.divide(worst, total, out=total, where=total > 0)
    total *= np.float32(EVEN_SHARE * subset_count)
    return np.clip(np.square(total, out=total), 1, MOST_SHORTENING, out=total)


def invert(curvature: Floats) -> None:
    """Turn one component's curvature into its steps, in place."""
    is_seen = curvature > 0
    sample = curvature[:: 1 + curvature.size // VOXELS_A_SAMPLE]
    np.maximum(curvature, LEAST_CURVATURE * np.median(sample[sample > 0]), out=curvature)
    np.divide(is_seen, curvature, out=curvature)
