"""Both scans in one Poisson likelihood, over two basis images.

The unknowns are the two mixtures of the basis images that are attenuation at each scan's effective energy. Neither
can be negative, and each scan is nearly blind to the other's, so one step for each voxel still serves. The solver
sees one image, the two after each other along y, and one list of views, the low scan's first.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ctstudio.common.arrays import Floats, Indices, Mask
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.material import WATER
from ctstudio.preprocess.scatter import ScatterTracker
from ctstudio.recon.image_space import ImageSpace
from ctstudio.recon.iterative.likelihood import Likelihood
from ctstudio.recon.iterative.penalties import Penalty
from ctstudio.recon.iterative.spectral_model import SpectralModel, mixture_model
from ctstudio.recon.spectral.side import Side

TABLE_INTEGRALS = np.linspace(0, 12, 49)


def pair_model(side: Side, decomposition: Decomposition) -> SpectralModel:
    """Its two curves are those of the pair's images."""
    basis = decomposition.basis
    model = mixture_model(attenuation_table(basis, side.spectrum.energies_kev), side.spectrum)[1]
    curves_per_mm = decomposition.parts.amounts[0, :, :2].T @ attenuation_table(basis, model.energies_kev)
    return replace(model, curves_per_mm=np.ascontiguousarray(curves_per_mm, np.float32))


class ScanTerm(Likelihood):
    """One scan's NLL."""

    def __init__(self, side: Side, model: SpectralModel, space: ImageSpace) -> None:
        super().__init__(side.measurements, model, side.linearisation, space)
        if kernel := side.channel.scatter_kernel:
            self.scatter = ScatterTracker(kernel, side.measurements.scan)
        water_per_mm = WATER.attenuation_per_mm(model.energies_kev)
        depths_mm = [side.linearisation.depth_mm(integral) for integral in TABLE_INTEGRALS]
        passed = model.spectral_weights[np.argmin(model.spectral_weights @ model.energies_kev)] * np.exp(
            -np.outer(depths_mm, water_per_mm)
        )
        slopes = np.abs(model.curves_per_mm @ passed.T) / (passed @ water_per_mm)
        self._curvature_shares = slopes * slopes.sum(axis=0)

    def by_pair(self, pair: Floats, views: Indices, on_logs: bool) -> tuple[float, Floats]:
        """The NLL, and the derivatives by the ``[2, view, row, column]`` line integrals."""
        integrals = self.projector.forward(pair, views)
        return self._compare(integrals, views, on_logs), integrals

    def curvature_share(self, at: int, views: Indices) -> Floats:
        """Bounds a ray's curvature with respect to one image, as a share of that with respect to water."""
        integrals = self.measurements.line_integrals(views)
        return np.interp(integrals, TABLE_INTEGRALS, self._curvature_shares[at]).astype(np.float32)


class PairLikelihood:
    """`borrowed` marks the ``[2, y, x]`` columns where an image is read from the other, which alone has data there."""

    def __init__(self, terms: Sequence[ScanTerm], borrowed: Mask) -> None:
        self.terms, own = terms, terms[0].space
        rows, self._low_views = own.grid.shape[1], terms[0].measurements.geometry.views
        doubled = replace(own.grid, shape=(own.grid.shape[0], 2 * rows, own.grid.shape[2]))
        self.space = ImageSpace(doubled, np.tile(own.support, (2, 1)), own.device)
        self.halves = np.s_[:rows], np.s_[rows:]
        self._pair, self._gradient = own.zeros(2), self.space.zeros()
        self._borrowed = borrowed[..., None].astype(np.float32)
        self._ties = [(at, own.device.upload(one)) for at, one in enumerate(self._borrowed) if one.any()]

    @property
    def ray_count(self) -> int:
        return sum(term.ray_count for term in self.terms)

    def joined(self, low: Indices, high: Indices) -> Indices:
        return np.concatenate([low, high + self._low_views])

    def value_and_gradient(self, image: Floats, views: Indices, *, on_logs: bool = False) -> tuple[float, Floats]:
        for at, half in enumerate(self.halves):
            self._pair[at] = image[half]
        for at, share in self._ties:
            self._pair[at] = self._pair[at] + share * (self._pair[1 - at] - self._pair[at])
        is_low = views < self._low_views
        own_views = views[is_low], views[~is_low] - self._low_views
        outcomes = [term.by_pair(self._pair, own, on_logs) for term, own in zip(self.terms, own_views, strict=True)]
        self._gradient.fill(0)
        for term, own, (_, slopes) in zip(self.terms, own_views, outcomes, strict=True):
            by_image = term.projector.back(slopes, own, out=self._pair)
            for at, half in enumerate(self.halves):
                np.add(self._gradient[half], by_image[at], out=self._gradient[half])
        for at, share in self._ties:
            taker, lender = self.halves[at], self.halves[1 - at]
            self._gradient[lender] = self._gradient[lender] + share * self._gradient[taker]
            self._gradient[taker] = (1 - share) * self._gradient[taker]
        return sum(value for value, _ in outcomes), self._gradient

    def joined_steps(self, steps: Floats) -> Floats:
        """From each image's own. A voxel that stands for both has the curvature of both."""
        lent = self._borrowed[::-1] * steps / np.where(steps[::-1] > 0, steps[::-1], np.inf)
        return np.concatenate(steps / (1 + lent))

    def follow(self, image: Floats, epochs: int) -> None:
        for term in self.terms:
            term.follow(image, epochs)

    def doubts(self, image: Floats) -> list[str]:
        return []

    def readable(self, image: Floats) -> Floats:
        pair = image.reshape(2, -1, *image.shape[1:])
        return np.concatenate(np.where(self._borrowed, pair[::-1], pair))


class PairPenalty:
    """Each image has its own."""

    def __init__(self, penalties: Sequence[Penalty], halves: Sequence[slice]) -> None:
        self._parts, self.upper = list(zip(penalties, halves, strict=True)), penalties[0].upper

    def follow(self, image: Floats) -> float:
        return sum(penalty.follow(image[half]) for penalty, half in self._parts)

    def proximal(self, target: Floats, out: Floats, rounds: int, step_scale: float = 1.0) -> None:
        for penalty, half in self._parts:
            penalty.proximal(target[half], out[half], rounds, step_scale)
