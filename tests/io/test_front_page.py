"""The page to sign, and the details on it."""

import csv
import json
from dataclasses import replace

import pypdf
import pytest

import ctstudio as ct
from ctstudio.core.provenance import InputRecord
from ctstudio.qa.measures import Measure
from ctstudio.qa.report import Report, Section
from tests.planning_ct import found_in, write_ct

MACHINE = {
    "StationName": "CT Süd",
    "Manufacturer": "Acme",
    "ManufacturerModelName": "Ring",
    "DeviceSerialNumber": "X77",
}
TECHNIQUE = {"ProtocolName": "Head QA", "KVP": 120, "Exposure": 250, "ConvolutionKernel": ["Hr40", "3"]}
TYPED = ct.ReportDetails(tester="Ann Lee", phantom_serial="504-123", comments="After a new tube.\nSecond line.")


@pytest.fixture
def volume(tmp_path):
    dated = {"AcquisitionDate": "20260630", "SpecificCharacterSet": "ISO_IR 100", "SliceThickness": 1.25}
    write_ct(tmp_path / "ct", **MACHINE, **TECHNIQUE, **dated)
    return ct.open_volume(tmp_path / "ct")


def report_of(volume, tests=1, details=TYPED):
    figures = [Measure("Top", 9, "HU", 1, 0, 5), Measure("Side", 1, "HU", 1, 0, 5)]
    sections = [Section(title=f"Test {at}", about="", measures=figures) for at in range(tests)]
    sections.append(Section(title="Ramps", about="Not run. They lie outside the scan."))
    return Report(title="June", volumes=[volume], sections=sections, typed_details=details)


def pages_of(report, folder):
    ct.save_report(report, folder / "r.pdf")
    return [" ".join(page.extract_text().split()) for page in pypdf.PdfReader(folder / "r.pdf").pages]


def test_the_series_states_the_details_which_outlast_an_export_unless_it_is_anonymous(volume, tmp_path):
    details = report_of(volume).details
    assert (details.machine, details.scan_date[:10]) == ("CT Süd, Acme Ring, serial X77", "2026-06-30")
    assert details.protocol == "Head QA, 120 kV, kernel Hr40 3, 1.25 mm"
    ct.save_volume(volume, tmp_path / "v.mha")
    assert ct.open_volume(tmp_path / "v.mha").acquisition == volume.acquisition
    ct.save_volume(volume, tmp_path / "anonymous", anonymous=True)
    assert ct.open_volume(tmp_path / "anonymous").acquisition is None
    assert not found_in(tmp_path / "anonymous", ["X77", "Head QA"])


def test_a_reconstruction_names_its_scanner_and_its_method(volume):
    geometry = ct.Geometry(
        beam="fan",
        angles_deg={"step": 90},
        columns=8,
        column_pitch_mm=1,
        source_to_isocentre_mm=500,
        source_to_detector_mm=900,
    )
    scan = InputRecord(kind="scan", name="", digest="", grid=volume.grid, details={"geometry": geometry.plain_keys()})
    record = ct.Provenance(release="0.1.0", method="fbp", settings={}, inputs=(scan,))
    details = report_of(replace(volume, acquisition=None, provenance=record)).details
    assert (details.machine, details.protocol) == ("Fan-beam scanner, 900 mm from source to detector", "fbp, 120 kV")


def test_every_format_has_the_details_and_page_1_has_all_that_is_signed(volume, tmp_path):
    report = report_of(volume, details=replace(TYPED, machine="Linac 2"))
    for ending in ("html", "csv", "json"):
        ct.save_report(report, tmp_path / f"r.{ending}")
    pages, html = pages_of(report, tmp_path), (tmp_path / "r.html").read_text("utf-8").partition("<section")[0]
    wanted = (
        *("Failed", "Linac 2", "Head QA", "250 mAs", "2026-06-30", "504-123", "Ann Lee", "Second line."),
        *("Top: 9.0 HU (allowed: 0.0 ± 5.0)", "not run", "They lie outside", "The machine was typed", "Reviewer"),
    )
    assert [part for part in wanted if part not in pages[0] or part not in html] == []
    for number, page in enumerate(pages, start=1):
        assert all(part in page for part in ("Linac 2", "Scanned 2026-06-30", f"page {number} of {len(pages)}"))
    assert json.loads((tmp_path / "r.json").read_bytes())["details"] == vars(report.details)
    with (tmp_path / "r.csv").open(encoding="utf-8-sig") as file:
        rows = {row["Name"]: row["Note"] for row in csv.DictReader(file) if row["Test"] == "Details"}
    assert (rows["Machine"], rows["Tester"]) == ("Linac 2", "Ann Lee")


def test_page_1_holds_the_signatures_however_much_there_is_to_say(volume, tmp_path):
    warned = replace(volume, warnings=tuple(f"Doubt {at}. " + "Many words. " * 30 for at in range(9)))
    details = ct.ReportDetails(machine="M" * 200, tester="T " * 100, comments="A line.\n" * 240 + "The end.")
    first, *rest = pages_of(report_of(warned, tests=25, details=details), tmp_path)
    assert all(part in first for part in ("Test 24", "The end.", "And 4 more", "Reviewer's signature"))
    assert "Doubt 8" in rest[0]


@pytest.mark.parametrize("wrong", [{"scan_date": "30/06/2026"}, {"tester": "x" * 201}, {"machine": 2}])
def test_a_wrong_detail_is_named(wrong):
    with pytest.raises(ct.InputError, match=next(iter(wrong))):
        ct.ReportDetails(**wrong)


def test_a_notice_hides_neither_the_verdict_nor_the_table_of_tests(volume, tmp_path):
    report = replace(report_of(volume, tests=2), notice="For teaching only.")
    assert report.headline.startswith("Failed") and report.has_summary
    ct.save_report(report, tmp_path / "r.html")
    assert "For teaching only." in (tmp_path / "r.html").read_text(encoding="utf-8")
