"""No row is lost in silence: sums, rows outside the table, quotes, and files that were cut short."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctstudio as ct
from ctstudio.cli.main import main
from ctstudio.common.reading_warnings import collected_warnings
from ctstudio.io.common.number_list import read_column
from ctstudio.io.density_tables import open_certificate, open_density_table
from ctstudio.io.material_table import open_material_cells
from ctstudio.io.region_file import read_regions
from ctstudio.io.spectrum_table import open_spectrum

REGIONS = "name,x_mm,y_mm,diameter_mm\nA,0.5,0,9\n{}\nB,30,0,9\n"
MATERIALS = "name,density,formula\nWater,1.0,H2O\nWax,0.9,CH2\n"


@pytest.fixture
def file_of(tmp_path):
    def write(text, name="t.csv"):
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return write


def heard(reader, path):
    with collected_warnings() as warnings:
        return reader(path), " ".join(warnings)


def kramers_rows(step_kev=1.0, kvp=120):
    energies_kev = np.arange(10 + step_kev / 2, kvp, step_kev)
    photons = (kvp / energies_kev - 1) * np.exp(-((30 / energies_kev) ** 3))
    photons[np.argmin(abs(energies_kev - 59))] *= 4  # a characteristic line
    return [f"{energy},{1e5 * amount:.4e}\n" for energy, amount in zip(energies_kev, photons, strict=True)]


@pytest.mark.parametrize("name", ["Total", "Sum", "Mean", "Average", "total 2"])
def test_a_region_or_material_may_be_named_as_a_summary_is(file_of, tmp_path, name):
    text, book = REGIONS.format(f"{name},20,0,9"), openpyxl.Workbook()
    for row in csv.reader(text.splitlines()):
        book.active.append(row)
    book.save(tmp_path / "r.xlsx")
    for path in (file_of(text), tmp_path / "r.xlsx"):
        assert list(ct.open_regions(path)) == ["A", name, "B"]
    assert ct.open_materials(file_of(f"{MATERIALS}{name},1.9,CaCO3\n"))[-1].name == name
    assert open_certificate(file_of(f"name,density\nA,1.0\nB,1.2\n{name},1.6\n"))[-1].name == name


def test_a_file_named_sum_keeps_its_angle(file_of):
    assert read_column(file_of("file,angle\np_0.tif,10.5\nsum_1.tif,20\np_2.tif,30\n")).tolist() == [10.5, 20, 30]


@pytest.mark.parametrize(
    ("reader", "text", "count", "named"),
    [
        (ct.open_materials, MATERIALS + "Total,1.9,\n", 2, "line 4 ('Total 1.9')"),
        (ct.open_materials, MATERIALS + "Mean,0.95\n", 2, "line 4 ('Mean 0.95')"),
        (ct.open_materials, MATERIALS + "wax,0.95,CH2\n", 3, "one name: 'Wax' (lines 3, 4)"),
        (open_material_cells, MATERIALS + "Wax,0.9,CH2\n", 3, "one name: 'Wax' (lines 3, 4)"),
        (ct.open_materials, MATERIALS + "Total\n", 2, "line 4 ('Total')"),
        (ct.open_materials, "Bone,1.9,CaCO3\n" + MATERIALS, 2, "title or a note: line 1 ('Bone 1.9 CaCO3')"),
        (ct.open_materials, MATERIALS + "Source cap,heavy,W\n", 2, "title or a note: line 4"),
        (open_certificate, "name;hu\nA;10\nB;21\nSubtotal;31\nC;5\nSubtotal;5\nTotal;36\n", 3, "line 6"),
        (open_certificate, "name,density,hu\nMean,1.23,67\nA,1.0,0\nB,1.1,50\nC,1.6,150\n", 3, "line 2"),
        (open_certificate, 'name,hu,note\nA,1.5,"\nB,2.5,"\nC,3.5,x\n', 2, "looks like another row: line 2"),
        (lambda path: open_spectrum(path).photons, "keV,photons\n40,25%\n50,75%\nTotal,100%\n", 2, "line 4"),
        (read_column, "view,angle\n0,0.5\n1,5\nTotal,360\n", 2, "line 4 ('Total 360')"),
        (read_column, "view,angle\n0,0.5\n1,5\n\nEnd,10\n", 2, "line 5 ('End 10')"),
        (open_certificate, "name,density,hu\nA,1.0,0\nB,1.1,50\nC,1.", 3, "cut short: it stops within line 4"),
        (read_column, "about 9.5\n1.0\n9.5\n", 2, "title or a note: line 1"),
        (read_column, "0.000\n72.000\n144.000\n216.000\n28", 5, "cut short: it stops within line 5"),
    ],
)
def test_what_may_be_lost_is_named(file_of, reader, text, count, named):
    read, warnings = heard(reader, file_of(text))
    assert len(read) == count
    assert warnings.startswith("t.csv: ") and named in warnings


def test_a_last_line_without_a_break_is_no_sign_by_itself(file_of):
    assert len(open_density_table(file_of("hu,red\n-1000,0.001\n-500,0.5\n0,1\n500,1.3\n1000,1.6")).hu) == 5


def test_a_skipped_row_reaches_a_script_a_command_and_a_report(file_of, tmp_path, capsys):
    regions = file_of(REGIONS.format("C,-10,4,5") + "Total,20.5,4,23\n")
    assert "line 5" in read_regions(regions).warnings[0]
    with pytest.warns(ct.AccuracyWarning, match="line 5"):
        ct.open_regions(regions)
    with pytest.warns(ct.AccuracyWarning, match="m.csv: Skipped as a sum"):
        ct.open_materials(file_of(MATERIALS + "Total,1.9\n", "m.csv"))
    grid = ct.Grid(shape=(1, 32, 32), voxel_mm=(4, 4, 4))
    water_hu = np.pad(np.zeros((1, 24, 24)), [(0, 0), (4, 4), (4, 4)], constant_values=-1000)
    ct.save_volume(ct.Volume(values=water_hu, grid=grid, quantity="hu"), volume := tmp_path / "v.nii")
    assert main(["qa", str(volume), "--regions", str(regions), "-o", str(tmp_path / "q.json")]) == 0
    assert capsys.readouterr().err.count("line 5") == 1
    assert "line 5" in (tmp_path / "q.json").read_text(encoding="utf-8")
    table = file_of("hu,spr\n-1000,0.001\n0,1.0\n1000,1.5\nMean,0.83\n", "d.csv")
    assert main(["wepl", str(volume), "--table", str(table), "-o", str(tmp_path / "w.json")]) == 0
    assert "Warning: d.csv: Skipped as a sum or a mean of other rows: line 5" in capsys.readouterr().err


def test_a_scan_carries_the_warnings_of_its_tables(file_of, tmp_path):
    np.save(tmp_path / "p.npy", np.zeros((4, 1, 8), np.float32))
    file_of("".join(kramers_rows()[:60]), "s.csv")
    text = """format = 1
        geometry = { beam = "parallel", angles_deg = [0, 45, 90, 135], column_pitch_mm = 1, row_pitch_mm = 1 }
        data = { projections = "p.npy", kind = "line-integrals" }
        spectrum = { file = "s.csv", weighting = "energy" }"""
    assert ct.open_scan(file_of(text, "scan.toml")).warnings[0].startswith("s.csv: The spectrum may be cut short")


@pytest.mark.parametrize("step_kev", [0.5, 1, 5])
def test_a_spectrum_that_stops_while_it_is_high_draws_a_warning(file_of, step_kev):
    rows = kramers_rows(step_kev)
    for whole in ("".join(rows), "".join(rows).rstrip(), "".join(rows[::-1])):
        assert heard(open_spectrum, file_of(whole))[1] == ""
    for share in (0.6, 0.8):
        kept = rows[: int(share * len(rows))]
        for cut in ("".join(kept), "".join(kept)[:-5], "".join(rows[::-1][: len(kept)])):
            assert "may be cut short" in heard(open_spectrum, file_of(cut))[1]


def test_the_real_spectra_draw_no_warning(shared):
    for path in (shared / "files" / "spectra").glob("*.*"):
        assert heard(open_spectrum, path)[1] == ""


@settings(max_examples=60, derandomize=True)
@given(
    st.lists(st.text('1a ",;\n', max_size=14), min_size=1, max_size=3),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_any_valid_quoting_is_read(file_of, endings, delimiter, quoting):
    names, text = [f'{at}" plug\n{ending}x' for at, ending in enumerate(endings)], io.StringIO()
    rows = [("name", "density", "formula"), *((name, 1.5, "H2O") for name in names)]
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(rows)
    read, _ = heard(ct.open_materials, file_of(text.getvalue()))
    assert [one.name for one in read] == [name.replace("\n", " ") for name in names]
