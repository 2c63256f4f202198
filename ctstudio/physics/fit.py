"""The Polyquant model: attenuation as a continuous, piecewise-linear function of a density x.

    μ(x, E) = c₀(E) · x + Σₖ cₖ(E) · max(x − kneeₖ, 0)

This is equation (10) of Mason, Perelli, Nailon and Davies (Phys. Med. Biol. 62, 2017), written
in a piecewise-linear basis so that, for given knees, the fit at each energy is ordinary least squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, frozen_vector
from ctstudio.common.errors import InputError
from ctstudio.physics.material import Material

LOGISTIC_SAMPLES = np.array([-9, -6, -4, -2.5, -1.5, -0.75, 0, 0.75, 1.5, 2.5, 4, 6, 9])  # over the steepness


def piecewise_linear_basis(values: ArrayLike, knees: Sequence[float], steepness: float | None = None) -> Floats:
    """Evaluate the basis functions as ``[value, segment]``: x itself, then its excess over each knee.

    With a `steepness` k, the excess is faded in by 1 / (1 + exp(−k (x − knee))), as in equation (5)
    of the same authors' earlier paper (MIUA 2017), less its trace at zero.
    """
    excess = np.asarray(values, dtype=float)[..., None] - [0.0, *knees]
    if steepness is None:
        return np.maximum(excess, 0.0)
    starts = np.array(knees)
    excess[..., 1:] *= scipy.special.expit(steepness * excess[..., 1:])
    excess[..., 1:] += starts * scipy.special.expit(-steepness * starts)
    return excess


def attenuation_table(materials: Sequence[Material], energies_kev: ArrayLike) -> Floats:
    """Return the attenuation coefficients as ``[material, energy]``, in 1/mm, read-only."""
    return _remembered_table(tuple(materials), tuple(np.ravel(energies_kev).tolist()))


@lru_cache(maxsize=16)  # a dragged knee asks for the same few many times a second
def _remembered_table(materials: tuple[Material, ...], energies_kev: tuple[float, ...]) -> Floats:
    table = np.array([material.attenuation_per_mm(energies_kev) for material in materials])
    table.flags.writeable = False
    return table


@lru_cache(maxsize=16)
def quantity_values(materials: tuple[Material, ...], quantity: str, energy_kev: float | None) -> Floats:
    return frozen_vector([material.quantity(quantity, energy_kev) for material in materials], "materials")


@dataclass(frozen=True, kw_only=True, eq=False)
class AttenuationFit:
    """A piecewise-linear fit of the attenuation of `materials` against `quantity`, which is any but ``hu``."""

    materials: tuple[Material, ...]
    knees: tuple[float, ...]
    quantity: str
    energy_kev: float | None = None
    steepness: float | None = None  # of logistic knees; by default they are sharp

    def __post_init__(self) -> None:
        if not (np.diff([0.0, *self.knees]) > 0).all():
            raise InputError("must be above zero and in rising order", field="knees")
        if np.linalg.matrix_rank(piecewise_linear_basis(self.values, self.knees)) <= len(self.knees):
            raise InputError(
                "leave a segment with no material to fix its slope; the materials lie "
                f"from {self.values.min():.3g} to {self.values.max():.3g}",
                field="knees",
            )

    @cached_property
    def values(self) -> Floats:
        """x of each material."""
        return quantity_values(self.materials, self.quantity, self.energy_kev)

    @property
    def densest(self) -> Material:
        return self.materials[int(self.values.argmax())]

    @property
    def corners(self) -> Floats:
        """x at the ends of the segments: zero, the knees, and the densest material.

        Logistic knees are followed by short segments.
        """
        if self.steepness is None:
            return np.array([0.0, *self.knees, self.values.max()])
        places, gap = np.sort(np.add.outer(self.knees, LOGISTIC_SAMPLES / self.steepness), None), 0.2 / self.steepness
        is_apart = (np.diff(places, prepend=0) > gap) & (places > gap) & (places < self.values.max() - gap)
        return np.array([0.0, *places[is_apart], self.values.max()])

    def attenuation_per_mm(self, values: ArrayLike, energies_kev: ArrayLike) -> Floats:
        """Return the model's ``[value, energy]``."""
        return piecewise_linear_basis(values, self.knees, self.steepness) @ self._slope_changes(energies_kev)

    def lines_per_mm(self, energies_kev: ArrayLike) -> tuple[Floats, Floats]:
        """Return the slopes and the intercepts, ``[segment, energy]``. Logistic knees round off these lines."""
        changes, starts = self._slope_changes(energies_kev), np.array([0.0, *self.knees])
        traces = starts * scipy.special.expit(-self.steepness * starts) if self.steepness else np.zeros_like(starts)
        return np.cumsum(changes, axis=0), traces @ changes - np.cumsum(starts[:, None] * changes, axis=0)

    def residuals_per_mm(self, energies_kev: ArrayLike) -> Floats:
        """Return the model less the truth, ``[material, energy]``."""
        return self.attenuation_per_mm(self.values, energies_kev) - attenuation_table(self.materials, energies_kev)

    def _slope_changes(self, energies_kev: ArrayLike) -> Floats:
        basis = piecewise_linear_basis(self.values, self.knees, self.steepness)
        return np.linalg.lstsq(basis, attenuation_table(self.materials, energies_kev), rcond=None)[0]
