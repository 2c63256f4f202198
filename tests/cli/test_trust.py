"""The uncertainty and the estimates of real runs, from the command line and in a batch."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ctstudio as ct
from ctstudio.core.uncertainty import PARTS
from tests.commands import run
from tests.scans import fan_scan

FBP = "--method", "fbp"


@pytest.fixture(autouse=True)
def in_a_folder_with_a_scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ct.save_scan(fan_scan(), "scan")


def test_the_bound_and_its_parts_are_written_and_can_be_repeated(capsys):
    words = "--quantity", "hu", "--uncertainty", "bound", "--uncertainty-parts", "parts"
    assert run("reconstruct", "scan", *FBP, "-o", "v.nrrd", *words) == 0
    volume, bound = ct.open_volume("v.nrrd"), ct.open_volume("bound")
    assert (bound.grid, bound.unit) == (volume.grid, "HU") and 2 < bound.values[0, 32, 36] < 60
    assert bound.values == pytest.approx(volume.uncertainty.on(volume.grid), abs=0.1)
    parts = [ct.open_volume(f"parts/{part}.nrrd").values for part in PARTS]
    assert np.linalg.norm(parts, axis=0) == pytest.approx(bound.values, abs=0.1)
    assert run("provenance", "parts/noise.nrrd", "--repeat", "scan", "-o", "again.npy") == 0
    assert "in every voxel" in capsys.readouterr().out


def test_a_batch_writes_bounds_where_its_sweep_asks_for_them():
    Path("regions.csv").write_text("name,x_mm,y_mm,z_mm,radius_mm\nMuscle,5,0,0,10\n")
    words = "batch", "scan", *FBP, "--format", "npy", "--regions", "regions.csv", "--report", "json", "-o", "out"
    assert run(*words, "--sweep", "uncertainty", "false", "true") == 0
    assert [path.name for path in Path("out/uncertainty").glob("*.npy")] == ["scan-uncertainty-true.npy"]
    assert "Muscle ± (95 %)" in Path("out/summary.csv").read_text("utf-8")
    assert run(*words, "--uncertainty-parts") == 2


def test_the_estimates_are_printed_and_kept_for_the_next_scan(capsys):
    ct.save_scan(replace(fan_scan(), beam=ct.Spectrum(kvp=120).beam), "unknown")
    ct.save_calibration(ct.calibrate(None, measure="density"), "given.toml")
    words = "reconstruct", "unknown", *FBP, "--quantity", "hu", "--calibration", "given.toml"
    assert run(*words, "-o", "first.npy", "--save-calibration", "given.toml") == 0
    said = capsys.readouterr().out
    assert said.count("Goodness of fit") == 1 and "assuming tissues" in said.splitlines()[-1]
    assert re.search(r"^Filtration +[\d.]+ ± [\d.]+ mm Al +yes", said, re.M)
    kept = ct.open_calibration("given.toml")
    assert kept.beam and kept.corrections.density_curve
    assert (kept.records["spectrum"].figures[0].name, list(kept.records)) == (
        "Filtration",
        ["spectrum", "density_curve"],
    )
    assert run(*words, "-o", "next.npy", "--as-stated") == 0
    assert np.load("next.npy") == pytest.approx(np.load("first.npy"), abs=0.5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--uncertainty v.npy", "is another output"),
        ("--uncertainty u.png", "is not one of"),
        ("--uncertainty absent/u.npy", "cannot be written"),
        ("--uncertainty scan/projections.npy", "the scan's own files"),
        ("--uncertainty-parts scan", "exists already"),
        ("--save-calibration scan/scan.toml", "exists already"),
        ("--save-calibration c.toml --as-stated", "nothing to keep"),
        ("scan --uncertainty u.npy", "is not offered by dira"),
        ("scan --save-calibration c.toml", "needs a run of one scan"),
    ],
)
def test_a_slip_is_refused_before_the_run(words, message, capsys):
    assert run("reconstruct", "scan", *words.split(), "-o", "v.npy") == 2
    said = capsys.readouterr()
    assert message in said.err and not said.out and not Path("v.npy").exists()
