"""Materials and beams that can hardly be meant, and unusual ones that can."""

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.physics.implausible_beams import check_beam_parts
from ctstudio.physics.implausible_materials import check_compositions, check_fitted_materials, material_doubt
from ctstudio.physics.library import library

ENERGIES_KEV = np.arange(20.5, 120)
PHOTONS = (120 - ENERGIES_KEV) * np.exp(-((45 / ENERGIES_KEV) ** 3))


def doubts(**keys):
    return " ".join(check_beam_parts(ct.Spectrum(**keys).beam))


@pytest.mark.parametrize(
    ("formula", "density", "words"),
    [
        *((one, 1.2, "letter O") for one in ("C5H802", "H20", "CH20", "C10H804", "CaC03", "Si02", "Al203", "K2HP04")),
        ("Ca5(P04)3OH", 3.16, "letter O"),
        ("CaCo3", 2.71, "cobalt"),
        ("Co2", 0.002, "cobalt"),
        ("CO", 8.9, "in place of Co"),
        ("SIO2", 2.2, "in place of Si"),
        ("CSI", 4.51, "in place of Cs"),
        ("C5H8O2", 11.9, "density is in g/cm³"),
    ],
)
def test_a_slip_in_a_material_is_named(formula, density, words):
    assert words in material_doubt(ct.Material.from_formula(formula, density))


def test_shares_by_atoms_and_densities_in_other_units_are_named():
    assert "by mass" in material_doubt(ct.Material.from_fractions("Water", 1.0, {"H": 66.7, "O": 33.3}))
    with pytest.warns(ct.AccuracyWarning, match="kg/m³"):
        ct.find_material("air", 1.2)
    assert "unit" in check_fitted_materials([ct.find_material("PMMA", 0.00119)])[0]


def test_real_materials_draw_no_warning():
    unusual = {"C100H202": 0.94, "C60": 1.65, "CH4": 0.42, "H2": 0.071, "CoCl2": 3.36, "SmCo5": 8.4, "LiCoO2": 5.0}
    unusual |= {"Ca10(PO4)6(OH)2": 3.16, "CH1.05O0.203": 1.1, "C": 3.52, "CO2": 1.56, "TiH2": 3.75, "Fe70Ni30": 8.1}
    assert not check_compositions([*library(), *(ct.Material.from_formula(*one) for one in unusual.items())])


def test_a_table_warns_of_its_first_rows_and_counts_the_rest(tmp_path):
    rows = "".join(f"Plug {at},1.19,C5H802\n" for at in range(9))
    (tmp_path / "m.csv").write_text(f"name,density,formula\n{rows}")
    with pytest.warns(ct.AccuracyWarning) as caught:
        assert len(ct.open_materials(tmp_path / "m.csv")) == 9
    assert [str(one.message)[:6] for one in caught] == ["Plug 0", "Plug 1", "Plug 2", "6 more"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"filters_mm": {"Al": 6, "Cu": 100}}, "100 mm of Cu"),
        ({"filters_mm": {"Cu": 6}}, "'filters_mm'"),
        ({"filters_mm": {"Al": 0.006}}, "'filters_mm'"),
        ({"scintillator": {"material": "CsI", "thickness_mm": 600}}, "scintillator's"),
        ({"scintillator": {"material": "CsI", "thickness_mm": 0.0006}}, "scintillator's"),
        ({"bowtie": {"material": "Al", "thickness_mm": [28000, 1500, 28000]}}, "bowtie's"),
        ({"bowtie": {"material": "Al", "thickness_mm": [0.028, 0.0015, 0.028]}}, "bowtie's"),
    ],
)
def test_a_thickness_in_another_unit_is_named(keys, words):
    assert words in doubts(kvp=120, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"kvp": 120, "filters_mm": {"Al": 7, "Ag": 0.5}},
        {"kvp": 120, "filters_mm": {"Be": 0.005}, "scintillator": {"material": "CsI", "thickness_mm": 0.01}},
        {"kvp": 120, "filters_mm": {}, "scintillator": {"material": "Si", "thickness_mm": 60}},
        {"kvp": 450, "filters_mm": {"Pb": 2, "Cu": 4}, "scintillator": {"material": "CdWO4", "thickness_mm": 30}},
        {"energies_keV": [8.0], "photons": [1.0], "weighting": "counting"},
        {"energies_keV": ENERGIES_KEV, "photons": 120 - ENERGIES_KEV, "weighting": "energy"},
        {"energies_keV": np.geomspace(20, 120, 100), "photons": PHOTONS, "weighting": "energy"},
    ],
)
def test_unusual_scanners_draw_no_warning(keys):
    assert not doubts(**keys)


def test_swapped_columns_and_energies_in_mev_are_named():
    assert "columns" in doubts(energies_keV=1 + 5 * PHOTONS, photons=ENERGIES_KEV, weighting="energy")
    assert "MeV" in doubts(energies_keV=np.linspace(1, 6, 100), photons=PHOTONS, weighting="energy")
