"""Stored sessions and preferences: old ones open, broken ones are named, and scans are found again."""

import json
import shutil
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctstudio
from ctstudio import InputError
from ctstudio.app.editing.source import load_scan
from ctstudio.app.session import Session
from ctstudio.app.storage.preferences import Preferences
from ctstudio.app.storage.recovery import orphans
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.cli.main import main
from ctstudio.io.scan_file import save_scan
from tests.scans import SAMPLES, quietly, simulate

SAMPLE = SAMPLES / "session-format-1.ctstudio"


@pytest.fixture
def saved(scan_file, tmp_path):
    session = Session()
    session.start(load_scan(scan_file))
    recipe = session.recipe.with_texts("settings", quantity="mass-density", knees="0.4, 1.05", epochs="2")
    session.edit("Edit", recipe=recipe.with_texts("reduction", column_binning="2"))
    save_session(session.document, tmp_path / "work.ctstudio")
    return tmp_path / "work.ctstudio"


def rewritten(path, change):
    with zipfile.ZipFile(SAMPLE) as old, zipfile.ZipFile(path, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        members["session.json"] = json.loads(members["session.json"])
        change(members)
        for name, content in members.items():
            new.writestr(name, content if isinstance(content, bytes) else json.dumps(content))
    return path


def test_format_1_opens_whole(tmp_path):
    opened = load_session(SAMPLE)
    document, (truth, run) = opened.document, opened.document.results
    assert opened.scans[0].source.path == str((SAMPLES / "scan-format-1" / "scan.toml").resolve())
    assert not opened.has_scan_changed
    assert document.recipe.geometry == {"column_offset_mm": "0,5"}
    assert document.recipe.make_settings() == ctstudio.Polyquant(
        materials=(ctstudio.Material.from_formula("H2O", 0.92, "Ice"),),
        quantity="hu",
        energy_kev=60,
        knees="none",
        scatter="stated",
        as_stated=True,
    )
    assert document.recipe.materials[1].problems
    assert document.recipe.beam.beam().calibration.material == "PMMA"
    assert (run.name, run.volume.label, run.volume.warnings) == (
        "Polyquant 1",
        "CT number at 60 keV (HU)",
        ("Doubtful.",),
    )
    assert np.array_equal(run.volume.values, np.arange(24).reshape(2, 3, 4))
    assert [(epoch.nll, epoch.rmse) for epoch in run.record.epochs] == [(9.0, 2.0), (7.0, None)]
    assert document.truth_of(run) is truth
    assert run.record.errors == {truth.key: 1.0}
    assert document.changes_since(run) == ["smoothing"]
    assert [(roi.name, roi.shape, roi.plane) for roi in document.rois] == [("Liver", "rectangle", "Coronal")]
    assert document.profile.length_mm == 5
    save_session(document, tmp_path / "again.ctstudio")
    again = load_session(tmp_path / "again.ctstudio").document
    assert (again.recipe, again.rois, again.profile) == (document.recipe, document.rois, document.profile)
    assert [result.record for result in again.results] == [truth.record, run.record]


def test_format_1_with_two_scans_opens_whole(tmp_path):
    opened = load_session(SAMPLES / "session-format-1-dual.ctstudio")
    save_session(opened.document, tmp_path / "again.ctstudio")
    for one in (opened, load_session(tmp_path / "again.ctstudio")):
        recipe, (run,), (decomposed,) = one.document.recipe, one.document.results, one.document.imports
        assert len(one.scans) == 2 and not one.has_scan_changed
        assert recipe.active == 1 and [one.geometry for one in recipe.channels] == [{}, {"start_z_mm": "2"}]
        assert recipe.make_settings() == ctstudio.OneStep(
            basis="Water + Al", classes="All: Lipid + Water", scatter="stated", as_stated=True
        )
        assert run.record.epochs[0].biases == {"Liver": 0.5}
        for volume in (run.volume, decomposed.volume):
            assert volume.lacks_data.sum() == 12
            assert volume.converted("hu", 50).values.ravel() == pytest.approx(100 * np.arange(24), abs=0.01)
            assert list(volume.basis_images()) == ["Water", "Al"]


def test_a_recovery_copy_of_format_1_opens(home):
    with zipfile.ZipFile(SAMPLE) as archive:
        archive.extractall(home / "1-gone-0")
    shutil.copy(SAMPLES / "recovery-label-format-1.json", home / "1-gone-0" / "label.json")
    (orphan,) = orphans(home)
    assert (orphan.label.title, orphan.label.path, orphan.label.unfinished_runs) == ("work", "/data/work.ctstudio", 2)
    assert [result.record for result in orphan.load().document.results] == [
        result.record for result in load_session(SAMPLE).document.results
    ]


def test_preferences_of_format_1_open_and_broken_ones_are_ignored(home):
    shutil.copy(SAMPLES / "preferences-format-1.json", home / "preferences.json")
    assert Preferences.load() == Preferences(1, "light", ["/data/work.ctstudio"], b"Qt", {"view": [700, 400]}, 1.5)
    (home / "preferences.json").write_text('{"format": 1, "recent": 7}')
    assert Preferences.load() == Preferences()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda members: members["session.json"].update(format=4, novelty=1), "needs a newer CT Studio"),
        (lambda members: members["session.json"]["rois"][0].update(shape="blob"), "'blob' is not one of"),
        (lambda members: members["session.json"]["results"][0]["grid"].update(shape=[9, 9, 9]), "has shape"),
        (lambda members: members["session.json"]["results"][0]["record"].update(key="../x"), "not a result's key"),
        (lambda members: members.pop(list(members)[-1]), "is damaged"),
        (lambda members: members.update({list(members)[-1]: b"\x80\x04N."}), "is damaged"),
    ],
)
def test_a_broken_session_gets_one_message(tmp_path, change, message):
    with pytest.raises(InputError, match=f"broken.ctstudio.*{message}"):
        load_session(rewritten(tmp_path / "broken.ctstudio", change))


