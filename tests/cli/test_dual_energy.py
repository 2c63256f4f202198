import json

import numpy as np
import pytest

import ctstudio
from ctstudio.app.editing.recipe import ScanInputs
from ctstudio.app.editing.source import load_scan
from ctstudio.app.session import Session
from ctstudio.app.storage.session_file import save_session
from tests.commands import run
from tests.pairs import fan_pair, saved_pair
from tests.scans import BODY, BONE, SLICE, mean_near, quietly, worst_error

REGIONS = """format = 1
regions = [
    { name = "Bone", x_mm = 48, y_mm = -15, diameter_mm = 20, material = "Mineral bone" },
    { name = "Far", x_mm = 900, y_mm = 0, diameter_mm = 20 },
]
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return saved_pair(tmp_path)


def test_two_scans_give_a_volume_every_image_and_a_report(here, tmp_path, capsys):
    (tmp_path / "r.toml").write_text(REGIONS)
    assert run("reconstruct", *here, "-o", "v", "--images", "all", "--report", "r.json", "--regions", "r.toml") == 0
    assert "Far holds under two voxels" in capsys.readouterr().err
    expected = quietly(fan_pair())
    assert ctstudio.open_volume("v").values == pytest.approx(expected.values, abs=1e-3)
    for name, image in (
        ("stopping-power", expected.converted("stopping-power")),
        ("monoenergetic-70-kev", expected.converted("hu")),
        ("mass-fraction-protein", expected.mass_fractions()["Protein"]),
    ):
        found = ctstudio.open_volume(f"all/{name}")
        assert found.label == image.label
        assert mean_near(found, 5, 0) == pytest.approx(mean_near(image, 5, 0), rel=0.02)
    bone = json.loads((tmp_path / "r.json").read_text())["tests"][0]["tables"][0]["rows"][0]
    assert bone[1:4] == pytest.approx([BONE.quantity("hu", kev) for kev in (40, 70, 140)], rel=0.01)


def test_two_dicom_series_need_their_energies(here, capsys):
    for kev in (55, 85):
        ctstudio.save_volume(BODY.truth(SLICE, "hu", kev), f"at{kev}")
    assert run("reconstruct", "at55", "at85", "-o", "v.nrrd") == 2
    assert "55 and 85 keV hold only if" in capsys.readouterr().err
    assert run("reconstruct", "at55", "at85", "-o", "v.nrrd", "--effective-energies", "55, 85", "--cutoff", 1) == 0
    assert capsys.readouterr().err == "Warning: --cutoff has no effect on volumes.\n"
    assert worst_error(ctstudio.open_volume("v.nrrd")) < 0.003
    np.save("bare.npy", np.zeros(SLICE.shape))
    for other, words in ((here[0], "two scans or two volumes"), ("typo", "typo: does not"), ("bare.npy", "importing")):
        assert run("reconstruct", "at55", other, "-o", "w.nrrd") == 2
        assert words in capsys.readouterr().err


def test_a_session_of_two_scans_serves_both_kinds_of_method(here, tmp_path, capsys):
    session, (low, high) = Session(), (load_scan(folder / "scan.toml") for folder in here)
    session.start(low)
    session.keep_scan(high)
    session.edit("Add", recipe=session.recipe.with_channel(ScanInputs.of(high)))
    save_session(session.document, tmp_path / "s.ctstudio")
    assert run("compare", "s.ctstudio", "--methods", "projection-decomposition,dira") == 0
    assert "DIRA" in capsys.readouterr().out
    assert run("compare", "s.ctstudio", "--methods", "fbp") == 0
    assert run("compare", "s.ctstudio", "--methods", "fbp,dira") == 2
    assert "two scans" in capsys.readouterr().err


def test_the_insert_demo_is_saved_as_two_scans(tmp_path, capsys):
    assert run("demo", "inserts-off-centre", "--save-scan", tmp_path / "pair") == 0
    pair = tuple(ctstudio.open_scan(tmp_path / "pair" / name) for name in ("low", "high"))
    volume = ctstudio.reconstruct(pair, ctstudio.ProjectionDecomposition(quantity="hu", energy_kev=40))
    assert mean_near(volume, 44.5, -92.5, radius_mm=10) == pytest.approx(BONE.quantity("hu", 40), rel=0.005)
