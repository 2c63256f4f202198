import csv
import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ctstudio
from ctstudio.analysis.reference import Reference
from ctstudio.analysis.roi import disc
from ctstudio.app.document import Document, Imported, Qa
from ctstudio.app.editing.beam_draft import BeamDraft
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import LoadedScan, load_demo, load_scan
from ctstudio.app.phantoms import keep_phantom, make_own_phantoms_folder, named_phantom
from ctstudio.app.storage.session_file import save_session
from ctstudio.batch import runner
from ctstudio.batch.changes import changed, combinations
from ctstudio.batch.checks import Checks
from ctstudio.batch.ledger import Ledger
from ctstudio.batch.protocol import Protocol
from ctstudio.batch.transfer import transferred
from ctstudio.cli.main import main
from ctstudio.core.beam import Beam, Layer, Tube
from ctstudio.core.corrections import Alignment, Corrections
from ctstudio.io.scan_file import save_scan
from ctstudio.qa.history import Past, Reading
from ctstudio.qa.placement import PlacedPhantom, Placement
from tests.pairs import saved_pair, worst_dual_error
from tests.scans import BEAM, BODY, BONE, LUNG, PLACES, SAMPLES, SLICE, fan_scan, geometry, rmse, simulate

SOFTER = Beam(source=Tube(kvp=100, filters=(Layer(material="Al", thickness_mm=5),)))
ROIS = tuple(
    replace(
        disc(name, (0.0, *map(float, PLACES[one][::-1])), 10.0),
        reference=Reference(material=one, tolerances={"mass-density": 0.05}),
    )
    for name, one in {"bone": BONE, "lung": LUNG}.items()
)


def batch(*words):
    return main(["batch", *map(str, words)])


def summary(folder="out"):
    with open(f"{folder}/summary.csv", encoding="utf-8-sig", newline="") as file:
        return {row["Name"]: row for row in csv.DictReader(file)}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """Three scans of one phantom, the last at another voltage."""
    folder = tmp_path_factory.mktemp("scans")
    for name, scan in {"may": fan_scan(), "june": simulate(seed=1), "july": simulate(beam=SOFTER, seed=2)}.items():
        save_scan(scan, folder / name)
    return folder


@pytest.fixture
def may(originals, tmp_path, monkeypatch):
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    loaded = load_scan(tmp_path / "may")
    recipe = Recipe.of(loaded).with_texts("settings", quantity="mass-density", epochs="8")
    save_session(Document(recipe=recipe, rois=ROIS), tmp_path / "qa.ctstudio")
    return loaded


def test_a_folder_takes_one_batch_at_a_time(may, monkeypatch, capsys):
    words, start, second = ("may", "--method", "fbp", "-o", "out"), runner.Runner._start, []
    monkeypatch.setattr(runner.Runner, "_start", lambda *given: second.append(batch(*words)) or start(*given))
    assert (batch(*words), second, batch(*words)) == (0, [2], 0)
    assert "out: is in use by a batch that is still running" in capsys.readouterr().err


def test_a_sessions_settings_and_regions_apply_to_each_scan_and_a_bad_one_stops_nothing(may, capsys):
    shutil.copytree("june", "broken")
    load_scan(Path("broken")).scan.files[1].write_bytes(b"cut")
    assert batch("qa.ctstudio", "broken", "ju*", "absent", "-o", "out", "--report", "json") == 2
    rows = summary()
    assert {name: row["Status"] for name, row in rows.items()} == {
        "broken": "failed",
        "july": "done",
        "june": "done",
        "absent": "failed",
    }
    assert "broken" in rows["broken"]["Problem"] and "2 of 4 done; 2 failed" in capsys.readouterr().out
    for name in ("june", "july"):  # the second is right only with its own spectrum
        alone = ctstudio.reconstruct(ctstudio.open_scan(name), ctstudio.Polyquant(quantity="mass-density", epochs=8))
        assert np.array_equal(ctstudio.open_volume(f"out/{rows[name]['Volume']}").values, alone.values)
        assert float(rows[name]["Regions: bone"]) == pytest.approx(BONE.density_g_cm3, abs=0.03)
        assert rows[name]["Verdict"] == "pass" and os.path.exists(f"out/reports/{name}.json")


