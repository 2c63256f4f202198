"""What a scan's stored frames state and hide. The truth is a disc whose line integrals are known exactly."""

from dataclasses import replace

import h5py
import numpy as np
import pydicom
import pytest

import ctstudio as ct
from ctstudio.app.editing.source import find_again, load_scan
from ctstudio.io.scan_file import READ_AS_BEFORE
from ctstudio.io.scans import data_table
from ctstudio.preprocess.angle_gaps import check_gaps
from ctstudio.preprocess.channel import Channel
from ctstudio.recon.provenance import record_provenance
from ctstudio.recon.repeat import RepeatedRun
from tests import vendor_files
from tests.io.imported import opened

VIEWS, COLUMNS, DARK = 60, 128, 200.0
ANGLES_DEG, U_MM = 3.0 * np.arange(VIEWS), 2.0 * (np.arange(COLUMNS) - 63.5)
CHORDS_MM = 2 * np.sqrt(np.maximum(80**2 - (U_MM - 20 * np.cos(np.radians(ANGLES_DEG))[:, None]) ** 2, 0))
TRUTH = 0.02 * CHORDS_MM[:, None]
BOWTIE_MM = 25 * (U_MM / 127) ** 2
OUTPUTS = 1 + 0.3 * np.sin(np.radians(2 * ANGLES_DEG))


def frames(air=2e4, outputs=1.0):
    """Ten dark frames, ten air frames and the views, in one array."""
    views = np.reshape(outputs, (-1, 1, 1)) * air * np.exp(-TRUTH)
    means = np.concatenate([np.zeros((10, 1, COLUMNS)), np.broadcast_to(air, (10, 1, COLUMNS)), views])
    random = np.random.default_rng(1)
    return np.rint(random.poisson(means) + random.normal(DARK, 4, means.shape))


@pytest.fixture
def nexus(tmp_path):
    def write(stored, monitor=None, *, data="", more=""):
        with h5py.File(tmp_path / "a.nx", "w") as file:
            file["entry/instrument/detector/data"] = stored.astype(np.uint16)
            file["entry/instrument/detector/image_key"] = [2] * 10 + [1] * 10 + [0] * VIEWS
            if monitor is not None:
                file["entry/control/data"] = [0] * 10 + [7] * 10 + list(7 * monitor)
        geometry = "column_pitch_mm = 2\ncolumn_offset_mm = 0\nangles_deg = { step = 3 }"
        (tmp_path / "scan.toml").write_text(
            f'format = 1\nfrom = "a.nx"\n[geometry]\n{geometry}\n[data]\n{data}\n{more}'
        )
        return ct.open_scan(tmp_path / "scan.toml")

    return write


def error_of(scan, axis=None):
    """The largest error of the line integrals' means over each view (2), each column (0), or all."""
    is_live = ~scan.dead_pixels()[0]
    errors = np.log(scan.flat_field[..., is_live] / scan.counts[..., is_live]) - TRUTH[..., is_live]
    return np.abs(errors.mean(axis=axis)).max()


@pytest.mark.parametrize("air", [300, 2e4 * np.exp(-0.07 * BOWTIE_MM), 6e4])
def test_sound_frames_are_left_as_they_are(nexus, air):
    scan = nexus(stored := frames(air), np.ones(VIEWS))
    assert (scan.warnings, scan.notes, scan.read_as_stored) == ((), (), None)
    assert scan.counts == pytest.approx(stored[20:] - stored[:10].mean(axis=0), abs=0.01)


