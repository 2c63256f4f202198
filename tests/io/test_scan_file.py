import shutil

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import InputError, open_calibration, open_scan, save_calibration
from ctstudio.io.scan_file import save_scan
from tests.scans import SAMPLES

SAMPLE = SAMPLES / "scan-format-1"
TEXT = (SAMPLE / "scan.toml").read_text(encoding="utf-8")
COUNTS = np.arange(24.0).reshape(3, 2, 4) + 110


@pytest.fixture
def edited(tmp_path):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)

    def open_with(*changes, encoding="utf-8"):
        text = TEXT
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "scan.toml").write_bytes(text.encode(encoding))
        return open_scan(tmp_path / "scan.toml")

    return open_with


def assert_is_the_sample(scan):
    geometry, beam = scan.geometry, scan.beam
    assert scan.name == "Échantillon"
    assert (geometry.beam, geometry.detector, geometry.shape) == ("cone", "curved", (3, 2, 4))
    assert (geometry.source_to_isocentre_mm, geometry.source_to_detector_mm) == (500, 800)
    assert geometry.column_centres_mm[1] == pytest.approx([-2.5, -0.5, 1.5, 3.5])
    assert geometry.row_centres_mm[0] == pytest.approx([-2.5, 0.5])
    assert geometry.source_z_mm == pytest.approx([-4, -3, -2])  # through 360°
    assert np.array_equal(scan.signal, COUNTS - 10)
    assert (scan.flat.min(), scan.flat.max(), scan.scatter.max(), scan.photons_per_count) == (990, 990, 5, 2)
    assert beam.source.mean_kev == pytest.approx(62.5)
    assert (beam.weighting, beam.scintillator.thickness_mm, beam.scatter_fraction) == ("counting", 0.6, 0.01)
    assert list(beam.bowtie.thickness_mm) == [9.5, 1, 1, 9.5]
    assert (scan.grid.shape, scan.grid.voxel_mm, scan.grid.centre_mm) == ((2, 3, 4), (3, 2, 1), (-3, 0, 1))


def test_format_1_opens_whole_and_survives_saving(tmp_path):
    assert_is_the_sample(open_scan(SAMPLE))
    save_scan(open_scan(SAMPLE), tmp_path / "copy")
    assert_is_the_sample(open_scan(tmp_path / "copy"))


def test_calibration_format_1_opens_whole_and_survives_saving(tmp_path):
    save_calibration(open_calibration(SAMPLES / "calibration-format-1.toml"), tmp_path / "beam.toml")
    for path in (SAMPLES / "calibration-format-1.toml", tmp_path / "beam.toml"):
        beam = open_calibration(path).beam
        assert (beam.source.mean_kev, beam.scatter_fraction) == pytest.approx((30, 0.05))
        assert list(beam.bowtie.thickness_mm) == [2, 0, 0, 2]
        assert tuple(vars(beam.calibration).values())[:8] == ("Disc", "PMMA", 1.19, "given", 70, 2.7, 0.24, 0.0015)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_notepad_saves_it(edited, encoding):
    assert_is_the_sample(edited(("\n", "\r\n"), encoding=encoding))


def test_npz_tiff_transmission_and_line_integrals(edited, tmp_path):
    np.savez(tmp_path / "a.npz", anything=COUNTS)
    tifffile.imwrite(tmp_path / "a.tif", COUNTS.astype(np.uint16), photometric="minisblack")
    for name in ("a.npz", "a.tif"):
        assert_is_the_sample(edited(("counts.npy", name)))
    plain = [("dark = 10", ""), ("scatter = 5", ""), ("flat = 1000", ""), ("counts.npy", "a.npy")]
    for kind, values in (("transmission", COUNTS / 1000), ("line-integrals", -np.log(COUNTS / 1000))):
        np.save(tmp_path / "a.npy", values)
        scan = edited(*plain, ('"counts"', f'"{kind}"'))
        assert scan.signal / scan.flat == pytest.approx(COUNTS / 1000, rel=1e-5)