def test_it_goes_on_after_an_interruption_and_repeats_only_what_has_changed(may, monkeypatch, capsys):
    words, read = ("may", "june", "july", "--method", "fbp", "--format", "dicom", "-o", "out"), []

    def load(path):
        read.append(path.name)
        if read == ["may", "june"]:
            raise KeyboardInterrupt
        return load_scan(path)

    monkeypatch.setattr(runner, "load_scan", load)
    assert batch(*words) == 130
    assert [row["Status"] for row in summary().values()] == ["done", "unfinished", "waiting"]
    assert batch(*words) == 0
    assert read[2:] == ["july", "june"]  # what it stopped on may be what stopped it
    os.utime(may.scan.files[-1], (0, 0))
    shutil.rmtree("out/volumes/july")
    shutil.rmtree("june")
    assert batch(*words) == 0
    assert read[4:] == ["may", "july"]
    assert batch(*words, "--cutoff", 0.5) == 2
    assert "differs from this one in: --cutoff (it has no such flag)" in capsys.readouterr().err
    assert len(read) == 6


def test_one_table_never_mixes_two_versions_of_a_file(may, monkeypatch, capsys):
    def table(density):
        Path("m.csv").write_text(f"name,density_g_cm3,formula\nBody,{density},H2O\n")

    words = "--method", "fbp", "--materials", "m.csv", "-o", "out"
    table(1.0)
    assert batch("may", *words) == 0
    table(1.1)
    assert batch("june", *words) == 2 and list(summary()) == ["may"]
    assert "m.csv: has changed since this batch began" in capsys.readouterr().err
    table(1.0)
    monkeypatch.setattr(runner, "load_scan", lambda path: table(1.1) or load_scan(path))
    assert batch("june", "july", *words) == 2
    assert [row["Status"] for row in summary().values()] == ["done", "failed", "failed"]


@pytest.mark.parametrize("name", ["auto", "catphan504"])
def test_one_table_never_mixes_the_users_phantom_with_another(tmp_path, name):
    def begin():
        with Ledger(tmp_path / "out", Protocol(checks=Checks(phantom=name)), [{}]).begun([]):
            pass

    def require_refusal():
        with pytest.raises(ctstudio.InputError, match=r"phantoms.*has changed since this batch began"):
            begin()

    begin()
    phantom, path = named_phantom("catphan504"), make_own_phantoms_folder() / "catphan504.toml"
    begin()
    keep_phantom(phantom, path)
    require_refusal()
    shutil.rmtree(tmp_path / "out")
    begin()
    begin()
    keep_phantom(replace(phantom, name="Ours"), path)
    require_refusal()
    path.unlink()
    require_refusal()


def test_a_scan_that_has_become_unreadable_keeps_its_volume(may):
    words = "may", "--method", "fbp", "-o", "out"
    assert batch(*words) == 0
    may.scan.files[1].write_bytes(b"cut")
    assert batch(*words) == 2 and "not from this run" in summary()["may"]["Problem"]
    assert ctstudio.open_volume("out/volumes/may.nii.gz").grid == SLICE


def test_a_batch_goes_on_after_it_has_moved_with_its_scans(may, capsys):
    os.mkdir("old")
    os.rename("june", "old/june")
    assert batch("old/june", "may", "--method", "fbp", "-o", "old/out") == 0
    os.rename("old", "new")
    for _ in range(2):
        capsys.readouterr()
        assert batch("new/june", "may", "--method", "fbp", "-o", "new/out") == 0
        assert "2 runs, of which 2 are done" in capsys.readouterr().out


def test_sweeps_combine_and_can_be_extended(may):
    np.save("truth.npy", BODY.truth(SLICE, "mass-density").values)
    words = "qa.ctstudio", "--truth", "truth.npy", "--report", "csv", "-o", "out", "--sweep", "view-step", 1, 2
    assert batch(*words, "--sweep", "smoothing", 0) == 0
    first = summary()
    assert batch(*words, "--sweep", "smoothing", 0, 2.5) == 0
    rows = summary()
    assert len(rows) == 4 and first.items() <= rows.items()
    rough, smooth, sparse = (rows[f"qa-view-step-{step}-smoothing-{text}"] for step, text in ("10", ("1", "2_5"), "20"))
    assert float(smooth["SD: bone"]) < float(rough["SD: bone"]) and float(rough["RMSE"]) < float(sparse["RMSE"])
    assert float(smooth["RMSE"]) == pytest.approx(rmse(ctstudio.open_volume(f"out/{smooth['Volume']}")), rel=1e-4)


