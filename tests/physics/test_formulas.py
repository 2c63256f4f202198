"""Hydrates and decimal subscripts, which share the full stop."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctstudio import InputError, Material, find_material, open_materials

WEIGHTS = {1: 1.008, 6: 12.011, 8: 15.999, 11: 22.99, 12: 24.305, 13: 26.982, 14: 28.085, 15: 30.974, 16: 32.06}
WEIGHTS |= {7: 14.007, 17: 35.45, 20: 40.078, 26: 55.845}
GYPSUM, PLASTER = {20: 1, 16: 1, 8: 6, 1: 4}, {20: 1, 16: 1, 8: 4.5, 1: 1}


@pytest.mark.parametrize(
    ("formula", "atoms"),
    [
        *((f"CaSO4{mark}2H2O", GYPSUM) for mark in (".", "·", "*", "•", "⋅", " · ", " . ")),
        *((text, GYPSUM) for text in ("CaSO₄·2H₂O", "CaSO4.2(H2O)", "CaSO4·2 H2O", "Ca[SO4](H2O)2")),
        *((f"CaSO4{water}H2O", PLASTER) for water in (".0.5", "·0,5", "·½", ".1/2")),
        ("2CaSO4.H2O", PLASTER),
        ("MgCl2.6H2O", {12: 1, 17: 2, 1: 12, 8: 6}),
        ("NaCl.2H2O", {11: 1, 17: 1, 1: 4, 8: 2}),
        ("Na2CO3.10H2O", {11: 2, 6: 1, 8: 13, 1: 20}),
        ("Ca(NO3)2.4H2O", {20: 1, 7: 2, 8: 10, 1: 8}),
        ("Al2O3·2SiO2·2H2O", {13: 2, 14: 2, 8: 9, 1: 4}),
        ("CH1.8O0.5", {6: 1, 1: 1.8, 8: 0.5}),
        ("C5.2H8.1O2", {6: 5.2, 1: 8.1, 8: 2}),
        ("NC0.5H2O", {7: 1, 6: 0.5, 1: 2, 8: 1}),
        ("Fe0.95O", {26: 0.95, 8: 1}),
        ("Ca10(PO4)5.5(CO3)0.5(OH)2", {20: 10, 15: 5.5, 6: 0.5, 8: 25.5, 1: 2}),
        ("Ca0.5Mg0.5SO4*2H2O", {20: 0.5, 12: 0.5, 16: 1, 8: 6, 1: 4}),
    ],
)
def test_a_formula_gives_its_atoms(formula, atoms):
    masses = {z: count * WEIGHTS[z] for z, count in atoms.items()}
    shares = {z: mass / sum(masses.values()) for z, mass in masses.items()}
    assert dict(Material.from_formula(formula, 2.0).mass_fractions) == pytest.approx(shares, abs=3e-4)


@pytest.mark.parametrize("formula", ["Al2O3.2SiO2", "CaO.6Al2O3", "C2.5H2O", "CaCl2.8NH3", "Ca0.5Mg0.5SO4.2H2O"])
def test_a_point_that_may_mean_two_things_is_refused(formula):
    with pytest.raises(InputError, match="may mark decimals or join two parts"):
        find_material(formula, 2.0)


@pytest.mark.parametrize("formula", ["CaSO4·xH2O", "CaSO4·", "CaSO4·1½H2O", "CaSO4·1/0H2O"])
def test_an_amount_that_cannot_be_read_is_refused(formula):
    with pytest.raises(InputError, match="not a chemical formula"):
        Material.from_formula(formula, 2.0)


def test_a_table_takes_hydrates(tmp_path):
    (tmp_path / "a.csv").write_text("name,density,formula\nA,2.32,CaSO4.2H2O\nB,2.32,CaSO4 · 2H2O", encoding="utf-8")
    assert [one.electron_density for one in open_materials(tmp_path / "a.csv")] == pytest.approx([2.137] * 2, abs=1e-3)


@settings(max_examples=150, derandomize=True)
@given(st.lists(st.sampled_from([*"CO.·*() /½,0125", "Ca", "H2O"]), max_size=8).map("".join))
def test_any_text_is_a_material_or_is_refused(formula):
    try:
        assert Material.from_formula(formula, 1.0).electron_density > 0
    except InputError as error:
        assert error.field
