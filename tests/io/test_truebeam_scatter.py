"""Reading a TrueBeam's scatter calibration, and its way to the scan."""

import pickle
import re
import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ctstudio import Fbp, InputError, open_scan
from ctstudio.io.scans.readers import read_header
from ctstudio.io.scans.truebeam_scatter import read_scanner_kernel
from ctstudio.preprocess.binning import Binning
from ctstudio.preprocess.scanner_scatter import with_scanner_scatter
from tests import vendor_files
from tests.scans import quietly
from tests.truebeam_scatter import DETECTOR, MODELS, calibration_xml, write_calibration
from tests.vendor_files import GRID, cone_scan, written

SOUND = calibration_xml()
VALUES = [found.span(1) for found in re.finditer(r">([^<>\s]+)</(?!MagFactor)", SOUND)]


@pytest.fixture(scope="module")
def bare_export(tmp_path_factory):
    return vendor_files.truebeam(tmp_path_factory.mktemp("export"))


@pytest.fixture
def export(bare_export, tmp_path):
    return shutil.copytree(bare_export, tmp_path / "Jane Doe")


def test_centimetres_become_millimetres(tmp_path):
    kernel = asdict(read_scanner_kernel(write_calibration(tmp_path)))
    groups, detector = kernel.pop("groups"), kernel.pop("detector")
    assert [group["least_thickness_mm"] for group in groups] == [0, 60, 140]
    assert groups[1] == pytest.approx(
        {
            "least_thickness_mm": 60,
            "amplitude_per_mm2": 1.4e-5,
            "alpha": -0.15,
            "beta": 1.1,
            "first_width_mm": 180,
            "second_width_mm": 25,
            "second_weight": 0.9,
            "asymmetry_per_mm": 0.004,
            "least_grid_transmission": 0.3,
        }
    )
    assert detector == pytest.approx(
        {
            "scatter_to_primary": 0.04,
            "tail_weight": 3.097e-4,
            "tail_decay_per_mm": 0.05466,
            "peak_weight": 0.3113,
            "peak_decay_per_mm3": 2.472e-6,
            "peak_shift_mm": -126.6,
        }
    )
    assert kernel == pytest.approx(
        {"water_attenuation_per_mm": 0.02, "row_smoothing_mm": 9, "column_smoothing_mm": 18, "grid_slope_per_mm": 0.015}
    )


def test_by_itself_the_calibration_changes_nothing(bare_export, export):
    kernel = read_scanner_kernel(write_calibration(export))
    bare, scan = open_scan(bare_export), open_scan(export)
    assert (bare.scanner_kernel, scan.scanner_kernel) == (None, kernel)
    assert (scan.notes, scan.warnings, scan.corrections.parts, scan.scatter) == (bare.notes, bare.warnings, {}, None)
    assert np.array_equal(*(quietly(replace(one, grid=GRID), Fbp()).values for one in (bare, scan)))


def test_the_kernel_stays_with_its_scan(export, tmp_path):
    kernel = read_scanner_kernel(write_calibration(export))
    scan = open_scan(written(tmp_path / "scan.toml", 'format = 1\nfrom = "Jane Doe"\n[data]\nbinning = 2\n'))
    cropped = Binning(views=np.arange(0, 72, 2), rows=range(2, 6, 2), columns=range(24)).scan(scan)
    assert (cropped.geometry.shape, cropped.scatter) == ((36, 2, 24), None)
    assert scan.scanner_kernel == pickle.loads(pickle.dumps(cropped)).scanner_kernel == kernel


@pytest.mark.parametrize("folder", ["SC-100kV", "sc-100KV", "SC-100"])
def test_only_the_calibration_of_the_scans_voltage_is_read(export, folder):
    for other in ("SC-10kV", "SC-1000kV", "SC-125kV", "SC-old"):
        write_calibration(export, calibration_xml(MODELS[:1]), other)
    header = read_header(export)
    assert (header.scanner_kernel, header.notes) == (None, [])
    write_calibration(export, folder=folder)
    assert len(read_header(export).scanner_kernel.groups) == 3


