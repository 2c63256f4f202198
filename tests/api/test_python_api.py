"""The public API, as its page in the manual shows it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pypdf
import pytest

import ctstudio
from ctstudio import Region
from ctstudio.io.region_file import open_regions
from tests.cli.test_commands import run
from tests.phantoms import catphan
from tests.scans import BODY, BONE, LUNG, PLACES, SAMPLES, SLICE, fan_scan, mean_near

MANUAL = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for words in re.findall(r"`ctstudio (demo .*?)`", MANUAL):
        assert run(*words.split()) == 0
    ctstudio.save_volume(catphan(), "dicom folder")
    first, *others = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
    exec(first, names := {})
    assert len(first.splitlines()) <= 10 and names["report"].verdict == "pass"
    assert np.array_equal(ctstudio.open_volume("density.nii.gz").values, names["volume"].values)
    for example in others:
        exec(example, names)
    assert "Passed" in pypdf.PdfReader("report.pdf").pages[0].extract_text()
    assert mean_near(ctstudio.open_volume("50 keV.nii.gz"), -63, 0) == pytest.approx(0, abs=10)
    assert names["rough"].grid == names["volume"].grid


def test_every_public_name_is_in_the_manual():
    assert [name for name in ctstudio.__all__ if f"`{name}" not in MANUAL] == []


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
