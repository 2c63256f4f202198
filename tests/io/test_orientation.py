"""The mirrors and turns that a scan.toml may state."""

from dataclasses import replace

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.core.beam import Beam, Bowtie, Tube
from ctstudio.io.scans.orientation import STATE_IT, Orientation
from tests.commands import run
from tests.dicom_projection_files import ct_pd
from tests.io.imported import opened
from tests.marker import COLUMNS, MARKER_MM, found_mm, marker_scan, worst_miss

X_MM, Y_MM, Z_MM = MARKER_MM


@pytest.mark.parametrize("position", ["HFS", "FFP", "HFDL", "FFDR"])
def test_each_step_acts_on_the_image_as_it_is_shown(position, tmp_path):
    ct.save_scan(marker_scan(position), tmp_path)
    turned = Orientation().turned(position, 90)
    mirrored = turned.mirrored(position)
    steps = ((turned, (-Y_MM, X_MM, Z_MM)), (mirrored, (Y_MM, X_MM, Z_MM)), (mirrored.swapped(), (Y_MM, X_MM, -Z_MM)))
    for orientation, expected_mm in steps:
        assert found_mm(opened(tmp_path, orientation=orientation.table())) == pytest.approx(expected_mm, abs=1)


def test_a_mirror_takes_every_offset_and_tilt_with_it():
    tilts = {"detector_roll_deg": 1, "detector_pitch_deg": 2, "detector_yaw_deg": 3, "feed_mm_per_turn": 9}
    offsets = {f"{part}_offset_mm": at + 1 for at, part in enumerate(("source_column", "source_row", "z"))}
    scan = marker_scan()
    scan = replace(scan, geometry=replace(scan.geometry, start_z_mm=4, **tilts, **offsets))
    for key, signs in (("mirror_left_right", (-1, 1, 1)), ("swap_head_foot", (1, 1, -1))):
        before, after = (one.geometry.poses() for one in (scan, Orientation(**{key: True}).applied(scan)))
        assert after.source_mm == pytest.approx(before.source_mm * signs)
        assert after.centre_mm == pytest.approx(before.centre_mm * signs)
        assert after.across == pytest.approx(before.across * signs * signs[0])
        assert after.up == pytest.approx(before.up * signs * signs[2])


def test_a_mirror_takes_the_air_scan_and_the_bowtie_with_it():
    rising = np.linspace(1, 2, COLUMNS)
    beam = Beam(source=Tube(kvp=100), bowtie=Bowtie(material="Al", thickness_mm=rising))
    scan = Orientation(mirror_left_right=True).applied(replace(marker_scan(), flat=rising, beam=beam))
    assert scan.flat[0, 0] == pytest.approx(rising[::-1]) and scan.beam.bowtie.thickness_mm == pytest.approx(
        rising[::-1]
    )


def test_convert_takes_an_orientation_and_a_position_and_then_does_not_warn(tmp_path, capsys):
    folder = ct_pd(tmp_path / "export", "FFS", PatientPosition="")
    assert run("convert", folder, "-o", tmp_path / "as read") == 0
    assert STATE_IT in capsys.readouterr().err
    flags = "--mirror-left-right", "--swap-head-foot", "--turn", 180, "--patient-position", "HFP"
    assert run("convert", folder, "-o", tmp_path / "stated", *flags) == 0
    assert STATE_IT not in capsys.readouterr().err
    assert worst_miss(ct.open_scan(tmp_path / "stated")) < 0.01  # feet first, and twice turned over


def test_files_for_rtk_keep_the_position(tmp_path):
    ct.save_scan(marker_scan("FFP"), tmp_path / "own")
    assert run("convert", tmp_path / "own", "-o", tmp_path / "rtk", "--to", "rtk") == 0
    assert found_mm(ct.open_scan(tmp_path / "rtk" / "geometry.xml")) == pytest.approx(MARKER_MM, abs=1)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"orientation": {"turn_deg": float("nan")}}, "orientation.turn_deg"),
        ({"orientation": {"mirror_left_right": "yes"}}, "orientation.mirror_left_right: must be true or false"),
        ({"orientation": {"swap_head_feet": True}}, "swap_head_foot"),
        ({"orientation": "right"}, "orientation: must be a table"),
        ({"patient_position": "prone"}, "patient_position: 'prone' is not"),
        ({"patient_position": 1}, "patient_position: must be text"),
    ],
)
def test_a_bad_key_is_named(tables, words, tmp_path):
    ct.save_scan(marker_scan(), tmp_path)
    with pytest.raises(ct.InputError, match=words) as refusal:
        opened(tmp_path, **tables)
    assert "scan.toml" in str(refusal.value)