@pytest.mark.parametrize("source", ["monitor", "air region"])
@pytest.mark.parametrize("is_large", [False, True])
def test_each_view_gets_its_output(nexus, source, is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(data_table, "MOST_FLAT_READINGS", 1000)
    stored = frames(2e4 * np.linspace(0.7, 1, COLUMNS), OUTPUTS)
    scan = nexus(stored, OUTPUTS) if source == "monitor" else nexus(stored, data="air_region = [0, 9]")
    assert max(error_of(scan, 2), error_of(scan, 0)) < 0.015 < 0.1 < error_of(scan.read_as_stored(), (1, 2))
    assert len(scan.flat) == (1 if is_large else VIEWS)
    assert source in scan.notes[0]
    assert ("counts are scaled" in scan.notes[0]) == is_large
    assert not scan.warnings


def test_an_object_in_the_air_region_is_noticed(nexus):
    assert "reach into it" in nexus(frames(), data="air_region = [0, 20]").warnings[0]


@pytest.mark.parametrize(("monitor", "cause"), [(OUTPUTS, "do not follow"), (OUTPUTS * (ANGLES_DEG > 0), "or zero")])
def test_a_monitor_that_cannot_be_right_is_not_used(nexus, monitor, cause):
    scan = nexus(frames(), monitor)
    assert cause in scan.warnings[0]
    assert error_of(scan, 2) < 0.015


def test_dicom_images_give_their_mas_and_their_voltage(tmp_path):
    steady = opened(vendor_files.rt_images(tmp_path), data={"flat": 5e4})
    for path in tmp_path.iterdir():
        image, exposure = pydicom.dcmread(path), pydicom.Dataset()
        current_ma, time_ms = [(40, 20), (50, 20), (50, 24)][image.InstanceNumber % 3]
        exposure.KVP, exposure.XRayTubeCurrent, exposure.ExposureTime = 100, current_ma, time_ms
        image.ExposureSequence = [exposure]
        image.PixelData = np.rint(image.pixel_array * (current_ma * time_ms / 1000)).astype(np.uint16).tobytes()
        image.save_as(path)
    scan = opened(tmp_path, data={"flat": 5e4})
    assert np.abs(scan.counts / scan.flat_field - steady.counts / 5e4).max() < 1e-4
    assert (steady.beam, scan.beam.source.kvp, scan.beam.is_filtration_known) == (None, 100, False)
    assert not any("saturated" in text for text in Channel(scan).warnings)


def test_xim_frames_without_a_norm_chamber_give_their_mas_and_their_voltage(tmp_path):
    for at, view in enumerate(frames(outputs=OUTPUTS)[20:] - DARK):
        exposure = {"KVMilliAmperes": 20 * OUTPUTS[at], "KVMilliSeconds": 10.0, "KVKiloVolts": 125.0}
        frame = vendor_files.xim(np.repeat(view, 2, axis=0), KVSourceRtn=180 - ANGLES_DEG[at], **exposure)
        vendor_files.written(tmp_path / f"Proj_{at:05}.xim", frame)
    scan = opened(tmp_path, data={"flat": 2e4}, geometry={"beam": "parallel", "column_pitch_mm": 2})
    assert (error_of(scan, (1, 2)) < 0.015, scan.beam.source.kvp) == (True, 125)


@pytest.mark.parametrize(("frame", "word"), [(3, "dark"), (14, "air")])
def test_a_frame_unlike_the_rest_is_left_out(nexus, frame, word):
    stored = frames()
    stored[frame] = stored[20] if word == "air" else stored[frame] + 800
    scan, literal = nexus(stored), nexus(stored, data="as_stored = true")
    assert error_of(scan) < 0.002 < 0.02 < error_of(literal)
    assert f"10 {word} frames, number {frame % 10} (from 0) is unlike" in scan.warnings[0]
    assert "All are used" in literal.warnings[0]


def test_air_frames_that_disagree_in_halves_are_all_used_with_a_warning(nexus):
    stored = frames()
    stored[10:15] = stored[20]
    assert "not clear which are right" in nexus(stored).warnings[0]


@pytest.mark.parametrize(("air", "stuck"), [(2e4, [3, 60, 61]), (6.4e4, [60, 61])])
def test_stuck_pixels_are_left_out_before_binning(nexus, air, stuck):
    stored = frames(air)
    stored[..., stuck] = 65535
    stored[:10, :, stuck] = DARK
    scan = nexus(stored)
    assert np.flatnonzero(scan.dead_pixels()).tolist() == stuck
    assert scan.warnings == (
        f"{len(stuck)} detector pixel(s) hold 65535 in every view, whatever the object. They are taken to be dead.",
    )
    assert nexus(stored, data="binning = 4").flat[0, 0, 15] == pytest.approx(2 * air, rel=0.01)


def test_clipping_is_found_under_a_dark_field_and_binning(nexus):
    scan = nexus(np.minimum(frames(), 15000), data="binning = 2")
    assert ["air scan is saturated" in scan.warnings[0], "exactly 15000" in scan.warnings[1]] == [True, True]
    assert scan.clipped_share == pytest.approx(np.mean(np.log(2e4 / 14800) > TRUTH), abs=0.01)
    assert not scan.dead_pixels().any()


def test_clipped_views_are_filled_in_from_a_sound_air_scan(nexus):
    scan = nexus(np.minimum(frames(1.5e4, 4), 2e4), np.full(VIEWS, 4))
    (warning,) = scan.warnings
    assert "filled in" in warning
    assert np.abs(np.log(scan.flat_field / scan.counts) - TRUTH).mean() < 0.02
    assert error_of(scan) < 0.005


@pytest.mark.parametrize("stated_mm", [BOWTIE_MM, None, np.roll(BOWTIE_MM, 30)], ids=["right", "none", "wrong"])
def test_a_clipped_air_scan_is_filled_in_only_along_its_own_bowtie(nexus, stated_mm):
    air = 3e4 * np.exp(-0.08 * BOWTIE_MM + 4e-4 * BOWTIE_MM**2)
    bowtie = "" if stated_mm is None else f'bowtie = {{ material = "Al", thickness_mm = {stated_mm.tolist()} }}'
    scan = nexus(np.minimum(frames(air), 2.4e4), more=f"[spectrum]\nkvp = 100\n{bowtie}")
    (warning,) = scan.warnings
    assert "air scan is saturated" in warning
    assert (error_of(scan, 0) < 0.02) == ("filled in" in warning) == (stated_mm is BOWTIE_MM)


def test_work_on_the_stored_frames_finds_its_scan_and_reads_it_as_before(nexus, tmp_path):
    stored, path = frames(outputs=OUTPUTS), tmp_path / "scan.toml"
    stored[0] += 800
    nexus(stored, OUTPUTS, data="as_stored = true")
    before = load_scan(path)
    assert before.scan.counts == pytest.approx(stored[20:] - stored[:10].mean(axis=0), abs=0.01)
    mended = nexus(stored, OUTPUTS)
    assert not load_scan(path).source.is_same_scan(before.source)
    found = find_again(before.source, [path])
    repeated = RepeatedRun(record_provenance(before.scan, ct.Fbp())).subject([mended], [])
    assert found.source == before.source
    for scan in (found.scan, repeated):
        assert np.array_equal(scan.counts, before.scan.counts)
        assert READ_AS_BEFORE in scan.warnings
    assert READ_AS_BEFORE not in find_again(load_scan(path).source, [path]).scan.warnings


@pytest.mark.parametrize(("miss_mm", "is_same"), [(0.3, True), (5.0, False)])
def test_work_keeps_the_axis_that_an_earlier_search_found(nexus, tmp_path, miss_mm, is_same):
    nexus(frames())
    text = (path := tmp_path / "scan.toml").read_text()
    path.write_text(text.replace("column_offset_mm = 0", f"column_offset_mm = {miss_mm}"))
    before = load_scan(path)
    path.write_text(text.replace("column_offset_mm = 0", 'column_offset_mm = "find"'))
    found = find_again(before.source, [path])
    assert (found.source == before.source) == is_same
    assert found.scan.geometry.column_offset_mm == pytest.approx(miss_mm if is_same else 0, abs=0.2)


TURN_DEG = np.arange(360.0)


@pytest.mark.parametrize(
    ("angles_deg", "words"),
    [
        (TURN_DEG, ""),
        (TURN_DEG[:200], ""),
        (TURN_DEG[:340], ""),
        (np.sort((TURN_DEG[:200] + 260) % 360), ""),
        (np.arange(0, 1080, 5.99), ""),
        (np.arange(100) * 137.508, ""),
        (TURN_DEG[TURN_DEG % 18 < 6], "20 gap(s) of up to 13°"),
        (TURN_DEG[:200][TURN_DEG[:200] // 10 != 5], "1 gap(s) of up to 11°"),
        (TURN_DEG[TURN_DEG // 30 != 5], "1 gap(s) of up to 31°"),
    ],
)
def test_gaps_in_the_angles_are_told_from_a_short_scan(angles_deg, words):
    warnings = "".join(check_gaps(ct.Geometry(beam="parallel", angles_deg=angles_deg, columns=8, column_pitch_mm=1)))
    assert words in warnings
    assert bool(warnings) == bool(words)


def test_a_half_fan_is_told_that_it_needs_a_whole_turn(nexus):
    whole = nexus(frames())
    geometry = replace(whole.geometry, columns=80, column_offset_mm=np.array([48.0]))
    (warning,) = Channel(replace(whole, geometry=geometry, signal=whole.signal[..., 48:], flat=2e4)).warnings
    assert "half fan needs a whole turn, and the angles cover only 180°" in warning
