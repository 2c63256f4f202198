import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import InputError, open_materials
from ctstudio.io.bowtie_table import open_bowtie_profile
from ctstudio.io.common.number_list import read_column
from ctstudio.io.spectrum_table import open_spectrum
from tests.scans import SAMPLES


@pytest.fixture
def file_of(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        "40.5,1\n60.5,3",
        "Tube A, 2026\n\n# measured\nEnergy (keV);Photons\n60,5;3\n;\n40,5;1\n",
        "photons\tENERGY_KEV\t\r\n1\t40.5\t\r\n3\t60.5\t\r\n",
        "Energy [eV]  N\n 40500  1e3\n 60500  3e3\n",
        'energy_MeV, photons, note\n"0.0405", 1, "a, b"\n0.0605, 3,\n',
    ],
)
def test_spectra_as_people_write_them(file_of, text):
    spectrum = open_spectrum(file_of(text))
    assert spectrum.energies_kev == pytest.approx([40.5, 60.5])
    assert spectrum.photons == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (open_spectrum, "energy_keV,photons\n40,1\n50,l\n", "line 3: 'l' is not a number"),
        (open_spectrum, "energy_keV,photons\n40,1\n50\n", "line 3: '' is not a number"),
        (open_spectrum, "energy_keV,photons\n40,5,1\n50,5,2\n", "line 2: has 3 values under 2 headings"),
        (open_spectrum, "energy_keV;photons\n40;1,200\n50;900\n", "line 2: .*decimals or thousands"),
        (open_spectrum, "energy_keV,photons\n40,1\n50,-1\n", "photons: must not be negative"),
        (open_spectrum, "energy_keV,photons\n40000,1\n50000,1\n", "energies in keV: must lie between"),
        (open_spectrum, "energy_keV,photons\n40,1\n40,1\n", "energies: an energy is listed twice"),
        (open_spectrum, "energy_keV,photons\n#VALUE!,1\n50,1\n", "line 2: '#VALUE!' is not a number"),
        (read_column, "NaN\n1.5\n", "line 1: 'NaN' is not a number"),
        (open_spectrum, "", "holds no row"),
        (read_column, "a,b\n3,5\n7,10\n", "header: needs the columns view and angles_deg"),
        (open_materials, "name,density\nA,1\n", "header: needs the columns"),
        (open_materials, "name,density,composition\nA,1,H:11 O:19\n", "line 2.percent_by_mass: .*add up to 30"),
    ],
)
def test_what_cannot_be_understood_is_named(file_of, reader, text, message):
    with pytest.raises(InputError, match=f"table.csv: {message}"):
        reader(file_of(text))


def test_the_sample_material_table():
    water, chalk, _ = open_materials(SAMPLES / "materials.csv")
    assert (water.name, chalk.density_g_cm3) == ("Eau, déminéralisée", 2.71)
    assert water.electron_density == pytest.approx(0.998, abs=1e-3)
    assert dict(chalk.mass_fractions)[20] == pytest.approx(0.4004, abs=1e-3)


@given(
    st.lists(st.floats(-720, 720), min_size=1, max_size=20),
    st.sampled_from(["", "angle_deg", "# angles"]),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_a_column_reads_back_however_it_was_saved(file_of, numbers, header, point, ending, encoding):
    lines = [header, *(f"{number:.5f}".replace(".", point) for number in numbers)]
    assert read_column(file_of(ending.join(lines), encoding)) == pytest.approx(numbers, abs=1e-5)


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")  # of skipped rows and cut ends
@given(
    st.text(alphabet='0123456789,;.\t \n"-e#a', max_size=40),
    st.sampled_from([open_spectrum, read_column, open_materials]),
)
def test_any_text_is_read_or_refused(file_of, text, reader):
    try:
        assert reader(file_of(text)) is not None
    except InputError as error:
        assert error.file


def test_a_bowties_column_of_indices_orders_it_and_is_never_taken_for_it(tmp_path):
    (tmp_path / "bowtie.csv").write_text("Column;Thickness (mm)\n1;2,5\n0;7,5\n")
    assert open_bowtie_profile(tmp_path / "bowtie.csv").tolist() == [7.5, 2.5]
    (tmp_path / "bowtie.csv").write_text("column,thickness_mm\n0,\n1,\n")
    with pytest.raises(InputError, match="needs the columns"):
        open_bowtie_profile(tmp_path / "bowtie.csv")
