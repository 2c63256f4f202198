"""The forward model: from the image to the counts that each channel expects.

    counts = flat field · Σₑ weight(column, e) · exp(−Σₖ curveₖ(e) · [A bₖ(x)]) + scatter

`BasisImages` makes the basis images bₖ from the image x, and all channels share them. A is the projector. Each channel
has its own energies e, spectral weights and attenuation curves, in a `ChannelModel`.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ctstudio.backends.device import PiecewiseLinearBasis
from ctstudio.common.arrays import Floats
from ctstudio.core.corrections import BoneTerms
from ctstudio.physics.material import MM_PER_CM
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.linearisation import Linearisation
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.levels import Level
from ctstudio.recon.iterative.spectral_model import SpectralModel
from ctstudio.recon.output import Output

CURVATURE_INTEGRALS = np.linspace(0, 12, 49)  # the line integrals at which curvature factors are tabulated


class BasisImages:
    """The map from the ``[component, y, x, z]`` image to the ``[basis, y, x, z]`` images that are projected."""

    def split(self, image: Floats, bases: Floats) -> None:
        """Write the basis images of `image`."""
        raise NotImplementedError

    def chain(self, image: Floats, by_basis: Floats) -> None:
        """Turn a gradient by the bases into one by the image, in the first rows of `by_basis`."""
        raise NotImplementedError

    def end_epoch(self, image: Floats, epochs: int) -> None:
        """Take note of the image at the start, and after each epoch."""

    def tied_steps(self, steps: Floats) -> Floats:
        """The safe steps, on the host, where some voxels stand for more than one component."""
        return steps

    def output_image(self, image: Floats) -> Floats:
        """The image on the host, as the method's `Output` takes it."""
        return image

    def check(self, image: Floats) -> list[str]:
        """Warnings about the final image, on the host."""
        return []


class PiecewiseLinearImages(BasisImages):
    """Basis images that are piecewise-linear functions of an image with one component."""

    def __init__(self, basis: PiecewiseLinearBasis, space: ImageSpace) -> None:
        self.basis, self._space = basis, space

    def split(self, image: Floats, bases: Floats) -> None:
        self._space.device.bases(self.basis, image[0], bases, self._space.spans)

    def chain(self, image: Floats, by_basis: Floats) -> None:
        self._space.device.chain(self.basis, image[0], by_basis, self._space.spans)


class EquivalentWater:
    """Abella's step between projection and spectrum: a ray's soft tissue and bone count as one length of water."""

    def __init__(self, terms: BoneTerms) -> None:
        self._a, self._hardening_per_mm = np.float32(terms.a), np.float32(terms.b_cm2_g / terms.a / MM_PER_CM)

    def merge(self, integrals: Floats) -> Floats:
        """Add the bone's equivalent to ``integrals[0]``, and return the derivative of that sum by the bone."""
        water, bone = integrals[0], integrals[1]
        fading = np.reciprocal(np.maximum(bone, np.float32(0)) * self._hardening_per_mm + np.float32(1))
        water += bone * fading * self._a
        return fading * fading * self._a


@dataclass(frozen=True, eq=False)
class ChannelModel:
    """One channel's part of the forward model.

    `linearisation` turns its line integrals into lengths of the reference material. With several components,
    `curvature_factors` bound a ray's curvature by each, over that by such a length, at `CURVATURE_INTEGRALS`.
    """

    spectral: SpectralModel
    linearisation: Linearisation
    curvature_factors: Floats | None = None  # [component, line integral]

    def binned(self, binning: Binning) -> "ChannelModel":
        spectral = replace(self.spectral, spectral_weights=binning.column_means(self.spectral.spectral_weights))
        return replace(self, spectral=spectral, linearisation=self.linearisation.binned(binning.column_means))


@dataclass(frozen=True, kw_only=True, eq=False)
class ForwardModel:
    """All that a statistical method supplies: how its image makes counts, and how that image is read."""

    channels: Sequence[ChannelModel]
    basis_images: Callable[[ImageSpace], BasisImages]
    basis_count: int
    output: Output
    upper_bound: float  # of the image's values
    main_channels: Sequence[int] = (0,)  # for each component, the channel that says most about it
    equivalent_water: EquivalentWater | None = None
    # Makes the first image from all the rays, on the host. By default each component is its main channel's FBP.
    own_start: Callable[[ImageSpace], Generator[float, None, Floats]] | None = None
    # Likewise for a near start: a sharp image, which may be noisy, with the help of a coarse level.
    own_near_start: Callable[[Level, ImageSpace], Generator[float, None, Floats]] | None = None
    work_images: int = 0  # how many `basis_images` holds

    @property
    def components(self) -> int:
        return len(self.main_channels)

    def binned(self, binnings: Sequence[Binning]) -> "ForwardModel":
        return replace(self, channels=[one.binned(own) for one, own in zip(self.channels, binnings, strict=True)])

    def attenuation(self, channel: int, integrals: Floats) -> Floats:
        """The ``[..., energy]`` line integrals of attenuation, from the bases' ``[basis, ...]``, on the host."""
        if self.equivalent_water:
            integrals = integrals.copy()
            self.equivalent_water.merge(integrals)
            integrals = integrals[:1]
        return np.tensordot(integrals, self.channels[channel].spectral.curves_per_mm, (0, 0))
