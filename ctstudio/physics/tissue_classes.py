"""Classes of tissue, each a mixture of two or three materials, and the text in which they are typed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ctstudio.common.arrays import Floats
from ctstudio.common.errors import InputError, require_within
from ctstudio.common.limits import MOST_TISSUE_CLASSES
from ctstudio.common.number_text import exact_text, parse_number, plain_text
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.library import find_material
from ctstudio.physics.material import WATER, Material

DEFAULT_BASIS = "Water + Mineral bone"
DEFAULT_CLASSES = (
    "Air: Lipid + Water; Soft tissue from -200: Lipid + Protein + Water; Bone from 100: Mineral bone + Red marrow"
)
THRESHOLD_RANGE_HU = (-1000.0, 1e6)
# Lipid and water differ by five times the first, and span five times the second with protein, at 55 and 80 keV.
LEAST_DOUBLET_CONTRAST, LEAST_TRIPLET_AREA = 0.01, 0.002


@dataclass(frozen=True, kw_only=True)
class TissueClass:
    """`from_hu` is the CT number at the low energy where the class starts; the first class has none."""

    name: str
    materials: tuple[Material, ...]
    from_hu: float | None = None

    def __post_init__(self) -> None:
        if len(self.materials) not in (2, 3):
            raise InputError(f"{self.name} needs two or three materials, with + between them")
        if self.from_hu is not None:
            require_within(self.from_hu, *THRESHOLD_RANGE_HU, "")

    def amounts(self, energies_kev: Sequence[float]) -> Floats:
        """``[material, 3]``: times a voxel's two attenuations and one, it gives how much of each material that holds.

        Attenuation is relative to water's, and an amount to the material's own density. A doublet's density is
        free; a triplet's volumes add up to the voxel's.
        """
        levels = relative_attenuation(self.materials, energies_kev).T
        if len(self.materials) == 2:
            system, spread = levels, abs(np.linalg.det(levels / levels.mean(axis=0))) / LEAST_DOUBLET_CONTRAST
        else:
            system = np.vstack([levels, np.ones(3)])
            spread = abs(np.linalg.det(system)) / LEAST_TRIPLET_AREA
        if spread < 1:
            names = " and ".join(material.name for material in self.materials)
            raise InputError(
                f"{names} are too alike to tell apart at {energies_kev[0]:.0f} and {energies_kev[1]:.0f} keV; "
                "the materials must differ more in atomic number, or the beams in energy"
            )
        return np.pad(np.linalg.inv(system), [(0, 0), (0, 3 - len(system))])


@dataclass(frozen=True)
class ClassText:
    """One class as it is typed. Any of it may be bad."""

    name: str
    from_hu: str
    materials: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}{self.from_hu and f' from {self.from_hu}'}: {' + '.join(self.materials)}"


def relative_attenuation(materials: Sequence[Material], energies_kev: Sequence[float]) -> Floats:
    """``[material, energy]``, over water's."""
    return attenuation_table(materials, energies_kev) / WATER.attenuation_per_mm(energies_kev)


def split_classes(text: str) -> list[ClassText]:
    rows = []
    for part in filter(str.strip, re.split(r"[;\n]", plain_text(text))):
        head, _, materials = part.partition(":")
        name, from_hu = (*re.split(r"(?:^|\s)from\s", head, maxsplit=1, flags=re.IGNORECASE), "")[:2]
        from_hu = re.sub(r"\s*HU$", "", from_hu.strip(), flags=re.IGNORECASE)
        rows.append(ClassText(name.strip(), from_hu, split_materials(materials)))
    return rows


def split_materials(text: str) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, plain_text(text).split("+"))))


def join_classes(rows: Sequence[ClassText]) -> str:
    return "; ".join(map(str, rows))


def describe_classes(classes: Sequence[TissueClass]) -> str:
    return join_classes(
        [
            ClassText(
                one.name, "" if one.from_hu is None else exact_text(one.from_hu), tuple(m.name for m in one.materials)
            )
            for one in classes
        ]
    )


def parse_classes(text: str, known: Sequence[Material] = ()) -> tuple[TissueClass, ...]:
    """Names are looked up in `known`, and then in the library."""
    rows = split_classes(text)
    if not all(row.name and row.materials for row in rows) or not rows:
        raise InputError(f"should read like '{DEFAULT_CLASSES}'")
    classes = tuple(
        TissueClass(
            name=row.name,
            materials=named_materials(row.materials, known),
            from_hu=parse_number(row.from_hu) if row.from_hu else None,
        )
        for row in rows
    )
    require_in_order(classes)
    return classes


def named_materials(names: Sequence[str | Material], known: Sequence[Material]) -> tuple[Material, ...]:
    own = {material.name.casefold(): material for material in known}
    return tuple(own.get(one.casefold()) or find_material(one) if isinstance(one, str) else one for one in names)


def is_usual_basis(materials: Sequence[str | Material]) -> bool:
    """However it is spelt, and in either order."""

    def key(one: str | Material) -> str:
        try:
            return (find_material(one) if isinstance(one, str) else one).name.casefold()
        except InputError:
            return ""

    return set(map(key, materials)) == set(map(key, split_materials(DEFAULT_BASIS)))


def require_in_order(classes: Sequence[TissueClass]) -> None:
    require_within(len(classes), 1, MOST_TISSUE_CLASSES, "number")
    first, thresholds = classes[0], [one.from_hu for one in classes[1:] if one.from_hu is not None]
    if first.from_hu is not None or len(first.materials) != 2:
        raise InputError(f"the first, {first.name}, holds the air: it takes two materials, and no threshold")
    if len(thresholds) < len(classes) - 1 or any(low >= high for low, high in pairwise(thresholds)):
        raise InputError("each after the first needs a threshold in HU, above that of the one before")
