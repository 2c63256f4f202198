"""Each script in examples/ runs with no warning, and shows what it says that it shows."""

import runpy
from pathlib import Path

import pydicom
import pytest
from pytest import approx

import ctstudio as ct
from tests.manual.blocks import CHECKOUT
from tests.scans import BONE, MUSCLE, mean_near

EXAMPLES = CHECKOUT / "examples"


@pytest.fixture
def names(request, tmp_path, monkeypatch):
    """The variables of the script that the test is named after, once it has run."""
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"))


def test_each_example_is_tested_and_listed():
    page = (CHECKOUT / "docs" / "examples.md").read_text("utf-8")
    for script in EXAMPLES.glob("*.py"):
        assert f"test_{script.stem}" in globals() and script.name in page


def test_first_reconstruction(names):
    assert mean_near(ct.open_volume("density.nii.gz"), 50, 0) == approx(BONE.electron_density, rel=0.01)


def test_from_arrays(names):
    assert names["report"].means["Water"] == approx(1, abs=0.005)
    assert ct.open_scan("water-disc").geometry.column_offset_mm == approx(1.5, abs=0.1)


def test_own_phantom(names):
    assert max(names["errors"]["as tissues"].values()) < -0.04
    assert max(map(abs, names["errors"]["with its own materials"].values())) < 0.005


def test_compare_methods(names):
    assert sorted(names["rmse"], key=names["rmse"].get) == ["Polyquant", "Poly-SIR", "PWLS", "FBP"]


def test_metal(names):
    assert names["means"]["Polyquant"]["Between"] == approx(MUSCLE.electron_density, abs=0.01)
    assert names["means"]["FBP"]["Between"] < MUSCLE.electron_density - 0.1


def test_two_energies(names):
    assert mean_near(names["result"], -45, 0) == approx(ct.find_material("PMMA").electron_density, rel=0.005)
    assert mean_near(ct.open_volume("50-keV.nii.gz"), 0, 0) == approx(0, abs=10)


def test_uncertainty_and_regions(names):
    report = names["report"]
    assert report.verdict == "pass" and Path("regions.html").exists() and Path("bound.nii.gz").exists()
    for name, mean in report.means.items():
        assert abs(mean - ct.find_material(name).electron_density) < report.bounds[name] < 0.06


def test_export_for_planning(names):
    images = [one for one in map(pydicom.dcmread, Path("for-planning").iterdir()) if one.Modality == "CT"]
    image = min(images, key=lambda one: abs(one.ImagePositionPatient[2]))
    column, row = (
        round((mm - image.ImagePositionPatient[at]) / image.PixelSpacing[at]) for at, mm in enumerate((45, 0))
    )
    bone_hu = image.pixel_array[row, column] * image.RescaleSlope + image.RescaleIntercept
    assert image.PatientID == "QA-1" and 1 + bone_hu / 1000 == approx(BONE.density_g_cm3, rel=0.02)


def test_phantom_qa(names):
    assert names["report"].verdict == "pass" and list(names["report"].means) == ["Bone", "Lung", "Fat"]
