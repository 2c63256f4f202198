"""Three or more scans of one object, in commands, sessions, batches and copied scripts."""

import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ctstudio
from ctstudio.app.document import Document
from ctstudio.app.editing.beam_draft import check_voltage
from ctstudio.app.editing.recipe import Recipe, ScanInputs
from ctstudio.app.editing.source import load_demo, load_scan
from ctstudio.app.presenters import scripts
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.io.volume_file import read_volume
from tests.bins import WITH_IODINE, saved_bins, worst_iodine_error_mg_ml
from tests.commands import run
from tests.scans import SAMPLES

CALIBRATION = SAMPLES / "calibration-format-1.toml"


@pytest.fixture
def paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return saved_bins(tmp_path)


@pytest.fixture
def recipe(paths):
    recipe = Recipe.of(load_scan(paths[0]))
    for path in paths[1:3]:
        recipe = recipe.with_channel(ScanInputs.of(load_scan(path)))
    return recipe.with_texts("settings", basis=WITH_IODINE, epochs="2")


def test_four_bins_give_an_image_of_iodine_that_keeps_its_provenance(paths):
    rod = 'name = "Rod", x_mm = 0, y_mm = 36, diameter_mm = 12'  # of 15 mg/mL
    Path("regions.toml").write_text(f"format = 1\nregions = [{{ {rod} }}]")
    outputs = "-o", "density.nrrd", "--images", "all", "--regions", "regions.toml", "--report", "energy.json"
    assert run("reconstruct", *paths, "--basis", WITH_IODINE, *outputs) == 0
    iodine = ctstudio.open_volume("all/basis-image-i.nrrd")
    assert worst_iodine_error_mg_ml(iodine) < 1
    assert (iodine.provenance.method, len(iodine.provenance.inputs)) == ("one-step", 4)


def test_a_command_a_script_a_session_and_a_batch_give_one_volume(recipe, paths):
    save_session(Document(recipe=recipe.activated(2)), paths[0].with_name("work.ctstudio"))
    assert run(*shlex.split(scripts.as_command(recipe, None))[1:]) == 0
    expected = read_volume(Path(scripts.OUTPUT)).values
    session = ctstudio.open_session("work.ctstudio")
    assert [scan.beam.bin_kev for scan in session.scans] == [
        ctstudio.open_scan(path).beam.bin_kev for path in paths[:3]
    ]
    assert session.scan.name == session.scans[2].name
    for path in (None, paths[0].with_name("work.ctstudio")):
        with pytest.warns(ctstudio.AccuracyWarning):
            exec(scripts.as_python(recipe, path), made := {})
        assert np.array_equal(made["volume"].values, expected)
    assert run("batch", "work.ctstudio", *paths[:3], "-o", "by-session") == 0
    assert run("batch", *paths[:3], "--scans-per-run", 3, "--basis", WITH_IODINE, "--epochs", 2, "-o", "by-flags") == 0
    for folder in ("by-session", "by-flags"):
        volume = read_volume(Path(f"{folder}/volumes/bin-1.nii.gz"))
        assert np.array_equal(volume.values, expected) and len(volume.provenance.inputs) == 3


def test_what_does_not_suit_the_number_of_scans_is_refused(recipe, paths, capsys):
    save_session(Document(recipe=recipe), paths[0].with_name("work.ctstudio"))
    for words, message in (
        (("reconstruct", *paths, "--method", "dira"), "dira"),
        (("reconstruct", *paths, paths[1]), "is given twice"),
        (("reconstruct", *paths * 3), "up to 8 scans"),
        (("reconstruct", *paths, "--calibration", CALIBRATION), "which of the 4 scans"),
        (("reconstruct", *paths, "--calibration-of", 5, CALIBRATION), "names scan 5"),
        (("reconstruct", *paths, "--calibration-of", "x", CALIBRATION), "--calibration-of"),
        (("batch", "work.ctstudio", *paths), "give 3 scans for each run"),
        (("batch", "work.ctstudio", "--method", "dira"), "dira cannot take 3 scans"),
        (("batch", "work.ctstudio", *paths, "--scans-per-run", 4), "holds 3 scans, and 4 are needed"),
        (("batch", *paths, "--scans-per-run", 4, "--method", "fbp"), "needs a method for several scans"),
    ):
        assert run(*words, "-o", "out.npy") == 2
        assert message in capsys.readouterr().err


def test_adding_and_removing_scans_keeps_the_method_only_while_it_suits(recipe):
    assert recipe.method_type is ctstudio.OneStep and "dira" not in recipe.offered_methods()
    pair = replace(recipe.activated(2).without_channel(0), method="dira")
    assert pair.source == recipe.sources[2] and {"fbp", "dira", "one-step"} <= set(pair.offered_methods())
    assert pair.with_channel(recipe.channels[0]).method == pair.without_channel(1).method == ""
    assert "one-step" not in pair.without_channel(1).offered_methods()
    assert replace(recipe, method="one-step").without_channel(2).changes_from(recipe) == ["number of scans"]
    edited = recipe.activated(2).with_texts("reduction", view_step="2")
    assert edited.changes_from(recipe) == ["third scan's pixels or views used"]
    with pytest.raises(ctstudio.InputError, match="is open already"):
        recipe.with_channel(recipe.channels[1])


def test_another_bin_than_the_scan_states_gets_a_warning(recipe):
    own = recipe.beam.beam()
    assert not check_voltage(own, own)
    assert "energy bin" in check_voltage(own, recipe.beam.with_fields(bin_kev="").beam())[0]


def test_a_session_of_the_four_bin_demo_finds_each_scan_again(tmp_path):
    recipe = Recipe.of(load_demo("bins"))
    save_session(Document(recipe=recipe), tmp_path / "demo.ctstudio")
    opened = load_session(tmp_path / "demo.ctstudio")
    assert [one.source for one in opened.scans] == recipe.sources and len(set(recipe.sources)) == 4