def test_of_two_calibrations_for_one_voltage_neither_is_chosen(export):
    for folder in ("SC-100kV", "SC-100kV - Copy"):
        write_calibration(export, folder=folder)
    header = read_header(export)
    assert header.scanner_kernel is None and "keep one of SC-100kV, SC-100kV - Copy." in header.notes[0]


def test_a_scan_that_states_no_voltage_takes_no_calibration(export, monkeypatch):
    write_calibration(export)
    written(export / "Scan.xml", (export / "Scan.xml").read_text().replace("<Voltage>100</Voltage>", ""))
    monkeypatch.chdir(export)
    scan = open_scan(".")
    assert scan.scanner_kernel is None and scan.notes[-1].endswith("used: Scan.xml: Voltage: is missing.")


DAMAGED = {
    "is not valid XML, or is cut short": SOUND[:900],
    "is not text": b"\0\0\0\1" * 9 + b"\xff",
    "CalibrationResults: is missing": "<Calibration/>",
    "ObjectScatterModel[2].sigma1: is missing": SOUND.replace("<sigma1>18.0</sigma1>", ""),
    "ObjectScatterModel[3].B: 'NaN' is not a number": SOUND.replace("<B>0.6<", "<B>NaN<"),
    "ObjectScatterModel[1].A: is stated more than once": SOUND.replace("<A>", "<A>1</A><A>"),
    "ObjectScatterModel[1].first_width_mm: must lie between": SOUND.replace(">15.0<", ">0<"),
    "water_attenuation_per_mm: must lie between": SOUND.replace(">0.02<", ">0.2<"),
    "needs 1 to 32 groups of thickness, and has 0": calibration_xml(()),
    "its groups must rise in thickness, and 60 mm follows 60 mm": calibration_xml((*MODELS, MODELS[1])),
    "DetectorScatterModel.peak_weight: must be": calibration_xml(detector=DETECTOR | {"PScFit0": 0, "PScFit2": 0}),
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_a_damaged_calibration_is_a_note_that_names_the_file_and_the_cause(export, cause):
    write_calibration(export, DAMAGED[cause])
    scan = open_scan(export)
    assert (scan.scanner_kernel, len(scan.notes), len(scan.warnings)) == (None, 2, 2)
    assert f"cannot be used: Calibrations/SC-100kV/Factory/Calibration.xml: {cause}" in scan.notes[1]


@given(
    st.permutations(MODELS),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n\t", ""]),
    st.sampled_from(["{:.6E}", " {} ", "{:+.9f}"]),
)
def test_order_encoding_and_spelling_do_not_matter(tmp_path_factory, models, encoding, gap, spelling):
    folder = tmp_path_factory.getbasetemp()
    text = re.sub(r"(?<=>)[^<>\s]+(?=<)", lambda found: spelling.format(float(found[0])), calibration_xml(models))
    kernel = read_scanner_kernel(write_calibration(folder, text.replace("\n", gap).encode(encoding)))
    assert kernel == read_scanner_kernel(write_calibration(folder))


@pytest.mark.filterwarnings("error")
@given(st.sampled_from(VALUES), st.floats() | st.floats(-2, 2) | st.sampled_from([0, 1, 1e5, "", "1,000", "<"]))
def test_any_value_is_refused_or_gives_a_bounded_estimate(tmp_path_factory, span, value):
    path = write_calibration(tmp_path_factory.getbasetemp(), f"{SOUND[: span[0]]}{value}{SOUND[span[1] :]}")
    try:
        kernel = read_scanner_kernel(path)
    except InputError as error:
        assert error.file == str(path)
        return
    scan = Binning(views=np.arange(1), rows=range(0, 16, 2), columns=range(0, 76, 2)).scan(cone_scan())
    scatter = with_scanner_scatter(replace(scan, scanner_kernel=kernel)).scatter
    assert (scatter <= 0.9501 * scan.signal).all()
