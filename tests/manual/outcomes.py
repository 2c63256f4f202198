"""What a page's Python blocks must have found, given their variables at the end of the page."""

from pathlib import Path

import numpy as np
import pypdf
from pytest import approx

import ctstudio as ct
from tests.scans import BONE, MUSCLE, mean_near


def library(names):
    assert names["report"].verdict == "pass"
    assert np.array_equal(ct.open_volume("density.nii.gz").values, names["volume"].values)
    assert names["rough"].grid == names["volume"].grid
    assert "Passed" in pypdf.PdfReader("report.pdf").pages[0].extract_text()
    assert mean_near(ct.open_volume("50-keV.nii.gz"), 5, 0) == approx(MUSCLE.quantity("hu", 50), abs=10)
    assert 0 < names["centre"].bounds["Centre"] < 0.06 and Path("bound.nii.gz").exists()

    doses, name = names["doses"], names["other"].name
    assert 0 < doses.mean_errors_gy[name]["PTV"] < doses.max_errors_gy[name]["Body"]
    assert len(list(Path("rtdose").glob("RD*"))) == 2

    assert np.sqrt(np.mean(names["error"] ** 2)) < 0.02
    assert np.abs(names["residuals"]).mean() < 0.01 * names["integrals"].mean()
    assert names["per_mm"][0, 35:45, 20:40].mean() == approx(MUSCLE.attenuation_per_mm(70)[0], rel=0.05)


def tutorial(names):
    assert names["scan"].counts.shape == (120, 1, 120)
    assert (names["report"].verdict, names["fbp_report"].verdict) == ("pass", "fail")
    assert names["fbp_report"].means["bone"] < BONE.electron_density - 0.02
    assert abs(names["bone"].means["bone"] - BONE.stopping_power_ratio()) < names["bone"].bounds["bone"]


def from_arrays(names):
    assert mean_near(names["volume"], 48, -15) == approx(BONE.electron_density, rel=0.01)


def own_phantom(names):
    assert np.sqrt(np.mean(names["error"] ** 2)) < 0.02


OUTCOMES = {
    "python.md": library,
    "tutorial-python.md": tutorial,
    "from-arrays.md": from_arrays,
    "own-phantom.md": own_phantom,
}
