"""From a voxel's attenuation at two energies to its materials, and so to any quantity.

A *pair* is ``[2, ...]``: attenuation relative to water's, at the low and at the high energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.data.arrays import Floats, Indices
from ctstudio.data.beam import HIGHEST_KEV, LOWEST_KEV
from ctstudio.data.errors import InputError, blame, require_within
from ctstudio.physics.material import MAYNEORD_EXPONENT, Material
from ctstudio.physics.tissue_classes import TissueClass, require_in_order

LEAST_DENSITY = 0.1  # below it, a ratio such as a mass fraction is only noise, and is given as zero
_BY_CLASSES = ("mass-density", "stopping-power", "effective-atomic-number")


class Mixtures:
    """Within a class, whatever adds up over materials is an affine function of the pair."""

    def __init__(self, classes: Sequence[TissueClass], energies_kev: Sequence[float]) -> None:
        self.materials = tuple(dict.fromkeys(material for one in classes for material in one.materials))
        self._thresholds = [1 + one.from_hu / 1000 for one in classes if one.from_hu is not None]
        self.amounts = np.zeros((len(classes), len(self.materials), 3))
        for own, one in zip(self.amounts, classes, strict=True):
            own[[self.materials.index(material) for material in one.materials]] = one.amounts(energies_kev)

    def labels(self, low: Floats) -> Indices:
        labels = np.zeros(low.shape, np.uint8)
        for threshold in self._thresholds:
            labels += low >= threshold
        return labels

    def total(self, pair: Floats, by_material: ArrayLike) -> Floats:
        """The sum over the materials of amount × value."""
        factors = (np.asarray(by_material) @ self.amounts).astype(np.float32).T
        result = np.empty(pair.shape[1:], np.float32)
        for at in np.ndindex(pair.shape[1:-2]):  # a plane at a time, which keeps the temporary arrays small
            low, high = pair[0][at], pair[1][at]
            own = factors.take(self.labels(low), axis=1) if self._thresholds else factors[:, 0]
            result[at] = own[0] * low + own[1] * high + own[2]
        return result


@dataclass(frozen=True, kw_only=True)
class Decomposition:
    """`basis`, if there is one, gives attenuation, electron density and the basis images; `classes` give the rest.

    Two materials match any tissue's attenuation, but not its hydrogen, on which mass and stopping power depend.
    """

    energies_kev: tuple[float, float]
    classes: tuple[TissueClass, ...]
    basis: tuple[Material, ...] = ()

    def __post_init__(self) -> None:
        for energy_kev in self.energies_kev:
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energies_kev")
        with blame(field="basis"):
            if len(self.basis) not in (0, 2):
                raise InputError("must be two materials, with + between them")
            if self.basis:
                _ = self.parts
        with blame(field="classes"):
            require_in_order(self.classes)
            _ = self.tissues

    @cached_property
    def tissues(self) -> Mixtures:
        return Mixtures(self.classes, self.energies_kev)

    @cached_property
    def parts(self) -> Mixtures:
        """Those of the basis images."""
        if not self.basis:
            return self.tissues
        return Mixtures([TissueClass(name="The basis", materials=self.basis)], self.energies_kev)

    def read(self, pair: Floats, quantity: str, energy_kev: float | None = None) -> Floats:
        mixtures = self.tissues if quantity in _BY_CLASSES else self.parts
        materials = mixtures.materials
        if quantity == "hu":
            return mixtures.total(pair, [1000 + one.quantity("hu", energy_kev) for one in materials]) - np.float32(1000)
        if quantity != "effective-atomic-number":
            return mixtures.total(pair, [one.quantity(quantity, energy_kev) for one in materials])
        powers = [one.electron_density * one.effective_atomic_number**MAYNEORD_EXPONENT for one in materials]
        mean = _ratio(mixtures.total(pair, powers), mixtures.total(pair, [one.electron_density for one in materials]))
        return np.maximum(mean, 0) ** np.float32(1 / MAYNEORD_EXPONENT)

    def read_part(self, pair: Floats, material: Material, quantity: str) -> Floats:
        """The `partial-density` or the `mass-fraction` of one of the materials of `parts`."""
        densities = np.array([one.density_g_cm3 for one in self.parts.materials])
        own = self.parts.total(pair, densities * [one == material for one in self.parts.materials])
        return own if quantity == "partial-density" else _ratio(own, self.parts.total(pair, densities))


def _ratio(values: Floats, density: Floats) -> Floats:
    return np.divide(values, density, out=np.zeros_like(values), where=density > LEAST_DENSITY)
