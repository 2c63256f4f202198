"""Materials and decompositions, as they are stored."""

import msgspec

from ctstudio.physics.decomposition import Decomposition
from ctstudio.physics.material import Material
from ctstudio.physics.tissue_classes import TissueClass


class StoredMaterial(msgspec.Struct, kw_only=True):
    """A material, with its shares of mass by atomic number."""

    name: str
    density_g_cm3: float
    mass_fractions: tuple[tuple[int, float], ...]

    @classmethod
    def of(cls, material: Material) -> "StoredMaterial":
        return cls(name=material.name, density_g_cm3=material.density_g_cm3, mass_fractions=material.mass_fractions)

    def restored(self) -> Material:
        return Material(name=self.name, density_g_cm3=self.density_g_cm3, mass_fractions=self.mass_fractions)


class StoredTissueClass(msgspec.Struct, kw_only=True):
    """A tissue class, with its threshold and materials."""

    name: str
    materials: tuple[StoredMaterial, ...]
    from_hu: float | None = None

    @classmethod
    def of(cls, tissue: TissueClass) -> "StoredTissueClass":
        return cls(name=tissue.name, materials=tuple(map(StoredMaterial.of, tissue.materials)), from_hu=tissue.from_hu)

    def restored(self) -> TissueClass:
        return TissueClass(
            name=self.name, materials=tuple(one.restored() for one in self.materials), from_hu=self.from_hu
        )


class StoredDecomposition(msgspec.Struct, kw_only=True):
    """How the result of several energies is split into materials."""

    energies_kev: tuple[float, float]
    classes: tuple[StoredTissueClass, ...]
    basis: tuple[StoredMaterial, ...] = ()
    contrast_agents: tuple[StoredMaterial, ...] = ()

    @classmethod
    def of(cls, decomposition: Decomposition) -> "StoredDecomposition":
        return cls(
            energies_kev=decomposition.energies_kev,
            classes=tuple(map(StoredTissueClass.of, decomposition.classes)),
            basis=tuple(map(StoredMaterial.of, decomposition.basis)),
            contrast_agents=tuple(map(StoredMaterial.of, decomposition.contrast_agents)),
        )

    def restored(self) -> Decomposition:
        return Decomposition(
            energies_kev=self.energies_kev,
            classes=tuple(one.restored() for one in self.classes),
            basis=tuple(one.restored() for one in self.basis),
            contrast_agents=tuple(one.restored() for one in self.contrast_agents),
        )
