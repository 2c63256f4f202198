"""Work that was stored before the options `scatter` and `as_stated` runs as it did, and new work has the defaults.

The samples of a cone beam were written by release 0.1.0. Their scan states no scatter, so 'auto' would compute it.
"""

import shutil
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import ctstudio
from ctstudio.app.editing.source import load_scan
from ctstudio.app.presenters.scripts import as_command, as_python
from ctstudio.app.session import Session
from ctstudio.app.storage.recovery import orphans
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.recon.methods import METHODS
from ctstudio.recon.preparation import SCATTER_STAGE
from tests.commands import run
from tests.scans import SAMPLES

SCAN, SESSION = SAMPLES / "scan-format-1-cone", SAMPLES / "session-format-1-cone.ctstudio"


def scatter_choices(document):
    recipes = (document.recipe, *(one.record.recipe for one in document.results))
    return [(recipe.settings.get("scatter"), recipe.is_on("as_stated")) for recipe in recipes]


def assert_is_the_released_volume(path):
    settings = ctstudio.open_provenance(path).settings
    assert (settings["scatter"], settings["as_stated"]) == ("stated", True)
    assert np.load(path) == pytest.approx(load_session(SESSION).document.runs[0].volume.values, abs=1e-4)


@pytest.mark.parametrize("name", ["1", "1-dual", "1-cone", "2"])
def test_an_old_session_and_its_recovery_copy_keep_the_stated_scatter(name, home, tmp_path):
    sample = SAMPLES / f"session-format-{name}.ctstudio"
    with zipfile.ZipFile(sample) as archive:
        archive.extractall(home / "1-gone-0")
    shutil.copy(SAMPLES / f"recovery-label-format-{name[0]}.json", home / "1-gone-0" / "label.json")
    opened = load_session(sample).document
    save_session(opened, tmp_path / "again.ctstudio")
    for document in (opened, orphans(home)[0].load().document, load_session(tmp_path / "again.ctstudio").document):
        assert scatter_choices(document) == [("stated", True)] * (1 + len(opened.results))


def test_a_new_session_opens_with_the_default(tmp_path):
    session = Session()
    session.start(load_scan(SCAN))
    save_session(session.document, tmp_path / "new.ctstudio")
    saved = ctstudio.open_session(tmp_path / "new.ctstudio")
    assert (saved.settings.scatter, saved.settings.as_stated) == ("auto", False)
    stages = (step.stage for step in ctstudio.reconstruction_steps(saved.scan, ctstudio.Fbp(scatter="auto")))
    assert SCATTER_STAGE in stages


def test_an_old_cone_beam_runs_again_without_transport(tmp_path):
    saved = ctstudio.open_session(SESSION)
    assert SCATTER_STAGE not in [step.stage for step in ctstudio.reconstruction_steps(saved.scan, saved.settings)]
    assert run("reconstruct", SESSION, "-o", tmp_path / "again.npy") == 0
    assert_is_the_released_volume(tmp_path / "again.npy")


def test_other_methods_and_scripts_of_an_old_session_keep_the_stated_scatter(tmp_path):
    document = load_session(SESSION).document
    assert not document.changes_since(document.runs[0])
    assert {replace(document.recipe, method=name).make_settings().scatter for name in METHODS} == {"stated"}
    assert as_command(document.recipe, None).endswith("--scatter stated --as-stated")
    assert "Fbp(scatter='stated', as_stated=True)" in as_python(document.recipe, None)
    assert run("reconstruct", SESSION, "--method", "pwls", "--epochs", "1", "-o", tmp_path / "other.npy") == 0
    assert ctstudio.open_provenance(tmp_path / "other.npy").settings["scatter"] == "stated"


def test_an_old_batch_without_a_session_goes_on_as_it_began(tmp_path, capsys):
    shutil.copytree(SAMPLES / "batch-format-1-cone", tmp_path / "out")
    words = "--method", "fbp", "--format", "npy", "-o", tmp_path / "out"
    # The first start rewrites the index in the present format, and the later ones read that.
    for name, more in {"june": (), "july": (), "august": ("--scatter", "stated"), "september": ()}.items():
        shutil.copytree(SCAN, tmp_path / name)
        assert run("batch", tmp_path / name, *words, *more) == 0
        assert_is_the_released_volume(tmp_path / "out" / "volumes" / f"{name}.npy")
    assert run("batch", SCAN, *words, "--scatter", "auto") == 2
    assert "differs from this one in: --scatter (it has stated)" in capsys.readouterr().err
    assert run("batch", SCAN, *words, "--no-as-stated") == 2
    assert "differs from this one in: --as-stated (it has true)" in capsys.readouterr().err


def test_a_batch_of_format_3_goes_on_with_the_default_and_its_own_grid(tmp_path, capsys):
    shutil.copytree(SAMPLES / "batch-format-3", tmp_path / "out")
    words = "batch", tmp_path / "absent", "--method", "fbp", "--format", "npy", "-o", tmp_path / "out", "--calibration"
    calibration = SAMPLES / "calibration-format-1-grid.toml"
    run(*words, calibration)
    assert "[1/1] absent" in capsys.readouterr().out
    (other := tmp_path / calibration.name).write_text(calibration.read_text().replace("ratio = 12", "ratio = 8"))
    assert run(*words, other, "--scatter", "stated") == 2
    assert "in: --scatter (it has no such flag), calibrations" in capsys.readouterr().err
