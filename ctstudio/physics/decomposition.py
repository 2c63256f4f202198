"""From a voxel's attenuation at two energies to its materials, and so to any quantity.

A *pair* is ``[2, ...]``: attenuation relative to water's, at the low and at the high energy.
Three or more spectra can also separate contrast agents, such as iodine, by their K edges. The pair then holds
all but the agents, and ``[agent, ...]`` amounts hold those, each as a share of the agent's own density.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ctstudio.common.arrays import Floats, Indices
from ctstudio.common.errors import InputError, error_context, require_within
from ctstudio.core.beam import HIGHEST_KEV, LOWEST_KEV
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
    """How a pair is split into materials.

    `basis`, if there is one, gives attenuation, electron density and the basis images; `classes` give the rest.
    Two materials match any tissue's attenuation, but not its hydrogen, on which mass and stopping power depend.
    """

    energies_kev: tuple[float, float]
    classes: tuple[TissueClass, ...]
    basis: tuple[Material, ...] = ()
    contrast_agents: tuple[Material, ...] = ()

    def __post_init__(self) -> None:
        for energy_kev in self.energies_kev:
            require_within(energy_kev, LOWEST_KEV, HIGHEST_KEV, "energies_kev")
        with error_context(field="basis"):
            if len(self.basis) not in (0, 2):
                raise InputError("must be two materials, with + between them")
            if self.basis:
                _ = self.parts
        with error_context(field="classes"):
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

    @property
    def materials(self) -> tuple[Material, ...]:
        """Those of all the basis images, with the contrast agents last."""
        return *self.parts.materials, *self.contrast_agents

    def read(
        self, pair: Floats, quantity: str, energy_kev: float | None = None, agent_amounts: Floats | None = None
    ) -> Floats:
        """The image of one quantity."""
        total = partial(self._total, self.tissues if quantity in _BY_CLASSES else self.parts, pair, agent_amounts)
        if quantity == "hu":
            return total(lambda one: 1000 + one.quantity("hu", energy_kev)) - np.float32(1000)
        if quantity != "effective-atomic-number":
            return total(lambda one: one.quantity(quantity, energy_kev))
        powers = total(lambda one: one.electron_density * one.effective_atomic_number**MAYNEORD_EXPONENT)
        mean = _ratio(powers, total(lambda one: one.electron_density))
        return np.maximum(mean, 0) ** np.float32(1 / MAYNEORD_EXPONENT)

    def read_part(self, pair: Floats, material: Material, quantity: str, agent_amounts: Floats | None = None) -> Floats:
        """The `partial-density` or the `mass-fraction` of one of `materials`."""
        total = partial(self._total, self.parts, pair, agent_amounts)
        own = total(lambda one: one.density_g_cm3 if one == material else 0.0)
        return own if quantity == "partial-density" else _ratio(own, total(lambda one: one.density_g_cm3))

    def _total(
        self, mixtures: Mixtures, pair: Floats, agent_amounts: Floats | None, value: Callable[[Material], float]
    ) -> Floats:
        """The sum over all materials of amount × value."""
        total = mixtures.total(pair, [value(one) for one in mixtures.materials])
        for agent, amounts in zip(self.contrast_agents, () if agent_amounts is None else agent_amounts, strict=True):
            total += amounts * np.float32(value(agent))
        return total


def _ratio(values: Floats, density: Floats) -> Floats:
    return np.divide(values, density, out=np.zeros_like(values), where=density > LEAST_DENSITY)
