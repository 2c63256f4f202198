"""Volumes, grids and all that users give or are told are on the patient's axes, in any position."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctstudio as ct
from ctstudio.analysis.path_length import ParallelRays, path_lengths_mm
from ctstudio.core.identity import Identity
from ctstudio.core.patient_position import POSITION_NAMES, checked_position, to_patient_axes
from ctstudio.io.volume_file import read_volume
from ctstudio.recon.methods import plan
from ctstudio.recon.provenance import record_provenance
from ctstudio.recon.quick_slice import quick_slice, quick_slices
from ctstudio.recon.repeat import RepeatedRun
from tests.commands import run
from tests.marker import IMAGE_ORIENTATIONS, MARKER_MM, QUICK, marker_scan, place_mm, room_axes
from tests.scans import BODY, SAMPLES, fan_scan, quietly
from tests.trusted import even_uncertainty

ABOUT_THE_MARKER = ct.Grid(shape=(7, 9, 12), voxel_mm=(4, 4, 3), centre_mm=(5, -10, 25))


@pytest.mark.parametrize("position", IMAGE_ORIENTATIONS)
def test_a_volume_is_on_the_patients_axes(position):
    scan = replace(marker_scan(position, grid=ABOUT_THE_MARKER), identity=Identity(patient_id="7"))
    volume = quietly(scan, QUICK)
    assert place_mm(volume) == pytest.approx(MARKER_MM, abs=1)
    assert (volume.grid, volume.patient_position, volume.identity) == (scan.grid, position, scan.identity)
    assert volume.provenance.inputs[0].grid == plan(scan, QUICK).grid == scan.grid


def test_previews_are_on_the_patients_axes():
    scan = marker_scan("FFDR", grid=ABOUT_THE_MARKER)
    assert place_mm(quick_slice(scan)) == pytest.approx([*MARKER_MM[:2], 5], abs=1.5)
    assert place_mm(quick_slices(scan, 7)) == pytest.approx(MARKER_MM, abs=1.5)


def test_a_grid_that_misses_the_beam_is_named_as_it_was_given():
    with pytest.raises(ct.InputError, match=r"\[90.0, -10.0, 25.0\] .* centred on \[-2.0, 0.0, 0.0\]"):
        quietly(marker_scan("FFS", grid=replace(ABOUT_THE_MARKER, centre_mm=(90, -10, 25))), QUICK)


def test_every_part_of_a_dual_volume_is_turned():
    volume, turn = ct.open_session(SAMPLES / "session-format-2.ctstudio").volumes[0], to_patient_axes("FFDR")
    bound = even_uncertainty(volume.grid, volume.quantity, noise=1)
    volume = replace(volume, uncertainty=replace(bound, parts={"noise": volume.values}), lacks_data=volume.values > 1)
    turned = volume.turned(turn)
    assert np.array_equal(turned.converted("hu").values, turn.values(volume.converted("hu").values))
    assert np.array_equal(turned.uncertainty_map("noise").values, turned.values)
    assert np.array_equal(turned.lacks_data, turned.values > 1)


def test_a_segmentation_is_given_on_the_patients_axes():
    usual = replace(fan_scan(), grid=ct.Grid(shape=(1, 20, 24), voxel_mm=(3, 9, 9), centre_mm=(0, 5, 10)))
    labels, turn = BODY.truth(usual.grid, "electron-density").values > 1.3, to_patient_axes("FFDR")
    expected, volume = (
        quietly(scan, ct.PolySir(segmentation=given, epochs=1, oversample=1, as_stated=True, scatter="none"))
        for scan, given in ((usual, labels), (usual.with_position("FFDR"), turn.values(labels)))
    )
    assert np.array_equal(volume.values, turn.values(expected.values))


def test_the_scans_of_one_run_must_agree():
    with pytest.raises(ct.InputError, match=r"patient_position: is feet first, supine .* \(HFS, assumed\)"):
        quietly((marker_scan(), marker_scan("FFS")), ct.ImageDecomposition())


@pytest.mark.parametrize(
    ("text", "letters"),
    [*((words, letters) for letters, words in POSITION_NAMES.items()), (" ffs", "FFS"), ("Feet-first prone", "FFP")],
)
def test_a_position_may_be_given_in_words(text, letters):
    assert checked_position(text) == letters


@given(
    st.lists(st.sampled_from(["head", "feet", "first", "prone", "left", "HF", "S", "D", ",", "é", "\n"])).map(" ".join)
)
def test_any_text_is_a_position_or_is_refused(text):
    try:
        assert checked_position(text) in ("", *POSITION_NAMES)
    except ct.InputError as error:
        assert "HFS" in str(error) and "\n" not in str(error)


def test_the_position_goes_through_a_scan_file_a_flag_and_a_repeat(tmp_path):
    scan = marker_scan("FFDL", grid=ABOUT_THE_MARKER)
    ct.save_scan(scan, tmp_path / "stated")
    again = ct.open_scan(tmp_path / "stated")
    assert (again.patient_position, again.grid) == ("FFDL", ABOUT_THE_MARKER)

    ct.save_scan(scan.with_position("HFP"), tmp_path / "wrong")
    flags = "--method", "fbp", "--as-stated", "--patient-position", "feet first on the left side"
    assert run("reconstruct", tmp_path / "wrong", "-o", tmp_path / "v.nrrd", *flags) == 0
    assert place_mm(read_volume(tmp_path / "v.nrrd")) == pytest.approx(MARKER_MM, abs=1)

    repeated = RepeatedRun(record_provenance(scan, QUICK))
    restored = repeated.subject([ct.open_scan(tmp_path / "wrong")], [])
    assert (restored.patient_position, restored.grid) == ("FFDL", ABOUT_THE_MARKER)
    assert "patient's position" in repeated.notes[0]


@pytest.mark.parametrize("position", IMAGE_ORIENTATIONS)
def test_the_gantry_and_the_couch_are_the_rooms(position):
    right, up, inward = room_axes(position)
    for angles, towards_source in (
        ({}, up),
        ({"gantry_deg": 90}, right),
        ({"gantry_deg": 90, "couch_deg": 90}, -inward),
    ):
        assert ParallelRays(patient_position=position, **angles).axes()[2, ::-1] == pytest.approx(-towards_source)


def test_a_path_length_follows_the_volumes_position_unless_one_is_given(tmp_path, capsys):
    values = np.zeros((3, 12, 3))
    values[:, 2:7] = 1  # from 40 mm before the isocentre to 10 mm behind it
    grid = ct.Grid(shape=values.shape, voxel_mm=(10, 10, 10))
    prone = ct.Volume(values=values, grid=grid, quantity="stopping-power", patient_position="HFP")
    for position, expected_mm in (("", 10), ("HFS", 40)):
        (picture,), _ = path_lengths_mm([prone], ParallelRays(stop_mm=(0, 0, 0), patient_position=position))
        assert picture.values[1, 1] == pytest.approx(expected_mm, abs=0.1)
    ct.save_volume(replace(prone, patient_position=""), tmp_path / "v.nrrd")
    for flags, said in (((), "(HFS, assumed)"), (("--patient-position", "ffp"), "feet first, prone (FFP)")):
        assert run("wepl", tmp_path / "v.nrrd", *flags) == 0
        assert said in capsys.readouterr().out
