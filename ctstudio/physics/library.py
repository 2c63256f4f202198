"""Materials by name: the bundled sets, NIST's compounds, the elements and formulas."""

from dataclasses import replace
from functools import cache

import xraylib

from ctstudio.common.errors import InputError, suggestion
from ctstudio.physics.bundled import bundled_rows
from ctstudio.physics.formula import bracketed_formula
from ctstudio.physics.material import HEAVIEST_ELEMENT, WATER, Material, parse_composition

MATERIAL_SETS = ("tissues", "plastics", "metals", "gammex", "cirs", "catphan")
_ALIASES = {
    "acrylic": "PMMA",
    "perspex": "PMMA",
    "plexiglass": "PMMA",
    "ptfe": "Teflon",
    # Most of these would otherwise read as formulas: PS as phosphorus and sulphur.
    "pc": "Polycarbonate (Makrolon, Lexan)",
    "pe": "Polyethylene",
    "pet": "Polyethylene Terephthalate (Mylar)",
    "pom": "Delrin",
    "pp": "Polypropylene",
    "ps": "Polystyrene",
    "pvc": "Polyvinyl Chloride",
    "steel": "Stainless steel",
    "air": "Air, Dry (near sea level)",
    "bone": "Mineral bone",
    "cortical bone": "Mineral bone",
    "adipose": "Adipose tissue",
    "fat": "Adipose tissue",
    "muscle": "Muscle tissue",
    "lung": "Lung tissue (compressed lungs)",
    "aluminium": "Al",
    "aluminum": "Al",
    "beryllium": "Be",
    "calcium": "Ca",
    "copper": "Cu",
    "gadolinium": "Gd",
    "iodine": "I",
    "tin": "Sn",
    "csi": "Cesium Iodide",
    "gos": "Gadolinium Oxysulfide",
    "gd2o2s": "Gadolinium Oxysulfide",
    "cdte": "Cadmium Telluride",
    "cdwo4": "Cadmium Tungstate",
}


class MaterialTable(tuple[Material, ...]):
    """The materials of a user's table, which results call by its `name`."""

    name = ""


@cache
def material_set(name: str) -> tuple[Material, ...]:
    """Return one of `MATERIAL_SETS`."""
    if name not in MATERIAL_SETS:
        raise InputError(f"'{name}' is not one of {', '.join(MATERIAL_SETS)}")
    return _bundled(name)


@cache
def constituents() -> tuple[Material, ...]:
    """What dual energy splits tissue into, beside water and bone."""
    return _bundled("bases")


def _bundled(name: str) -> tuple[Material, ...]:
    return tuple(
        Material.from_formula(row["formula"], float(row["density_g_cm3"]), row["name"])
        if "formula" in row
        else Material.from_fractions(
            row["name"], float(row["density_g_cm3"]), parse_composition(row["percent_by_mass"])
        )
        for row in bundled_rows(f"materials/{name}.csv")
    )


def find_material(name: str, density_g_cm3: float | None = None) -> Material:
    """Return the material called `name`. A formula needs a density; for others it overrides."""
    wanted = _ALIASES.get(name.strip().casefold(), name.strip())
    if material := _named().get(wanted.casefold()):
        return material if density_g_cm3 is None else replace(material, density_g_cm3=density_g_cm3)
    bracketed = bracketed_formula(wanted)
    try:
        elements = xraylib.CompoundParser(bracketed)["Elements"]
    except (ValueError, TypeError):
        known = [*(material.name for material in _named().values()), *_ALIASES]
        raise InputError(f"no material is called '{name}'{suggestion(name, known)}") from None
    if density_g_cm3 is None:
        if wanted != xraylib.AtomicNumberToSymbol(elements[0]):
            raise InputError(
                f"'{name}' reads as a formula, and its density is not known; use a name, or a table of materials"
            )
        density_g_cm3 = xraylib.ElementDensity(elements[0])
    return Material.from_formula(wanted, density_g_cm3)


def find_materials(name: str) -> tuple[Material, ...]:
    """Return the set called `name`, or the one material."""
    if name.casefold() in MATERIAL_SETS:
        return material_set(name.casefold())
    if hint := suggestion(name, MATERIAL_SETS, closeness=0.85):
        raise InputError(f"no set of materials is called '{name}'{hint}")
    return (find_material(name),)


def library() -> tuple[Material, ...]:
    """Every material that has a name."""
    return tuple(_named().values())


@cache
def _named() -> dict[str, Material]:
    compounds = (xraylib.GetCompoundDataNISTByName(name) for name in xraylib.GetCompoundDataNISTList())
    nist = [
        Material(
            name=compound["name"],
            density_g_cm3=compound["density"],
            mass_fractions=tuple(zip(compound["Elements"], compound["massFractions"], strict=True)),
        )
        for compound in compounds
        if max(compound["Elements"]) <= HEAVIEST_ELEMENT
    ]
    bundled = [material for name in MATERIAL_SETS for material in material_set(name)]
    return {material.name.casefold(): material for material in (*nist, *bundled, *constituents(), WATER)}
