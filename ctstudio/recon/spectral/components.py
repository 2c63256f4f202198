"""The unknowns of a one-step reconstruction, and what each channel sees of them.

There is one component for each basis material. A component is not that material's density, but the attenuation,
relative to water's, that one *main channel* sees. So none can be negative, and each main channel is nearly blind to
the other components. One step for each voxel then serves, however alike the materials are.

`levels` are ``[component, material]``: the components of each basis material at its own density.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ctstudio.common.arrays import Floats, Mask
from ctstudio.common.errors import InputError
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.material import WATER, Material
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.analytic.completeness import field_support
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.forward_model import CURVATURE_INTEGRALS, BasisImages, ChannelModel
from ctstudio.recon.iterative.spectral_model import mixture_model

# The share of an agent's attenuation, over the channels, that the other basis materials cannot imitate.
# Iodine has about 0.2 in bins that meet at its K edge, and 0.02 with three tube voltages.
LEAST_DISTINCTNESS, SAFE_DISTINCTNESS = 0.005, 0.05
STOPPING_INTEGRAL, LEAST_STOPPING_PER_MM = 8.0, 0.2  # water has the second at 14 keV


def channel_levels(channels: Sequence[Channel], materials: Sequence[Material]) -> Floats:
    """``[channel, material]``: attenuation relative to water's, in each beam behind the object's typical depth."""
    levels = []
    for channel in channels:
        per_mm = attenuation_table([WATER, *materials], channel.spectrum.energies_kev)
        means_per_mm = per_mm @ channel.spectrum.behind(per_mm[0] * channel.depth_mm)
        levels.append(means_per_mm[1:] / means_per_mm[0])
    return np.array(levels)


def most_distinct_channels(levels: Floats) -> list[int]:
    """The rows of ``[channel, material]`` levels, one for each material, that tell the materials apart best."""
    choices = (list(rows) for rows in combinations(range(len(levels)), levels.shape[1]))
    return max(choices, key=lambda rows: abs(np.linalg.det(levels[rows])))


def check_agents(levels: Floats, materials: Sequence[Material]) -> Iterator[str]:
    """Refuse a contrast agent that the channels cannot tell from the other materials, and warn of a weak one."""
    for at, agent in enumerate(materials[2:], start=2):
        own, others = levels[:, at], np.delete(levels, at, axis=1)
        rest = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
        distinctness = np.linalg.norm(rest) / np.linalg.norm(own)
        if distinctness < LEAST_DISTINCTNESS:
            raise InputError(
                f"these spectra cannot tell {agent.name} from a mixture of the other materials; a third material "
                "needs a K edge, with one spectrum below it and one above",
                field="basis",
            )
        if distinctness < SAFE_DISTINCTNESS:
            yield (
                f"These spectra barely tell {agent.name} from a mixture of the other materials, so noise and any "
                "error in a spectrum are much amplified. Energy bins that meet at its K edge do better."
            )


def channel_model(channel: Channel, materials: Sequence[Material], levels: Floats) -> ChannelModel:
    """One channel's model, whose basis images are the components."""
    spectral = mixture_model(attenuation_table(materials, channel.spectrum.energies_kev), channel.spectrum)[1]
    curves_per_mm = np.linalg.inv(levels).T @ attenuation_table(materials, spectral.energies_kev)
    water_per_mm = WATER.attenuation_per_mm(spectral.energies_kev)
    # An unfiltered tube has photons that only graze the object. So far below the components' energies, a slightly
    # wrong mixture would amplify them without bound, so they see the lowest component as water.
    is_stopped = water_per_mm > max(STOPPING_INTEGRAL / channel.depth_mm, LEAST_STOPPING_PER_MM)
    curves_per_mm[:, is_stopped] = 0
    curves_per_mm[0, is_stopped] = water_per_mm[is_stopped]
    spectral = replace(spectral, curves_per_mm=np.ascontiguousarray(curves_per_mm, np.float32))
    depths_mm = [channel.water_linearisation.depth_mm(integral) for integral in CURVATURE_INTEGRALS]
    passed = spectral.typical_weights * np.exp(-np.outer(depths_mm, water_per_mm))
    slopes = np.abs(spectral.curves_per_mm @ passed.T) / (passed @ water_per_mm)
    return ChannelModel(spectral, channel.water_linearisation, slopes * slopes.sum(axis=0))


