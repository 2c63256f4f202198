"""What all the dual-energy methods can be told."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.scan import Scan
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
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.chosen_fit import chosen_materials
from ctstudio.recon.plan import Plan
from ctstudio.recon.progress import Progress
from ctstudio.recon.settings import Settings, option

Scans = tuple[Scan, ...]
Volumes = tuple[Volume, Volume]
MOST_SCANS = 8


@dataclass(frozen=True, kw_only=True)
class Dual(Settings):
    """A method for two scans. Its `materials` are those that its basis and classes may name, beside the library's."""

    scan_counts: ClassVar[range] = range(2, 3)
    unused_options: ClassVar[tuple[str, ...]] = ("metal", "knees")
    quantities: ClassVar[tuple[str, ...]] = WHOLE_QUANTITIES

    classes: str | None = option(
        None,
        label="Classes",
        kind="text",
        unset="air, soft tissue, bone",
        advanced=True,
        help=f"tissue classes, each with a threshold in HU and two or three materials; by default '{DEFAULT_CLASSES}'",
    )

    @property
    def _needs_spectra(self) -> bool:
        return True

    def _decomposition(self, energies_kev: tuple[float, float]) -> Decomposition:
        return Decomposition(energies_kev=energies_kev, classes=self._classes())

    def _classes(self) -> tuple[TissueClass, ...]:
        known = chosen_materials(self)
        with error_context(field="classes"):
            return parse_classes(self.classes or DEFAULT_CLASSES, known)

    def _steps(self, scan: Scan) -> Iterator[Progress]:
        raise self._lacks_a_scan()

    def _plan(self, scan: Scan, channel: Channel) -> Plan:
        raise self._lacks_a_scan()

    def _pair_steps(self, scans: Scans) -> Iterator[Progress]:
        raise NotImplementedError

    def _pair_plan(self, scans: Scans, channels: Sequence[Channel]) -> Plan:
        raise NotImplementedError

    def _of_volumes(self, volumes: Volumes) -> Volume:
        raise InputError(f"{self.method} needs projections; two volumes take image-decomposition", field="method")

    def _lacks_a_scan(self) -> InputError:
        return InputError(f"{self.method} needs two scans, at a low and a high energy", field="method")


@dataclass(frozen=True, kw_only=True)
class TwoBases(Dual):
    basis: str | Sequence[str | Material] | None = option(
        None,
        label="Basis",
        kind="name",
        choices=(DEFAULT_BASIS, "Water + I", "PMMA + Al", "Polyethylene + Teflon"),
        unset=DEFAULT_BASIS,
        help=f"the two materials of the basis images, with + between them; by default {DEFAULT_BASIS}",
    )

    def _basis(self) -> tuple[Material, ...]:
        names, known = self.basis or DEFAULT_BASIS, chosen_materials(self)
        with error_context(field="basis"):
            materials = named_materials(split_materials(names) if isinstance(names, str) else names, known)
            if len(materials) != 2:
                raise InputError(f"must be two materials, such as '{DEFAULT_BASIS}'")
            return materials

    def _decomposition(self, energies_kev: tuple[float, float]) -> Decomposition:
        """Another basis than the usual one says that the object is not of tissues."""
        basis = self._basis()
        is_of_tissues = self.classes or is_usual_basis(basis)
        classes = self._classes() if is_of_tissues else (TissueClass(name="All", materials=basis),)
        return Decomposition(energies_kev=energies_kev, classes=classes, basis=basis)
