"""What all the methods for two or more spectra can be told."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.volume import WHOLE_QUANTITIES, Volume
from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.material import Material
from ctstudio.physics.tissue_classes import (
    DEFAULT_BASIS,
    DEFAULT_CLASSES,
    TissueClass,
    is_usual_basis,
    named_materials,
    parse_classes,
    split_materials,
)
from ctstudio.recon.chosen_fit import chosen_materials
from ctstudio.recon.settings import Settings, option

Volumes = tuple[Volume, Volume]
USUAL_BASES = (DEFAULT_BASIS, "Water + I", "PMMA + Al", "Polyethylene + Teflon")


@dataclass(frozen=True, kw_only=True)
class Dual(Settings):
    """The base of the methods for two or more scans.

    Its `materials` are those that its basis and classes may name, beside the library's.
    """

    scan_counts: ClassVar[range] = range(2, 3)
    unused_options: ClassVar[tuple[str, ...]] = ("metal", "knees", "uncertainty")
    quantities: ClassVar[tuple[str, ...]] = WHOLE_QUANTITIES

    classes: str | None = option(
        None,
        label="Classes",
        kind="text",
        unset="air, soft tissue, bone",
        advanced=True,
        help=f"tissue classes, each with a threshold in HU and two or three materials; by default '{DEFAULT_CLASSES}'",
        advice="Change them for a phantom, or for a patient with a contrast agent.",
    )

    def decomposition(self, energies_kev: tuple[float, float]) -> Decomposition:
        return Decomposition(energies_kev=energies_kev, classes=self.tissue_classes())

    def tissue_classes(self) -> tuple[TissueClass, ...]:
        known = chosen_materials(self)
        with error_context(field="classes"):
            return parse_classes(self.classes or DEFAULT_CLASSES, known)

    def of_volumes(self, volumes: Volumes) -> Volume:
        """Decompose two finished volumes."""
        raise InputError(f"{self.method} needs projections; two volumes take image-decomposition", field="method")


def basis_option(choices: tuple[str, ...], help: str) -> Any:
    return option(
        None,
        label="Basis",
        kind="name",
        types=(str, Sequence),
        choices=choices,
        unset=DEFAULT_BASIS,
        help=help,
        advice="Choose materials that span your object, such as water and iodine.",
    )


@dataclass(frozen=True, kw_only=True)
class WithBasis(Dual):
    """The base of the methods whose images are those of basis materials."""

    basis: str | Sequence[str | Material] | None = basis_option(
        USUAL_BASES, f"the two materials of the basis images, with + between them; by default {DEFAULT_BASIS}"
    )

    def basis_materials(self) -> tuple[Material, ...]:
        """The first two, and any contrast agents."""
        names, known = self.basis or DEFAULT_BASIS, chosen_materials(self)
        with error_context(field="basis"):
            materials = named_materials(split_materials(names) if isinstance(names, str) else names, known)
            if len(materials) < 2:
                raise InputError(f"must be two materials, such as '{DEFAULT_BASIS}'")
            if len(materials) > self.scan_counts[-1]:
                raise InputError(f"must be two materials, such as '{DEFAULT_BASIS}'; only one-step takes more")
            return materials

    def decomposition(self, energies_kev: tuple[float, float]) -> Decomposition:
        materials = self.basis_materials()
        basis, agents = materials[:2], materials[2:]
        # Another basis than the usual one says that the object is not of tissues.
        is_of_tissues = self.classes or is_usual_basis(basis)
        classes = self.tissue_classes() if is_of_tissues else (TissueClass(name="All", materials=basis),)
        return Decomposition(energies_kev=energies_kev, classes=classes, basis=basis, contrast_agents=agents)
