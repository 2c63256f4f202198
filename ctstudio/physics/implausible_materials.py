"""Compositions and densities that can hardly be meant. See docs/plausibility.md."""

import re
from collections.abc import Iterable

import xraylib

from ctstudio.physics.material import Material

HYDROGEN, CARBON, NITROGEN, OXYGEN, COBALT = 1, 6, 7, 8, 27
MOST_HYDROGEN = 0.26  # of the mass; methane has the most of any compound
SOLID_HYDROGEN_G_CM3, DENSEST_GAS_G_CM3 = 0.09, 0.01
MOST_ATOMS_MOL_CM3 = 0.42  # diamond has the most, with 0.29
DENSEST_CARBONATE_G_CM3, NOTABLE_COBALT = 4.5, 0.1
MOST_NAMED = 3
_LEADING_ZERO = re.compile(r"(?<![\d.,])0(?![.,])")
# As in Al203 and Na20. Only a compound of carbon, or an alloy in per cent, has such counts.
_ZERO_IN_A_COUNT = re.compile(r"(?<![\d.,])[1-9]0[1-9](?![\d.,])|^[A-Z][a-z]?[23]0$")
_TWO_CAPITALS = re.compile(r"(SI|NI|PB|SN|BI|NB|CS(?=I)|CO(?=Cr|$))(?![a-z])")


def check_compositions(materials: Iterable[Material]) -> list[str]:
    """A warning for each of the first few materials that cannot be as they are described."""
    found = list(dict.fromkeys(f"{one.name}: {doubt}" for one in materials if (doubt := material_doubt(one))))
    if len(found) > MOST_NAMED + 1:
        found[MOST_NAMED:] = [f"{len(found) - MOST_NAMED} more materials have a doubtful formula or density."]
    return found


def check_fitted_materials(materials: Iterable[Material]) -> list[str]:
    """The same for all that an object is made of, which cannot be gases alone."""
    materials = tuple(materials)
    warnings = check_compositions(materials)
    if materials and (densest := max(one.density_g_cm3 for one in materials)) < DENSEST_GAS_G_CM3:
        warnings.append(f"No material is denser than {densest:.2g} g/cm³, as a gas is. Check each density's unit.")
    return warnings


def material_doubt(material: Material) -> str:
    """Why a material's formula or density cannot be meant, or nothing."""
    if slip := _typing_slip(material):
        return f"The formula {material.formula} seems to have {slip}, so its values are wrong. Check the formula."
    shares, density = dict(material.mass_fractions), material.density_g_cm3
    hydrogen = shares.get(HYDROGEN, 0.0)
    if hydrogen > MOST_HYDROGEN and density > (SOLID_HYDROGEN_G_CM3 if len(shares) == 1 else DENSEST_GAS_G_CM3):
        advice = (
            f"Check the formula {material.formula} for a zero in place of the letter O."
            if material.formula
            else "Check the composition, whose shares must be by mass."
        )
        return f"{hydrogen:.0%} of its mass is hydrogen, and no solid or liquid has over 25%. {advice}"
    if density * sum(share / xraylib.AtomicWeight(z) for z, share in shares.items()) > MOST_ATOMS_MOL_CM3:
        return (
            f"At {density:g} g/cm³ its atoms would lie closer than those of any solid. "
            "Check that the density is in g/cm³, and check the formula."
        )
    is_air = 0.7 < shares.get(NITROGEN, 0.0) < 0.8 and 0.2 < shares.get(OXYGEN, 0.0) < 0.25
    if is_air and density > DENSEST_GAS_G_CM3:
        return f"It is made as air is, but has {density:g} g/cm³. Check that the density is in g/cm³, and not in kg/m³."
    return ""


def _typing_slip(material: Material) -> str:
    formula, shares, density = material.formula.strip(), dict(material.mass_fractions), material.density_g_cm3
    if _LEADING_ZERO.search(formula) or (CARBON not in shares and _ZERO_IN_A_COUNT.search(formula)):
        return "a zero in place of the letter O"
    # A salt of cobalt starts with it, and its alloys are dense.
    lightest = DENSEST_GAS_G_CM3 if formula.startswith("Co") else DENSEST_CARBONATE_G_CM3
    if formula and shares.get(COBALT, 0.0) > NOTABLE_COBALT and density < lightest:
        return "Co, which is cobalt, in place of CO"
    if HYDROGEN not in shares and density > 1 and (pair := _TWO_CAPITALS.search(formula)):
        return f"{pair[1]}, which is two elements, in place of {pair[1].capitalize()}"
    return ""
