"""The public API, as its page in the manual shows it."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ctstudio
from ctstudio import Region
from ctstudio.cli.main import main
from ctstudio.io.region_file import open_regions
from tests.scans import (
    BODY,
    BONE,
    CHEST_SPECTRUM,
    LUNG,
    PLACES,
    SAMPLES,
    SLICE,
    chest_scan,
    fan_scan,
    mean_near,
)

MANUAL = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")


def examples(heading):
    section = MANUAL.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(r"```python\n(.*?)```", section, re.DOTALL)


@pytest.fixture
def simulated_chest(tmp_path):
    """The files of a scan on the scanner that the manual's first script describes."""
    scan = chest_scan()
    ctstudio.save_scan(replace(scan, photons_per_count=None), folder := tmp_path / "chest")
    np.savez(folder / "counts.npz", counts=scan.counts[:, 0].astype(np.uint32))
    np.savez(folder / "flat.npz", flat=scan.flat_field[0])
    np.savetxt(folder / "spectrum.csv", np.transpose(CHEST_SPECTRUM.detected()), delimiter=",", header="keV,photons")
    return folder


@pytest.fixture
def shared_chest(shared):
    return shared / "scans" / "chest-fan"


@pytest.mark.parametrize("chest", ["simulated_chest", "shared_chest"])
def test_ten_lines_from_arrays_match_the_command_line(chest, request, tmp_path, monkeypatch):
    monkeypatch.chdir(request.getfixturevalue(chest))
    (script,) = examples("From NumPy arrays")
    assert len(script.splitlines()) <= 10 and "Polyquant()" in script
    with pytest.warns(ctstudio.AccuracyWarning, match="had not settled"):
        exec(script.replace("Polyquant()", "Polyquant(epochs=2)"), names := {})
    assert main(["reconstruct", "scan.toml", "--epochs", "2", "-o", str(tmp_path / "density.npy")]) == 0
    assert np.median(names["density"][names["density"] > 0.7]) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(names["density"], np.load(tmp_path / "density.npy"), atol=1e-5)


def test_every_public_name_is_in_the_manual():
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", MANUAL.partition("\n## Functions\n")[2], re.MULTILINE))
    listed = set(re.findall(r"`(\w+)[`(]", first_cells))
    assert listed == set(ctstudio.__all__)


def test_importing_loads_no_window_and_no_slow_library():
    slow = {"PyQt6", "pyqtgraph", "vtk", "vtkmodules", "matplotlib", "spekpy", "pydicom", "scipy.sparse"}
    loaded = subprocess.check_output(
        [sys.executable, "-c", "from ctstudio import *; import sys; print(*sys.modules)"], text=True
    )
    assert "ctstudio.api.projecting" in loaded.split() and not slow & set(loaded.split())


def test_a_newcomers_slips_are_named(tmp_path):
    scan, volume = fan_scan(), BODY.truth(SLICE, "mass-density")
    for call, words in (
        (lambda: ctstudio.reconstruct("pelvis"), "scan must be from open_scan"),
        (lambda: ctstudio.reconstruct(volume), "not a Volume"),
        (lambda: ctstudio.reconstruct(scan, ctstudio.Fbp), "not the class Fbp"),
        (lambda: ctstudio.fit_model(scan, ctstudio.Fbp()), "settings must be Polyquant"),
        (lambda: ctstudio.measure(volume, Region(name="a", radius_mm=1)), "a list of Region"),
        (lambda: ctstudio.save_volume("v.nii", volume), "volume must be"),
    ):
        with pytest.raises(TypeError, match=words):
            call()
    ctstudio.save_volume(volume, tmp_path / "v.nii")
    with pytest.warns(ctstudio.AccuracyWarning, match="says that it holds mass density"):
        ctstudio.open_volume(tmp_path / "v.nii", quantity="hu")


def test_the_fit_foretells_how_a_material_reads():
    settings = ctstudio.Polyquant(knees="paper")
    fit, volume = ctstudio.fit_model(fan_scan(), settings), ctstudio.reconstruct(fan_scan(), settings)
    assert fit.knees == pytest.approx((1.0064,), abs=0.005)  # the paper's
    assert fit.errors[LUNG.name] == fit.error("lung") > 0.03
    assert mean_near(volume, *PLACES[LUNG]) / LUNG.electron_density - 1 == pytest.approx(fit.error(LUNG), abs=0.015)
    curve = fit.attenuation_per_mm([BONE.electron_density], [50, 90])[0]
    assert curve == pytest.approx(BONE.attenuation_per_mm([50, 90]), rel=0.02)
    with pytest.raises(ctstudio.InputError, match="spectrum: is needed"):
        ctstudio.fit_model(replace(fan_scan(), beam=None))


@pytest.mark.filterwarnings("ignore::ctstudio.AccuracyWarning")
def test_regions_are_listed_or_come_from_a_file_or_a_session():
    truth, (x_mm, y_mm) = BODY.truth(SLICE, "mass-density"), PLACES[BONE]
    bone = Region(name="bone", x_mm=x_mm, y_mm=y_mm, radius_mm=9, tolerance=0.01)
    brighter = replace(truth, values=truth.values + 0.1)
    for reference, verdict in ((BONE, "pass"), (BONE.density_g_cm3, "pass"), ("lung", "fail"), (None, "fail")):
        report = ctstudio.measure(truth, [replace(bone, reference=reference)], brighter)
        assert report.verdict == verdict
    assert report.means["bone"] == pytest.approx(BONE.density_g_cm3) and report.sds["bone"] < 1e-6
    path = SAMPLES / "regions-format-1.toml"
    assert list(ctstudio.measure(truth, path).means) == [roi.name for roi in open_regions(path)]
    assert "Wässer" in ctstudio.measure(truth, ctstudio.open_session(SAMPLES / "session-format-1-qa.ctstudio")).means
    with pytest.warns(ctstudio.AccuracyWarning, match="Outside the volume"):
        ctstudio.measure(truth, [replace(bone, x_mm=900)])
    for regions in ([], [bone, bone], [replace(bone, radius_mm=0)]):
        with pytest.raises(ctstudio.InputError):
            ctstudio.measure(truth, regions)