def test_a_qa_that_fails_or_cannot_be_done_keeps_the_volume(may):
    words = "qa.ctstudio", "--method", "fbp", "--report", "json"
    assert batch(*words, "--materials", "Water", "-o", "wrong") == 1
    assert summary("wrong")["qa"]["Verdict"] == "fail"
    assert batch(*words, "--phantom", "catphan504", "-o", "out") == 2
    row = summary()["qa"]
    assert row["Status"] == "not measured" and "not found" in row["Problem"]
    assert ctstudio.open_volume(f"out/{row['Volume']}").grid == SLICE


def test_the_sessions_phantom_is_found_anew_with_its_typed_values_and_baseline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loaded, phantom = load_demo("pelvis"), named_phantom("demo-pelvis")
    save_scan(loaded.scan, tmp_path / "scan")
    roi = phantom.inserts[0].roi
    phantom = phantom.with_roi(0, replace(roi, name="ours", reference=Reference(values={"electron-density": 7.0})))
    elsewhere = PlacedPhantom(phantom=phantom, placement=Placement(centre_mm=(0.0, 90.0, 90.0)))
    seen = Imported(name="earlier", volume=BODY.truth(SLICE, "electron-density"))
    readings = (Reading(test="Inserts", name="ours", value=5.0),)
    baseline = Past(file="b.json", phantom=phantom.name, label=seen.volume.label, when="2026-01-05", readings=readings)
    qa = Qa(setups={seen.key: elsewhere}, baseline=baseline)
    recipe = replace(Recipe.of(loaded), method="fbp")
    save_session(Document(recipe=recipe, imports=(seen,), qa=qa), tmp_path / "qa.ctstudio")
    assert batch("qa.ctstudio", "scan", "--report", "csv", "-o", "out") == 1
    assert float(summary()["scan"]["Inserts: ours"]) == pytest.approx(roi.reference.value_in(seen.volume), rel=0.15)
    report = (tmp_path / "out/reports/scan.csv").read_text("utf-8")
    assert "Found unaided" in report and "Change from the baseline,Inserts: ours" in report


