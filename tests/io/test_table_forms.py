"""Tables and TOML as other programs and people write them, whole and broken."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import AccuracyWarning, InputError, open_materials
from ctstudio.app.editing.material_rows import imported_rows, pasted_rows
from ctstudio.common.number_text import parse_number
from ctstudio.io.common.number_list import read_column
from ctstudio.io.common.toml_section import open_toml
from ctstudio.io.common.toml_text import parse_toml
from ctstudio.io.density_tables import open_certificate, open_density_table
from ctstudio.io.material_table import save_materials
from ctstudio.io.region_file import open_regions
from ctstudio.io.spectrum_table import open_spectrum, save_spectrum
from ctstudio.io.volumes import metaimage
from tests.scans import SAMPLES

MATERIALS = [["Name", "Density (kg/m³)", "H", "O"], ["Eau", 998, 0.112, 0.888], ["Glace", 917, 0.112, 0.888]]


@pytest.fixture
def file_of(tmp_path):
    def write(content, name="mon tableau é.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def workbook(hidden=(), **sheets):
    book, stored = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(stored)
    return stored.getvalue()


def with_part(raw, name, change):
    stored = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(stored, "w", zipfile.ZIP_DEFLATED) as new:
        for part in old.namelist():
            new.writestr(part, change(old.read(part)) if part == name else old.read(part))
    return stored.getvalue()


BOOK, SHEET = workbook(Inserts=MATERIALS), "xl/worksheets/sheet2.xml"


@pytest.mark.parametrize(
    ("name", "mean_kev"),
    [
        ("125kVp_0.89mmTi.spc", 63.14),
        ("sampleSpectrum.txt", 99.56),
        ("spectra.120", 34.77),
        ("spekpy_120kVp_12deg_6mmAl.spk", 59.646),
        ("tungsten_tar7.0_120_filt.dat", 59.45),
        ("xcist_kVp120_tar7_bin1.dat", 60.05),
    ],
)
def test_spectra_of_other_programs(shared, name, mean_kev):
    assert open_spectrum(shared / "files" / "spectra" / name).mean_kev == pytest.approx(mean_kev, abs=0.01)


def test_a_physicists_workbook_gives_materials_and_a_certificate(shared):
    (path,) = (shared / "files" / "insert-workbook").glob("*.xlsx")
    materials, plugs = open_materials(path), open_certificate(path)
    assert len(materials) == 12
    assert [plug.reference.material for plug in plugs] == list(materials)
    assert (materials[-1].name, materials[-1].density_g_cm3) == ("HE Cortical Bone", 1.928)
    assert dict(materials[-1].mass_fractions)[20] == pytest.approx(0.2662)


@pytest.mark.parametrize(
    "text",
    [
        "3\n40,1\n50,2\n60,1\n7.0\n",
        "40 1\n50 2\n60 1\n\ntube name:\nModel A\n\nkVp:\n120\n",
        "kVp,120\nEnergy,Photons\nMeV,1\u200b/bin\n0.06,25%\n0.04,25%\n0.05,50%\n",
        "#  Energy [eV]    Photons per mAs\n# ------\n35e3 1\n45e3 2\n55e3 1\n65e3 -1\n",
        "# [keV], [Photons keV^-1], [Photons keV^-1]\n40;1;0\n50;2;0.5\n60;1;0\n",
        "40000\t1\n50000\t2\n60000\t1\n",
        "E low (keV);E high (keV);Counts\n55;65;1 000,0\n35;45;1 000,0\n45;55;2 000,0\n",
        "35 45 1\n45 55 2\n55 65 1\n",
        "lower edge (keV),photons\n35,1\n45,2\n55,1\n",
        "Photon energy (keV),Energy fluence\n40,40\n50,100\n60,60\n",
        '"Energy\n(keV)",Error,Photons\n40,9,1\n50,9,2\n60,9,1\n',
        "e_min_keV,e_max_keV,photons/keV\n38,42,1\n42,58,0.5\n58,62,1\n",
    ],
)
def test_forms_of_one_spectrum(file_of, text):
    spectrum = open_spectrum(file_of(text))
    assert spectrum.energies_kev == pytest.approx([40, 50, 60])
    assert spectrum.photons == pytest.approx([0.25, 0.5, 0.25])


def test_unequal_bins_follow_their_heading_and_are_saved_as_read(file_of, tmp_path):
    rows = "\n40.5,1\n41.5,1\n42.5,1\n44.5,1\n47.5,1\n"
    assert open_spectrum(file_of("keV,photons per bin" + rows)).photons == pytest.approx([0.2] * 5)
    save_spectrum(open_spectrum(file_of("keV,photons per keV" + rows)), tmp_path / "again.csv")
    assert open_spectrum(tmp_path / "again.csv").photons * 9 == pytest.approx([1, 1, 1, 3, 3])


@pytest.mark.parametrize(
    "text",
    [
        "0, 90, 180",
        "angles;0;90,0;180",
        "0 90 180",
        "0°\n90°\n180°",
        "Angle, deg\n0,0\n90,0\n180,0",
        "angle,x,I,detector_temp\n0,3,7,25.1\n90,2,5,24.2\n180,1,6,26",
        '"view","angle"\n"2","180"\n"0","0"\n"1","90"',
        "Scan 5\nProjection;Gantry angle (°);mA\n3;180;20\n1;0;20\n2;90,0;20",
        "2 90.0\n1 0.0\n3 180.0",
        ",theta [rad]\n0,0\n1,1.5707963\n2,3.1415927",
        "# angles in radians\n0\n1.5707963\n3.1415927",
        "file,angle\np10.tif,180\np9.tif,90\np8.tif,0",
        "0\n90\n180\n\nExported by the scanner",
    ],
)
def test_forms_of_one_list_of_angles(file_of, text):
    assert read_column(file_of(text)) == pytest.approx([0, 90, 180], abs=1e-4)


@pytest.mark.parametrize(
    ("text", "thicknesses_mm"),
    [
        ("column,thickness (cm)\n1,0.25\n0,2", [20, 2.5]),
        ("Bowtie for a 32 cm phantom\n20\n2.5", [20, 2.5]),
        ("Thickness (microns)\n20000\n2500", [20, 2.5]),
        ("Thickness in metres\n0.02\n0.0025", [20, 2.5]),
    ],
)
def test_a_key_gives_the_unit_of_its_file(file_of, text, thicknesses_mm):
    file_of(text, "nœud papillon.txt")
    top = open_toml(
        file_of("Format = 1\nTHICKNESS_MM = “.\\nœud papillon.txt”", "a.toml"), ("format", "thickness_mm"), 1
    )
    assert top.numbers("thickness_mm") == pytest.approx(thicknesses_mm)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ("Résine époxy", "Weißkörper")),
        ("cp1250", ("Płuco", "Kość zbita")),
        ("cp1250", ("Měkká tkáň", "Řídká kost")),
        ("cp1251", ("Вода", "Костная ткань")),
        ("cp1253", ("Νερό", "Λιπώδης ιστός")),
        ("cp1254", ("Yağ", "Yumuşak doku")),
        ("cp932", ("アクリル", "軟部組織ファントム")),
        ("utf-16-le", ("Вода", "水")),
    ],
)
def test_code_pages(file_of, encoding, names):
    text = "name;density;formula\r\n{};1,19;C5H8O2\r\n{};0,998;H2O\r\n".format(*names)
    read = open_materials(file_of(text.encode(encoding)))
    assert [(one.name, one.density_g_cm3) for one in read] == [(names[0], 1.19), (names[1], 0.998)]


@pytest.mark.parametrize(("unit", "value"), [("kg/m3", 1.2), ("mg/cm³", 1.2), ("g/L", 1.2), ("kg/dm3", 0.0012)])
def test_a_certificate_has_units_titles_and_a_total(file_of, unit, value):
    rows = f"1,Air,{value},9\n,Total,{value}\n\nSigned A. B.\n"
    text = f"Batch,2026\nInsert no,Insert name,Density ({unit}),Humidity\n{rows}"
    with pytest.warns(AccuracyWarning, match="Skipped as a sum .* line 4"):
        (plug,) = open_certificate(file_of(text))
    assert (plug.name, plug.reference.values) == ("Air", {"mass-density": pytest.approx(0.0012)})


def test_a_workbook_gives_the_sheet_with_the_columns(file_of):
    spectrum, notes = [["Tube", 120], [], [None, "keV", "Photons"], [None, 40, 1], [None, "60,5", 3]], [["Version", 2]]
    path = file_of(workbook(["Old"], Notes=notes, Old=MATERIALS[:2], Inserts=MATERIALS, Beam=spectrum), "a.xlsx")
    assert [one.density_g_cm3 for one in open_materials(path)] == pytest.approx([0.998, 0.917])
    assert [row.name for row in imported_rows(path)] == ["Eau", "Glace"]
    assert open_spectrum(path).mean_kev == pytest.approx(55.375)
    assert read_column(file_of(workbook(A=[["view;angle"], ["1;2,5"], ["0;7"]]))).tolist() == [7, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "#batch,7\nname,density,hu\n# Bone,1.9,900\nWater,1,5\nLung,0.3\n#end",
        'name,density,hu\nWater,1,5\nLung,"0,3"',
        "name,density (kg/m3),hu\nWater,1000,5\nLung,300,",
    ],
)
def test_comments_and_whole_numbers_that_leave_no_doubt(file_of, text):
    values = [plug.reference.values for plug in open_certificate(file_of(text))]
    assert values == [{"mass-density": 1, "hu": 5}, {"mass-density": 0.3}]


def test_saved_names_read_back_whatever_they_start_with(tmp_path):
    names = ["#1 Lung", "=A", "'Air'"]
    save_materials([(name, "1", "H2O") for name in names], tmp_path / "a.csv")
    assert [one.name for one in open_materials(tmp_path / "a.csv")] == names


def test_a_pasted_name_that_ends_in_a_number_is_not_a_density():
    assert [row.name for row in pasted_rows("Graisse 1\nGraisse 2")] == ["Graisse 1", "Graisse 2"]


REGIONS = """ROI;Shape;Centre x (cm);Centre y (cm);Radius [mm];Width;Height;Material;Density;HU;Background;Corners
Cœur;;-1,5;0,25;4;;;Water;1,05;40;yes;
Foie;Rectangle;2;0;;10;6;;;;;
Os;polygon;0;0;;;;;;;;0 0, 9 0, 0 4
"""


def test_regions_from_a_table(file_of):
    heart, liver, bone = open_regions(file_of(REGIONS))
    assert (heart.name, heart.centre_mm, heart.half_sizes_mm, heart.is_background) == (
        "Cœur",
        (0, 2.5, -15),
        (4, 4),
        True,
    )
    assert (heart.reference.values, heart.reference.material.density_g_cm3) == ({"hu": 40}, 1.05)
    assert (liver.shape, liver.half_sizes_mm, bone.corners_mm) == ("rectangle", (3, 5), ((0, 0), (0, 9), (4, 0)))
    assert len(open_regions(file_of((SAMPLES / "regions-format-1.toml").read_bytes(), "regions.toml.txt"))) == 8


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (r'"C:\Users\Zoé\scan 1.npy"', r"C:\Users\Zoé\scan 1.npy"),
        (r'"tables\new.csv"', r"tables\new.csv"),
        (r'"D:\temp\"  # raw', "D:\\temp\\"),
        (r'"C:\\temp\\a.csv"', r"C:\temp\a.csv"),
        (r'"one\ntwo \"2,5\" “x”"', 'one\ntwo "2,5" “x”'),
        ("“Zoé’s scan”", "Zoé’s scan"),
        ("−0,25 # it's 1,5", -0.25),
        ("{ Al = 2,5, Cu = .1 }", {"Al": 2.5, "Cu": 0.1}),
        ("[0,5; 1,25]", [0.5, 1.25]),
        ("[1,2,3]", [1, 2, 3]),
        ("True", True),
    ],
)
def test_toml_as_people_type_it(line, value):
    assert parse_toml(f"a\u00a0= {line}\nb = 1") == {"a": value, "b": 1}


@given(st.lists(st.text(alphabet="\\\"'“”#=[],.;15 −tn:C", max_size=12), max_size=3))
def test_mending_leaves_written_toml_alone(texts):
    values = {"list": texts, **{text: text for text in texts}, "folder": "D:\\temp\\"}
    assert parse_toml(tomli_w.dumps(values)) == values


def test_typed_numbers():
    assert [parse_number(text) for text in ("1,200.5", "1.200,5", "–2,5", "1'200")] == [1200.5, 1200.5, -2.5, 1200]
    with pytest.raises(InputError, match="not a number"):
        parse_number("10³")


def test_a_metaimage_header_in_utf16(file_of):
    file_of(np.arange(6, dtype="<i2").tobytes(), "coupé.raw")
    text = "DimSize = 3 2 1\r\nElementSpacing = 0,5 1 2\r\nElementType = MET_SHORT\r\nElementDataFile = coupé.raw\r\n"
    assert metaimage.read(file_of(text.encode("utf-16"), "a.mhd")).values.tolist() == [[[0, 1, 2], [3, 4, 5]]]


REFUSALS = [
    (open_spectrum, "40,1\n41,1\n45,1\n", "1 to 4 keV wide.*photons_per_keV"),
    (open_spectrum, "4\n40,1\n41,1\n", "line 1: announces 4 rows, and 2 follow"),
    (open_spectrum, "4O,1\n41,1\n42,1\n", "line 1: '4O' is not a number"),
    (open_spectrum, "40,1\n\nsecond tube\n41,1\n", "line 3: 'second tube'"),
    (open_spectrum, "1,1\n6,1\n", "name their unit"),
    (open_spectrum, "channel,counts\n100,1\n101,1\n", "channel: must be energies"),
    (open_spectrum, "keV,photons 80 kV,photons 140 kV\n40,1,2\n41,1,2\n", "2 columns could be the photons"),
    (open_spectrum, "keV;photons\n40,5;1.200\n41,5;900\n", "line 2: the point in '1.200' may mark thousands"),
    (read_column, "0,0\n1,5\n2,10\n3,15\n", "may be one number or two"),
    (read_column, "Angles, scan A\n0,5\n1,5\n", "line 2: '0,5' may be one number or two"),
    (read_column, "0 deg\n20\n30\n", "line 1: '0 deg' is not a number"),
    (open_spectrum, "keV,photons\n40,1\n50,2\n\nl60,1", "line 5: 'l60' is not a number"),
    (read_column, "view,angle\n1,0\n1,5\n", "line 3: view 1 is listed twice"),
    (read_column, "0\n10\n2O\n", "line 3: '2O' is not a number"),
    (read_column, "0\n" * 200_001, "over the limit for a table"),
    (open_certificate, "name density hu\nLung -700\nBone 1.9 900\n", "line 2: has 2 values under 3 headings"),
    (open_certificate, "name,density\nBone,1.9\nLung\n", "line 3: needs a name of its own, and a value"),
    (open_certificate, "name,density\n#1 Lung,0.3\nBone,1.9\n", "line 2: '#1 Lung' may be a name or a comment"),
    (open_certificate, "name;density\nBone;1,9\n# 2 Lung;0,3\n", "line 3: '# 2 Lung' may be a name"),
    (open_certificate, "name,density\n#1,0.3\n#2,1.9\n", "no row with a number; a line that starts with #"),
    (open_materials, workbook(A=[*MATERIALS, ["%fat", 900, 0.1, 0.9]]), "line 4: '%fat' may be a name"),
    (open_certificate, workbook(A=[["name;hu"], ["A;1"], ["#2;5"]]), "line 3: '#2' may be a name"),
    (open_certificate, "name,density,hu\nBone,1,92\nLung,0,3\n", "line 2: '1,92' may be one number or two"),
    (open_density_table, "hu,red,spr\n0,1,0\n900,1,5\n", "line 3: '1,5' may be one number or two"),
    (open_regions, "name,x,y,diameter,hu\nA,1,5,2,9\nB,4,2,9\n", "line 2: '1,5' may be one number or two"),
    (open_spectrum, "keV,photons,error\n40,1,05\n50,2,25\n", "line 2: '1,05' may be one number or two"),
    (open_spectrum, "keV,photons,note\n40,1,5\n50,2,5\n", "line 2: '1,5' may be one .* or 1.0,5"),
    (open_materials, "name,density (electron),formula\nA,1.1,H2O\n", "either mass_density or electron_density"),
    (open_regions, "name,x (px),y (px),diameter\nA,1,2,3\n", "x_px: must be a length"),
    (open_regions, "name,x (in),y (in),diameter\nA,1,2,3\n", "x_in: may be in inches"),
    (open_regions, "name,x,y,diameter,lenght\nA,1,2,3,4\n", "did you mean 'length'"),
    (open_regions, "format = 1\na = 1,200", "line 2: the comma in '1,200'"),
    (open_regions, "format = 1\na = [0,5, 1,5]", "line 2: the commas in"),
    (open_regions, "format = 1\na = 5 mm\n", "line 2.*write the number alone"),
    (open_regions, "format = 1\na = " + "[" * 40, "line 2: is nested more than 32 deep"),
    (open_regions, "format = 1\n" + "a." * 40 + "b = 1", "line 2: is nested more than 32 deep"),
    (open_regions, "format = 1\na = " + "1" * 5000, "is not valid TOML"),
    (open_materials, workbook(A=MATERIALS, B=MATERIALS), "the sheets 'A', 'B' each have the columns"),
    (open_certificate, workbook(A=[["name", "density", "hu"], ["A", "=1+1", 5], ["B", 1, 0]]), r"'=1\+1' is not a"),
    (open_materials, BOOK[:-100], "is damaged, or is not an xlsx workbook"),
    (open_materials, b"\xd0\xcf\x11\xe0" + bytes(99), "is an xls workbook"),
    (open_materials, b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not text"),
    (open_materials, with_part(BOOK, SHEET, lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml), "XML entities"),
    (open_materials, with_part(BOOK, SHEET, lambda xml: b"<a>" * 99), "64 deep"),
]


@pytest.mark.parametrize(("reader", "content", "message"), REFUSALS, ids=[message for *_, message in REFUSALS])
def test_the_ambiguous_and_the_broken_are_named(file_of, reader, content, message):
    with pytest.raises(InputError, match=f"tableau é.csv: .*{message}"):
        reader(file_of(content))


def test_a_workbooks_stated_sizes_are_limited_and_not_trusted(file_of):
    at = BOOK.index(b"PK\x01\x02") + 24  # the first part's size when unpacked
    with pytest.raises(InputError, match="64 MB unpacked"):
        open_materials(file_of(BOOK[:at] + (1 << 30).to_bytes(4, "little") + BOOK[at + 4 :]))
    assert len(open_materials(file_of(with_part(BOOK, SHEET, lambda xml: xml.replace(b"A1:D3", b"A1:B2"))))) == 2


@given(
    st.permutations([("Eau", "0.998", "11.2", "88.8"), ("Air é", "0.0012", "0", "100"), ("Os 2", "1.925", "4", "96")]),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|."]),
    st.sampled_from([[], ["Batch 7"], ["# a, b; c", ""], ["Date{0}2026", "{0}{0}"]]),
    st.sampled_from([str.lower, str.upper]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_materials_are_the_same_however_they_were_saved(file_of, rows, marks, titles, case, encoding):
    lines = [title.format(marks[0]) for title in titles] + [case(marks[0].join(["Name", "Density", "H (%)", "O (%)"]))]
    lines += [marks[0].join(cell.replace(".", marks[1]) for cell in row) for row in rows]
    read = open_materials(file_of("\r\n".join(lines).encode(encoding)))
    assert [(one.name, one.density_g_cm3) for one in read] == [(row[0], float(row[1])) for row in rows]
    assert [dict(one.mass_fractions)[8] for one in read] == pytest.approx([float(row[3]) / 100 for row in rows])