@given(st.data())
def test_a_mutated_session_opens_or_is_refused(tmp_path, data):
    def change(members):
        part = members["session.json"]
        while True:
            key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
            if not (isinstance(part[key], dict | list) and part[key] and data.draw(st.integers(0, 4))):
                part[key] = data.draw(st.sampled_from([None, -1, 1e300, "x", [], {}, [1, 2], True]))
                return
            part = part[key]

    try:
        document = load_session(rewritten(tmp_path / "mutated.ctstudio", change)).document
    except InputError as error:
        assert error.file.endswith("mutated.ctstudio")
    else:
        assert all(result.volume.values.shape == result.volume.grid.shape for result in document.results)


def test_the_scan_is_found_when_it_moves_with_the_session_or_into_its_folder(saved, scan_file, tmp_path):
    (tmp_path / "together").mkdir()
    shutil.copy(saved, tmp_path / "together")
    shutil.move(scan_file.parent, tmp_path / "together")
    assert ctstudio.open_session(tmp_path / "together" / saved.name).scan.signal.shape == (120, 1, 56)
    with pytest.raises(InputError, match="locate it in the window"):
        _ = ctstudio.open_session(saved).scan
    shutil.copytree(tmp_path / "together" / scan_file.parent.name, tmp_path, dirs_exist_ok=True)
    assert ctstudio.open_session(saved).scan.files[1] == tmp_path / "scan.toml"


@pytest.mark.parametrize("what", ["another exposure", "an edited geometry"])
def test_a_scan_that_has_changed_is_not_taken_for_the_same(saved, scan_file, what):
    if what == "another exposure":
        shutil.rmtree(scan_file.parent)
        save_scan(simulate(seed=1), scan_file.parent)
    else:
        scan_file.write_text(scan_file.read_text().replace("= 900.0", "= 910.0"))
    assert load_session(saved).has_scan_changed
    with pytest.raises(InputError, match="not those that this session was saved with"):
        _ = ctstudio.open_session(saved).scan


def test_the_command_line_takes_a_sessions_settings_under_its_own_flags(saved, tmp_path, capsys):
    assert main(["reconstruct", str(saved), "--epochs", "3", "-o", str(tmp_path / "v.npy")]) == 0
    expected = ctstudio.Polyquant(quantity="mass-density", knees=(0.4, 1.05), epochs=3)
    assert np.array_equal(np.load(tmp_path / "v.npy"), quietly(ctstudio.open_session(saved).scan, expected).values)
    assert main(["reconstruct", str(saved), "--method", "fbp", "--quantity", "hu", "-o", str(tmp_path / "v.npy")]) == 0
    assert "knees at 0.07" in capsys.readouterr().out
