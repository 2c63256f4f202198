"""Whole XVI exports: their orientation, air level, border, collimator, faulty frames and patient."""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ctstudio import InputError, open_scan
from ctstudio.io.scans.elekta_settings import XviSettings
from ctstudio.io.scans.header_fields import Fields
from ctstudio.io.scans.readers import read_header
from ctstudio.io.scans.scan_header import ScanHeader
from tests import vendor_files
from tests.io.imported import assert_markers_in_place, edited, opened, plain_fbp, said
from tests.rtk_projections import lit_share, pixel_places_mm
from tests.vendor_files import XVI_SETTINGS, elekta, his, ini, tags, written

STEP_DEG, INI = 15, "Reconstruction/1.3.46.9.INI.XVI"
VIEWS = vendor_files.elekta_frames(STEP_DEG)[1]
INNER = VIEWS[:, ::-1][:, 4:-4, 4:-4]


@pytest.fixture
def export(tmp_path):
    return elekta(tmp_path / "patient_17" / "IMAGES" / "img_1.3.46", STEP_DEG)


def frame(export, number):
    return export / f"{number:05}.1.3.46.423632.9.his"


@pytest.mark.parametrize(("step_deg", "u_centre_mm"), [(6, -12), (-6, 115)])
def test_the_markers_are_in_place_either_way_round_and_with_a_half_fan(step_deg, u_centre_mm, tmp_path):
    assert_markers_in_place(plain_fbp(open_scan(elekta(tmp_path, step_deg, u_centre_mm))))


def test_the_air_level_is_that_of_the_filters_flood_image_at_the_scans_exposure(export):
    header = read_header(export)
    assert (header.data["flat"], header.spectrum, len(header.warnings)) == (40000, {"kvp": 100}, 0)
    written(export / "Reconstruction" / "1.3.46.9.20240131.INI", ini(KVFilter="F1", TubeMA=40))
    edited(export / "_Frames.xml", "<Frames>", tags(Image=tags(kV=120)) + "<Frames>")
    header = read_header(export)
    assert (header.data["flat"], header.spectrum) == (30000 * 40 / 25, {"kvp": 120})
    assert "disagree on TubeMA: they state 40, which is used, and 16" in said(header) and "bowtie" in said(header)
    shutil.rmtree(export / "Reconstruction")
    header = read_header(export)
    assert header.data["flat"] == 65536 and "gives no air level" in " ".join(header.warnings)


@settings(max_examples=25)
@given(st.sampled_from(sorted(XVI_SETTINGS)), st.sampled_from(["", "0", "-1", "x", "nan", "1e99", "20 20"]))
def test_a_bad_setting_gives_the_right_level_or_a_warning(tmp_path_factory, name, text):
    folder = tmp_path_factory.getbasetemp() / "xvi"
    written(folder / INI, ini(**XVI_SETTINGS | {name: text}))
    header = ScanHeader(kind="", path=folder)
    level = XviSettings(folder, header).air_level(Fields(iter(()), folder))
    assert (level, len(header.warnings)) in ((40000, 0), (65536, 1))


def test_the_border_is_left_out_and_a_stored_65535_takes_its_neighbours_value(tmp_path):
    def spoil(views):
        views = views.copy()
        views[:, :4] = views[:, -4:] = 65536
        views[:, :, :5] = views[:, :, -4:] = views[:, 20, 30] = 1
        return views

    scan = open_scan(elekta(tmp_path, STEP_DEG, spoil=spoil))
    assert np.allclose(scan.counts, INNER, rtol=0, atol=0.01 * 40000) and scan.counts.min() > INNER.min() - 1
    assert "pixel" not in " ".join(scan.warnings[1:])
    edited(tmp_path / INI, "KVFilter", "SkipRowsTop=6\r\nKVFilter")
    assert open_scan(tmp_path).trimmed_pixels == (4, 6, 4, 4)


def test_an_air_scan_and_an_air_region_are_those_of_the_whole_stored_frames(export):
    np.save(export / "air.npy", air := 40000 + 100 * np.arange(64.0)[:, None] + np.zeros(64))
    assert opened(export, data={"flat": "air.npy"}).flat[0] == pytest.approx(air[::-1][4:-4, 4:-4])
    assert opened(export, data={"air_region": [0, 4], "binning": 2}).flat.max() == pytest.approx(4 * 40000)
    with pytest.raises(InputError, match="air_region: lies in the detector's border"):
        opened(export, data={"air_region": [0, 3]})


@pytest.mark.parametrize(("name", "half_length_mm"), [("M10", 104), ("S15", 137), ("M10", 300)])
def test_the_rows_behind_a_short_collimator_are_left_out(name, half_length_mm, tmp_path):
    lit = lit_share(pixel_places_mm(64, 6.4, -20), -half_length_mm, half_length_mm)
    scan = open_scan(elekta(tmp_path, STEP_DEG, spoil=lambda views: views * lit[:, None], CollimatorName=name))
    below, above = scan.trimmed_pixels[:2]
    assert lit[above:-below].min() > 0.98 and scan.geometry.rows >= (lit[4:-4] == 1).sum() - 2


def test_frames_that_are_inactive_unexposed_cut_or_missing_are_left_out(export):
    listing = export / "_Frames.xml"
    listing.write_text(listing.read_text().replace("<Inactive>False", "<Inactive>True", 1))
    frame(export, 1).unlink()
    written(frame(export, 2), his(np.full((64, 64), 3)))
    written(frame(export, 24), his(VIEWS[-1])[:999])
    frame(export, 10).unlink()
    scan = open_scan(export)
    kept = [*range(2, 9), *range(10, 23)]
    assert np.allclose(scan.counts, INNER[kept], rtol=0, atol=0.51)
    assert scan.geometry.angles_deg == pytest.approx(-170 + 90 + STEP_DEG * np.array(kept))
    assert "(is not exposed), 00024.1.3.46.423632.9.his (is cut short" in " ".join(scan.notes)
    assert "within the scan: 00010.his (cannot be read" in " ".join(scan.warnings)


def test_the_patient_comes_from_the_settings_and_the_position_from_the_planning_ct(export):
    names = {"PatientID": "P-17", "LastName": "Phantom", "FirstName": "Test", "DOB": "31.01.2000"}
    written(export / "Reconstruction" / "1.3.46.9.INI", ini(**names, ReferenceUID="1.2.3"))
    header = read_header(export)
    identity = header.identity
    assert (identity.patient_id, identity.patient_name, identity.patient_birth_date) == (
        "P-17",
        "Phantom^Test",
        "20000131",
    )
    assert header.patient_position == identity.frame_of_reference_uid == ""
    for uid, position in (("1.2.3", "HFP"), ("1.2.2", "HFS")):
        vendor_files.dicom(export.parents[1] / "CT_SET" / uid / "a.DCM", np.ones((2, 2)), PatientPosition=position)
    assert read_header(export).patient_position == "HFP"
    edited(export / INI, "KVFilter", "OnlineToRefTransformUnMatched= 0 0 1 0 0 1 0 0 -1 0 0 0 1 2 3 1\r\nKVFilter")
    header = read_header(export)
    assert header.patient_position == "FFP" and "lay feet first" in " ".join(header.warnings)