def test_scans_go_in_pairs_for_two_energies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    low, high = saved_pair(tmp_path)
    words = "--method", "projection-decomposition", "-o", "out"
    assert batch(low, high, low, *words) == 2
    assert batch(low, high, *words) == 0
    both = ctstudio.reconstruct(tuple(map(ctstudio.open_scan, (low, high))), ctstudio.ProjectionDecomposition())
    assert worst_dual_error(both) < 0.02
    assert np.array_equal(ctstudio.open_volume("out/volumes/low-é.nii.gz").values, both.values)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("may --sweep smothing 1 2", "did you mean 'smoothing'"),
        ("may --sweep smoothing=1,2", "put spaces"),
        ("may --sweep smoothing", "with its values"),
        ("may --sweep epochs 2 many", "'many'"),
        ("may --sweep epochs 2 --epochs 3", "swept too"),
        ("may --sweep method fbp dira", "cannot mix"),
        ("may qa.ctstudio", "before the scans"),
        ("qa.ctstudio --method dira", "two are needed"),
        ("may --phantom catfan", "catfan"),
        ("may --materials nothing-known", "nothing-known"),
        ("may --baseline b.json", "needs a phantom"),
        ("may --cluster server", "not a scheduler's address"),
        ("may -o june", "holds no batch"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(may, capsys, words, message):
    assert batch("-o", "out", *words.split()) == 2
    assert message in capsys.readouterr().err
    assert not os.path.exists("out") and not os.path.exists("june/batch.json")


def other(loaded, **changes):
    source = replace(loaded.source, checks=tuple(-one for one in loaded.source.checks))
    return LoadedScan(source, replace(loaded.scan, **changes))


def test_typed_values_reach_only_scans_that_state_what_the_sessions_did(may):
    recipe = Recipe.of(may).with_texts("geometry", column_offset_mm="3").with_texts("grid", voxel_mm="4 4 3")
    recipe = recipe.with_texts("reduction", dropped_views="5", column_binning="2")
    recipe = recipe.with_active(
        beam=recipe.beam.with_fields(kvp="118"),
        corrections=Corrections(alignment=Alignment(offset_mm=1.0, stated_offset_mm=3.0)),
    )
    moved = transferred(recipe, may.scan, other(may))
    assert moved.changes_from(recipe) == ["scan", "pixels or views used"]
    assert moved.reduction == {"column_binning": "2"}
    assert not transferred(recipe, may.scan, may).changes_from(recipe)
    for own, loaded, message in [
        (may.scan, other(may, beam=SOFTER), "stated as: 100 kVp.*session uses: 118 kVp"),
        (may.scan, other(may, geometry=geometry(column_offset_mm=9.0)), "column offset is 9; the session sets 3"),
        (None, other(may), "own scan is missing"),
    ]:
        with pytest.raises(ctstudio.InputError, match=message):
            transferred(recipe, own, loaded)
    plain = Recipe.of(may)
    assert transferred(plain, None, other(may)).beam == BeamDraft.of(BEAM)
    with pytest.raises(ctstudio.InputError, match="stated as: unknown"):
        transferred(plain, may.scan, other(may, beam=None))


def test_a_new_unit_keeps_a_bound_that_is_given_with_it(may):
    (changes,) = combinations([["upper-bound", "3"], ["quantity", "mass-density"], ["materials", "plastics"]])
    assert changed(Recipe.of(may), changes).make_settings() == ctstudio.Polyquant(
        quantity="mass-density", upper_bound=3, materials="plastics"
    )


def test_scans_of_one_name_get_names_of_their_own(tmp_path):
    ledger = Ledger(tmp_path / "out", Protocol())
    paths = "a/Day/scan.toml", "b/day", "c/b/day", "a/Day/scan.toml"
    assert [ledger.entry_for([tmp_path / path], {}, "").name for path in paths] == ["Day", "b-day", "b-day-2", "Day"]


def test_a_batch_of_format_1_goes_on(tmp_path, capsys):
    shutil.copytree(SAMPLES / "batch-format-1", tmp_path / "out")
    words = SAMPLES / "session-format-1.ctstudio", "--method", "fbp", "--format", "npy", "--report", "json"
    assert batch(*words, tmp_path / "absent", "-o", tmp_path / "out") == 2
    rows = summary(tmp_path / "out")
    assert list(rows) == ["may", "absent"] and rows["may"]["Verdict"] == "fail"


def test_a_chosen_position_does_not_overrule_a_scan_that_states_another(scan_file):
    own = load_scan(scan_file)
    recipe = Recipe.of(own).with_position("FFS")
    other = replace(own, source=replace(own.source, checks=(1.0,)))
    assert transferred(recipe, own.scan, other).scan(other.scan).patient_position == "FFS"
    with pytest.raises(ctstudio.InputError, match=r"patient_position: is head first, prone \(HFP\); the session sets"):
        transferred(recipe, own.scan, replace(other, scan=own.scan.with_position("HFP")))


def test_a_batch_of_format_2_goes_on_only_with_its_own_calibrations(tmp_path, capsys):
    shutil.copytree(SAMPLES / "batch-format-2", tmp_path / "out")
    scans = [tmp_path / f"june-{number}" for number in (1, 2, 3)]
    words = (
        SAMPLES / "session-format-2.ctstudio",
        *scans,
        "--scans-per-run",
        "3",
        "--format",
        "npy",
        "-o",
        tmp_path / "out",
    )
    assert batch(*words, "--calibration-of", "3", SAMPLES / "calibration-format-1.toml") == 2
    assert "differs from this one in: calibrations" in capsys.readouterr().err
    assert batch(*words, "--calibration-of", "2", SAMPLES / "calibration-format-1.toml") == 2
    assert list(summary(tmp_path / "out")) == ["may-1", "june-1"]