def field_ties(geometries: Sequence[Geometry], grid: Grid) -> list[tuple[int, int, Mask]]:
    """Where one image is read from another, as (taker, lender, ``[y, x]`` columns).

    A dual-source scanner's second field of view is narrower. Beyond it, only the first has data.
    """
    fields_of_view, ties = [field_support(geometry, grid) for geometry in geometries], []
    for taker, own in enumerate(fields_of_view):
        unseen = ~own
        for lender in sorted(range(len(geometries)), key=lambda other: abs(other - taker)):
            if (columns := unseen & fields_of_view[lender]).any():
                ties.append((taker, lender, columns))
                unseen = unseen & ~columns
    return ties


class ComponentImages(BasisImages):
    """Basis images that are the components themselves. `geometries` are those of their main channels."""

    def __init__(self, geometries: Sequence[Geometry], space: ImageSpace) -> None:
        self._ties = field_ties(geometries, space.grid)
        self._masks = [space.device.upload(columns[..., None].astype(np.float32)) for *_, columns in self._ties]

    def split(self, image: Floats, bases: Floats) -> None:
        bases[:] = image
        for (taker, lender, _), mask in zip(self._ties, self._masks, strict=True):
            bases[taker] = bases[taker] + mask * (bases[lender] - bases[taker])

    def chain(self, image: Floats, by_basis: Floats) -> None:
        for (taker, lender, _), mask in zip(self._ties, self._masks, strict=True):
            by_basis[lender] = by_basis[lender] + mask * by_basis[taker]
            by_basis[taker] = (1 - mask) * by_basis[taker]

    def tied_steps(self, steps: Floats) -> Floats:
        for taker, lender, columns in self._ties:  # the lender has the curvature of both
            lent, taken = steps[lender][columns], steps[taker][columns]
            steps[lender][columns] = lent / (1 + lent / np.where(taken > 0, taken, np.inf))
        return steps

    def output_image(self, image: Floats) -> Floats:
        tied = image.copy()
        for taker, lender, columns in self._ties:
            tied[taker][columns] = image[lender][columns]
        return tied


class PairImages(ComponentImages):
    """Two components, of which the low one is raised where the pair would amplify the softest photons.

    At the ends of a helix, one scan can see a voxel that the other misses. The high image alone has a negative
    attenuation at low energies, so the expected counts would grow exponentially along such voxels. Those that are
    `complete` in both scans are left alone, since a bound would turn their noise into a bias.
    """

    def __init__(
        self,
        geometries: Sequence[Geometry],
        channels: Sequence[ChannelModel],
        complete: Callable[[Grid], Mask],
        space: ImageSpace,
    ) -> None:
        super().__init__(geometries, space)
        low, high = np.hstack([channel.spectral.curves_per_mm for channel in channels])
        least_ratio = np.max(-high[high < 0] / low[high < 0], initial=0)
        is_bounded = np.moveaxis(~complete(space.grid), 0, -1)
        for *_, columns in self._ties:
            is_bounded[columns] = False
        self._least_ratios = space.device.upload(is_bounded * least_ratio)

    def split(self, image: Floats, bases: Floats) -> None:
        super().split(image, bases)
        np.maximum(bases[0], bases[1] * self._least_ratios, out=bases[0])

    def chain(self, image: Floats, by_basis: Floats) -> None:
        raised = by_basis[0] * (image[0] < image[1] * self._least_ratios)
        by_basis[1] += raised * self._least_ratios
        by_basis[0] -= np.maximum(raised, 0, out=raised)  # a pull upwards stays, or the low image could never rise
        super().chain(image, by_basis)
