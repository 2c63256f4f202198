"""Polynomials that turn a ray's two line integrals into lengths of two materials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ctstudio.common.arrays import Floats

Powers = Sequence[tuple[int, int]]  # of the two line integrals' sum, and of their difference


def all_powers(degree: int) -> Powers:
    """List every term up to `degree` but the constant, so that a ray in air has no length."""
    return [(total - at, at) for total in range(1, degree + 1) for at in range(total + 1)]


# Haase's equations for the conventional method, for each of the two materials. The quartic's first length has no term
# that is linear in the difference. That keeps its noise low, and makes it misread fat
# (docs/papers-dual-energy.md).
CUBIC = (all_powers(3),) * 2
QUARTIC = ([(1, 0), (0, 2), (0, 3), (0, 4)], [(0, 1), (0, 2), (0, 3), (0, 4)])


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Two polynomials in the sum and the difference of a ray's line integrals, one for each material's length.

    The low line integral is first divided by `ratio`, which makes the difference small for the first material.
    """

    powers: tuple[Powers, Powers]
    ratio: float
    scales: tuple[float, float]  # of the sum and the difference, which keep their powers near one
    coefficients: Sequence[Floats] = ()  # for each material, [term, column]; one column may stand for all

    @classmethod
    def fitted(cls, powers: tuple[Powers, Powers], integrals: Floats, lengths_mm: Floats, weights: Floats) -> Self:
        """Fit by least squares to ``[2, ray, column]`` line integrals, ``[2, ray]`` lengths and ``[ray]`` weights."""
        is_light = np.abs(lengths_mm[1]) <= np.quantile(np.abs(lengths_mm[1]), 0.2)
        ratio = float(np.abs(integrals[0, is_light]).sum() / np.abs(integrals[1, is_light]).sum())
        total, difference = (float(np.abs(one).max()) for one in cls(powers, ratio, (1, 1)).variables(integrals))
        scales = total, max(difference, 1e-6 * total)
        coefficients = [np.empty((len(own), integrals.shape[2]), np.float32) for own in powers]
        for column in range(integrals.shape[2]):
            terms = cls(powers, ratio, scales).terms(integrals[..., column])
            for own, lengths, found in zip(powers, lengths_mm, coefficients, strict=True):
                design = np.array([terms[power] for power in own]) * weights
                found[:, column] = np.linalg.lstsq(design @ design.T, design @ (lengths * weights), rcond=1e-13)[0]
        return cls(powers, ratio, scales, coefficients)

    def lengths_mm(self, integrals: Floats) -> Floats:
        """Return the two materials' lengths, ``[2, ..., column]``, from line integrals of that shape."""
        terms = self.terms(integrals)
        return np.array(
            [
                sum(terms[power] * by_column for power, by_column in zip(own, found, strict=True))
                for own, found in zip(self.powers, self.coefficients, strict=True)
            ]
        )

    def variables(self, integrals: Floats) -> tuple[Floats, Floats]:
        """Return the scaled sum and difference of the two line integrals."""
        low, high = integrals[0] / self.ratio, integrals[1]
        return (low + high) / self.scales[0], (low - high) / self.scales[1]

    def terms(self, integrals: Floats) -> dict[tuple[int, int], Floats]:
        """Return the value of each term, by its powers."""
        total, difference = self.variables(integrals)
        terms = {(1, 0): total, (0, 1): difference}
        for of_total, of_difference in sorted({*self.powers[0], *self.powers[1]} - terms.keys(), key=sum):
            lower = (of_total - 1, of_difference) if of_total else (0, of_difference - 1)
            terms[of_total, of_difference] = terms[lower] * (total if of_total else difference)
        return terms
