"""Names of files that are not UTF-8, as an old Windows zip leaves them on Linux."""

import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import ctstudio as ct
from ctstudio.app.document import Document
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.storage.preferences import Preferences
from ctstudio.app.storage.session_file import load_session, save_session
from ctstudio.io.results_file import keep_results, read_series
from ctstudio.io.scans.description import describe_scan
from tests.commands import run
from tests.kept_results import FILING, monthly
from tests.trusted import trusted_volume

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
NAME = os.fsdecode(b"caf\xe9") if sys.platform == "linux" else ""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    (tmp_path / NAME).mkdir()
    monkeypatch.chdir(tmp_path / NAME)
    Path(f"{NAME}.csv").write_text("name,x_mm,y_mm,diameter_mm\nA,0,0,20\n")


def test_reports_and_exports_show_a_question_mark(capsys):
    ct.save_volume(
        ct.Volume(values=(own := trusted_volume()).values, grid=own.grid, quantity=own.quantity), f"{NAME}.nii"
    )
    assert run("qa", f"{NAME}.nii", "--regions", f"{NAME}.csv", "-o", f"{NAME}.json", "-o", "q.csv") == 0
    assert "caf?" in json.dumps(json.loads(Path(f"{NAME}.json").read_bytes())) and b"caf?" in Path("q.csv").read_bytes()
    assert run("export", f"{NAME}.nii", "-o", NAME) == run("provenance", f"{NAME}.json", "--json") == 0
    assert ct.open_volume(NAME).name == "caf?"
    ct.save_volume(replace(own, assumed_materials=NAME), "v.tif")
    assert ct.open_volume("v.tif").assumed_materials == "caf?"
    keep_results(database := Path(f"{NAME}.sqlite"), [monthly(1, source=NAME)])
    assert read_series(database, FILING).results[0].source == "caf?"


def test_a_session_a_scan_file_and_the_preferences_find_the_file_again(scan_file):
    shutil.copytree(scan_file.parent, NAME)
    save_session(Document(recipe=Recipe.of(load_scan(Path(NAME)))), Path("work.ctstudio"))
    opened = load_session(Path("work.ctstudio"))
    assert opened.scans and not (opened.scan_error or opened.has_scan_changed)
    (preferences := Preferences()).remember(Path(NAME))
    preferences.save()
    assert Preferences.load().recent == [os.path.abspath(NAME)]
    Path(NAME, "projections.npy").rename(Path(NAME, f"{NAME}.npy"))
    description = describe_scan(Path(NAME, "scan.toml"))
    description.own["data"]["projections"] = f"{NAME}.npy"
    description.save()
    assert ct.open_scan(NAME).signal.shape == opened.scans[0].scan.signal.shape


def test_a_batch_knows_its_runs_again(scan_file, capsys):
    shutil.copytree(scan_file.parent, NAME)
    words = "batch", NAME, "--method", "fbp", "--as-stated", "--regions", f"{NAME}.csv", "--report", "json", "-o", "out"
    assert run(*words) == run(*words) == 0
    assert "1 run, of which 1 are done" in capsys.readouterr().out