def test_the_default_grid_covers_the_field_of_view(edited):
    grid = edited((TEXT[TEXT.index("[volume]") :], "")).grid
    assert grid.voxel_mm == pytest.approx((1.875, 1.25, 1.25))
    assert grid.bounds_mm(2)[1] == pytest.approx(5 * 500 / 800, abs=0.7)
    coarse = edited(("shape = [2, 3, 4]", "")).grid
    assert np.all(np.multiply(coarse.shape, coarse.voxel_mm) >= np.multiply(grid.shape, grid.voxel_mm))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("column_pitch_mm", "colum_pitch_mm", "geometry.colum_pitch_mm: .*did you mean 'column_pitch_mm'"),
        ("[volume]", "[volumes]", "volumes: .*did you mean 'volume'"),
        ("thickness_mm = 0.6", "thickness = 0.6", "spectrum.scintillator.thickness: is not a known key"),
        ("format = 1", "format = 2", "format: 2 needs a newer"),
        ("format = 1", "", "format: must be a version"),
        ("format = 1", "format = ", "is not valid TOML"),
        ('"cone"', '"pencil"', "geometry.beam: 'pencil' is not one of"),
        ('"cone"', '"fan"', "geometry.beam: a fan beam has one row"),
        ("= 800.0", "= 300.0", "geometry.source_to_detector_mm: .*swapped"),
        ("source_to_isocentre_mm = 500.0", "", "geometry.source_to_isocentre_mm: is missing"),
        ("column_pitch_mm = 2.0", "column_pitch_mm = nan", "geometry.column_pitch_mm: must be a number above zero"),
        ("column_pitch_mm = 2.0", 'column_pitch_mm = "2"', "geometry.column_pitch_mm: must be a number"),
        ("column_pitch_mm = 2.0", "column_pitch_mm = 2000", "geometry.column_pitch_mm: .*in mm"),
        ('"angles.txt"', "[0, 1]", "geometry.angles_deg: lists 2 angle.* 3 views"),
        ("[0.0, 0.5, 1.0]", "[0.0, 0.5]", "geometry.column_offset_mm: has 2 values for 3 views"),
        ("counts.npy", "gone.npy", "data.projections: there is no file"),
        ("flat = 1000", "", "data.flat: is missing"),
        ("flat = 1000", "flat = 0", "data.flat: no pixel"),
        ("scatter = 5", "scatter = -5", "data.scatter: cannot be negative"),
        ('"CsI"', '"Kryptonite"', "spectrum.scintillator: no material"),
        ('"counting"', '"included"', "spectrum.scintillator: would be counted twice"),
        ('weighting = "counting"', "", "spectrum.weighting: is missing"),
        ('weighting = "counting"', "kvp = 80", "spectrum: needs just one of"),
        ('"bowtie.csv"', "[1, 2]", "spectrum.bowtie.thickness_mm: has 2 values for 4 columns"),
        ("[2, 3, 4]", "[3, 4]", "volume.shape: must be three numbers"),
        ("[2, 3, 4]", "[2, 3.5, 4]", "volume.shape: must be whole"),
    ],
)
def test_a_mistake_names_file_field_and_cause(edited, old, new, message):
    with pytest.raises(InputError, match=f"scan.toml: {message}"):
        edited((old, new))


@pytest.mark.parametrize(
    ("key", "values", "message"),
    [
        (
            "projections",
            np.where(COUNTS == 115, np.nan, COUNTS),
            r"data.projections: a view holds 1 NaN.* at \[0, 1, 1\]",
        ),
        ("projections", COUNTS * [[[1]], [[0]], [[1]]], "data.projections: 1 view.* the first being 1"),
        ("projections", np.where(COUNTS == 115, -30000, COUNTS), "data.projections: .*saved as signed"),
        ("projections", COUNTS.ravel(), "data.projections: has shape"),
        ("projections", COUNTS.astype(object), "bad.npy: holds object"),
        ("flat", np.ones((4, 2)), r"data.flat: has shape \(4, 2\); the projections need \(2, 4\)"),
    ],
)
def test_a_bad_array_is_named(edited, tmp_path, key, values, message):
    np.save(tmp_path / "bad.npy", values)
    with pytest.raises(InputError, match=message):
        edited(('"counts.npy"' if key == "projections" else "1000", '"bad.npy"'))


def test_a_size_that_lies_is_refused_before_allocating(edited, tmp_path):
    with (tmp_path / "counts.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (10**5,) * 3})
    with pytest.raises(InputError, match=r"counts\.npy: is cut short"):
        edited()


ODD_VALUES = ["0", "-1", "1e308", "nan", "inf", "true", '""', '"x"', "[]", "[[1]]", '["a"]', "{}", "1979-05-27"]


@pytest.mark.parametrize("line", [line for line in TEXT.splitlines() if " = " in line])
def test_any_value_in_any_key_opens_or_gets_one_line(edited, line):
    for value in ODD_VALUES:
        try:
            assert np.isfinite(edited((line, f"{line.split(' = ')[0]} = {value}")).signal).all()
        except InputError as error:
            assert error.file
            assert "\n" not in str(error)


@given(
    st.sampled_from(sorted(path.name for path in SAMPLE.iterdir())),
    st.floats(0, 1),
    st.binary(max_size=4),
    st.booleans(),
)
def test_a_damaged_file_opens_or_gets_one_line(tmp_path, name, place, noise, cut_short):
    shutil.copytree(SAMPLE, tmp_path, dirs_exist_ok=True)
    raw = (SAMPLE / name).read_bytes()
    at = int(place * len(raw))
    (tmp_path / name).write_bytes(raw[:at] + noise + (b"" if cut_short else raw[at + len(noise) :]))
    try:
        assert np.isfinite(open_scan(tmp_path).signal).all()
    except InputError as error:
        assert error.file.startswith(str(tmp_path))
        assert "\n" not in str(error)
