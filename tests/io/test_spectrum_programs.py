"""Spectra as SpekCalc, EGSnrc, xpecgen and CTSimU save them, and the choice of a workbook's sheet."""

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctstudio
from ctstudio import InputError
from ctstudio.app.editing.choices import make_settings
from ctstudio.io.density_tables import open_density_table
from ctstudio.io.region_file import open_regions
from ctstudio.io.spectrum_table import open_spectrum, parse_spectrum

EGSNRC = "100 kV, 2 mm Al\n3, 0.01, {}\n0.02, 1\n0.04, 2.0D0\n0.1  3\n"
SPEKCALC = """**** COMMENT ****
run 2 of 3
**** INPUTS ****
kVp [kV] hvMIN [keV] Dhv [keV]
40  20  10
Nf P
0.68  0.33
**** CALCULATED SPECTRUM ****
Energy[keV]  N[keV cm^2 mAs]^-1 @ 1 meter
20  1e+6
30  3e+6
40  1e+6
"""


@pytest.mark.parametrize(
    ("text", "energies_kev", "photons"),
    [
        (EGSNRC.format(0), [15, 30, 70], [1, 2, 3]),
        (EGSNRC.format(1), [15, 30, 70], [10, 40, 180]),
        (EGSNRC.format(2), [20, 40, 100], [1, 2, 3]),
        (EGSNRC.format(3), [20, 40, 100], [10, 80, 90]),
        ("\n2 0.01 0\n0.02 1\n0.04 2\n0.1 3", [15, 30, 70], [1, 2, 3]),
        (SPEKCALC, [20, 30, 40], [1, 3, 1]),
        ("20,40,41,42,60\n1,1,8,1,1\n", [20, 40, 41, 42, 60], [10, 10.5, 8, 9.5, 9]),
        ("keV;20;40;41;42\nphotons;1;1;8;1\n", [20, 40, 41, 42], [1, 1, 8, 1]),
        ("20\t1\r\n30\t2\r\n40\t3\r\n50 4", [20, 30, 40, 50], [1, 2, 3, 4]),
    ],
)
def test_each_layout_gives_its_bins(text, energies_kev, photons):
    spectrum = parse_spectrum(text)
    assert spectrum.energies_kev == pytest.approx(energies_kev)
    assert spectrum.photons / spectrum.photons.sum() == pytest.approx(np.divide(photons, sum(photons)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (EGSNRC.format(0).replace("3, 0.01", "4, 0.01"), "line 2: announces 4 rows, and 3 follow"),
        (EGSNRC.format(0).replace("2.0D0", "two"), "line 4: must be an energy in MeV"),
        (SPEKCALC.replace("3e+6", "x"), "line 11"),
    ],
)
def test_a_damaged_file_is_refused_at_its_line(text, words):
    with pytest.raises(InputError, match=words):
        parse_spectrum(text)


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")  # of skipped rows and cut ends
@settings(max_examples=100, derandomize=True)
@given(
    st.sampled_from([SPEKCALC, *map(EGSNRC.format, range(4)), "20,40,41,42,60\n1,1,8,1,1\n"]),
    st.floats(0, 1),
    st.sampled_from(["", "\n", "-", ",", "e999", "9e307", " 0 "]),
)
def test_a_mutated_file_is_read_or_refused(text, place, put):
    at = int(place * len(text))
    try:
        assert parse_spectrum(text[:at] + put + text[at + 1 :]).photons.max() > 0
    except InputError as error:
        assert "\n" not in str(error)


@pytest.mark.parametrize(
    ("name", "mean_kev"),
    [
        ("spekcalc_20kVp.spec", 11.57),  # as the file itself states
        ("egs_spekPy_120keV.spectrum", 62.9),
        ("xpecgen_tests_spectrum.csv", 45.6),
        ("ctsimu_130kV.tsv", 58.62),
    ],
)
def test_the_programs_own_files(shared, name, mean_kev):
    spectrum = open_spectrum(shared / "files" / "spectra" / name)
    assert np.average(spectrum.energies_kev, weights=spectrum.photons) == pytest.approx(mean_kev, abs=0.01)


def test_a_sheet_is_named_after_the_file_wherever_a_table_is(tmp_path):
    book = openpyxl.Workbook()
    for name, value in (("Head", 1.1), ("Body #2.1", 1.5)):
        sheet = book.create_sheet(name)
        sheet.append(["name", "density", "formula", "hu", "x_mm", "y_mm", "diameter"])
        sheet.append(["A", value, "H2O", 0, value, 0, 9])
        sheet.append(["B", 2, "H2O", 900, 30, 0, 9])
    for name, energy_kev in (("80 kV", 50), ("120 kV", 70)):
        for row in (["energy_keV", "photons"], [energy_kev, 1]):
            (book[name] if name in book else book.create_sheet(name)).append(row)
    book.save(path := tmp_path / "run #4.xlsx")
    body = tmp_path / "run #4.xlsx#body #2.1"

    with pytest.raises(InputError, match=r"'Head', 'Body #2.1' each have .* as in 'run #4.xlsx#Head'"):
        ctstudio.open_materials(path)
    with pytest.raises(InputError, match="has no visible sheet 'Foot'; it has 'Sheet', 'Head'"):
        ctstudio.open_materials(path, sheet="Foot")
    assert ctstudio.open_materials(path, sheet="Head")[0].density_g_cm3 == 1.1
    assert make_settings(ctstudio.Polyquant, {"materials": str(body)}).materials[0].density_g_cm3 == 1.5
    assert open_density_table(body).columns["mass-density"] == (1.5, 2)
    assert open_regions(body)[0].centre_mm[2] == 1.5
    assert ctstudio.Spectrum(file=f"{path}#120 kV", weighting="counting").detected()[0].tolist() == [70]


def test_a_text_file_has_no_sheets_but_may_have_the_mark_in_its_name(tmp_path):
    for name in ("a.csv", "a.csv#2"):
        (tmp_path / name).write_text(f"name,density,formula\n{name},1.0,H2O")
    assert ctstudio.open_materials(tmp_path / "a.csv#2")[0].name == "a.csv#2"
    with pytest.raises(InputError, match="is not a workbook, so it has no sheet 'Head'"):
        ctstudio.open_materials(tmp_path / "a.csv", sheet="Head")
