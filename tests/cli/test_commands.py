import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy
from matplotlib.image import imread

import ctstudio
from ctstudio.cli import demos
from ctstudio.io.scan_file import save_scan
from ctstudio.physics.transport.field import Effort
from ctstudio.simulation.scatter_demo import half_fan_pelvis
from tests.calibration_objects import FINE, TANK, misstated
from tests.commands import run
from tests.scans import BODY, SLICE, fan_scan, geometry, quietly, simulate, worst_error


def test_reconstruct_writes_what_python_returns(scan_file, tmp_path, capsys):
    assert run("reconstruct", scan_file, "-o", tmp_path / "v.npy", "--quantity", "hu", "--energy", 60) == 0
    expected = ctstudio.reconstruct(ctstudio.open_scan(scan_file), ctstudio.Polyquant(quantity="hu", energy_kev=60))
    assert np.array_equal(np.load(tmp_path / "v.npy"), expected.values)
    said = capsys.readouterr()
    assert "CT number at 60 keV (HU)" in said.out
    assert not said.err


def test_a_table_of_materials_and_a_flag_of_another_method(scan_file, tmp_path, capsys):
    (tmp_path / "m.csv").write_text("name,density_g_cm3,formula\nIce,0.92,H2O\n")
    flags = "--method", "fbp", "--materials", tmp_path / "m.csv", "--epochs", 3
    assert run("reconstruct", scan_file, "-o", tmp_path / "v.npy", *flags) == 0
    said = capsys.readouterr()
    assert "Fit to Ice" in said.out
    assert "--epochs has no effect on fbp" in said.err


def test_without_a_beam_it_says_so_and_a_calibration_mends_that(tmp_path, capsys):
    for name, scan in (("tank", simulate(phantom=TANK)), ("body", simulate())):
        save_scan(replace(scan, beam=None), tmp_path / name)
    output, beam = tmp_path / "v.npy", tmp_path / "beam.toml"
    assert run("reconstruct", tmp_path / "body", "-o", output) == 0
    assert "effective attenuation in 1/cm, not a density" in capsys.readouterr().out
    assert run("calibrate", tmp_path / "tank", "--material", "H2O", "--density", 1, "--kvp", 120, "-o", beam) == 0
    assert run("reconstruct", tmp_path / "body", "--calibration", beam, "-o", output) == 0
    assert worst_error(ctstudio.Volume(values=np.load(output), grid=SLICE, quantity="electron-density")) < 0.03


def test_a_profile_grows_part_by_part_and_is_used_by_name(tmp_path, capsys):
    save_scan(misstated(simulate(geometry(**FINE), phantom=TANK), 1.5), tmp_path / "tank")
    assert run("calibrate", tmp_path / "tank", "--measure", "pixels,axis", "--scanner", "Bench 1") == 0
    flags = "--measure", "water-curve,bone", "--material", "water", "--report", tmp_path / "r.html"
    assert run("calibrate", tmp_path / "tank", *flags, "--scanner", "bench 1") == 0
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("<img") == 10  # the earlier parts too
    capsys.readouterr()
    assert run("scanners") == 0
    assert re.findall(r"^ *([^:\n]+)", capsys.readouterr().out, re.MULTILINE) == [
        "Bench 1", "Dead pixels and rings", "Centre of rotation", "Water curve", "Beam hardening in bone"
    ]  # fmt: skip
    assert run("calibrate", tmp_path / "tank", "--measure", "axis", "-o", ctstudio.scanner_file("Bench 1")) == 2
    assert "Water curve, Beam hardening in bone, which would be lost" in capsys.readouterr().err
    flags = "--calibration", "bench 1", "--method", "joseph-spital", "--quantity", "mass-density"
    assert run("reconstruct", tmp_path / "tank", *flags, "-o", tmp_path / "v.npy") == 0
    assert np.abs(np.load(tmp_path / "v.npy") - TANK.truth(SLICE, "mass-density").values).mean() < 0.01


def test_compare_tables_errors_against_a_truth(scan_file, tmp_path, capsys):
    np.save(tmp_path / "truth.npy", truth := BODY.truth(SLICE, "electron-density").values)
    flags = "--methods", "fbp,impact", "--truth", tmp_path / "truth.npy", "--epochs", 5
    assert run("compare", scan_file, *flags, "-o", tmp_path / "r.json", "-o", tmp_path / "r.pdf") == 0
    errors = dict(re.findall(r"^(FBP|IMPACT) +(\d\.\d+)", capsys.readouterr().out, re.MULTILINE))
    in_body = (quietly(fan_scan(), ctstudio.Fbp()).values - truth)[0, scipy.ndimage.binary_fill_holes(truth[0] > 0.3)]
    assert float(errors["FBP"]) == pytest.approx(np.mean(in_body**2) ** 0.5, abs=1e-4)
    assert float(errors["IMPACT"]) < float(errors["FBP"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("reconstruct gone.toml -o v.npy", "gone.toml: cannot be read"),
        ("reconstruct scan.toml -o v.jpg", "v.jpg: output: '.jpg' is not one of"),
        ("reconstruct scan.toml -o gone/v.npy", "v.npy: cannot be written"),
        ("reconstruct scan.toml -o flat.npy", "flat.npy: output: is one of the scan's own files"),
        ("reconstruct scan.toml", "required: -o"),
        ("reconstruct scan.toml scan.toml -o v.npy", "too alike to separate"),
        ("reconstruct scan.toml -o v.npy --epochs many", "epochs: 'many' is not a whole number"),
        ("reconstruct scan.toml -o v.npy --oversample 0", "oversample: must lie between"),
        ("reconstruct scan.toml -o v.npy --energy 60", "energy: applies only"),
        ("reconstruct scan.toml -o v.npy --metal unobtainium", "scan.toml: metal: no material"),
        ("reconstruct scan.toml -o v.npy --calibration scan.toml", "scan.toml: is not a calibration"),
        ("calibrate scan.toml --material water -o scan.toml", "is one of the scan's own files"),
        ("calibrate scan.toml -o c.toml", "scan.toml: material: is needed"),
        ("calibrate scan.toml --measure axes -o c.toml", "measure: 'axes' is not one of"),
        ("calibrate scan.toml --measure axis --kvp 80 -o c.toml", "--kvp: has no effect unless"),
        ("calibrate --measure axis -o c.toml", "scan: is needed"),
        ("reconstruct scan.toml -o v.npy --scanner none", "no profile is called 'none'"),
        ("reconstruct scan.toml -o v.npy --method poly-sir --segmentation flat.npy", "segmentation: has shape"),
        ("compare scan.toml --methods fbp,art", "--methods: 'art' is not one of"),
        ("reconstuct scan.toml", "did you mean 'reconstruct'"),
    ],
)
def test_bad_input_gets_status_2_and_one_line_and_changes_nothing(scan_file, monkeypatch, capsys, words, message):
    monkeypatch.chdir(scan_file.parent)
    before = {path: path.read_bytes() for path in scan_file.parent.iterdir()}
    assert run(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in scan_file.parent.iterdir()} == before


@pytest.mark.parametrize("name", ["phantom", "pelvis"])
def test_a_demo_prints_small_errors_and_draws_a_picture(name, tmp_path, capsys):
    assert run("demo", name, "-o", tmp_path / "demo.png") == 0
    said = capsys.readouterr()
    errors = [float(error) for error in re.findall(r" ([-+]\d\.\d+)$", said.out, re.MULTILINE)]
    assert len(errors) >= 5
    assert max(map(abs, errors)) < 0.015
    assert not said.err
    assert imread(tmp_path / "demo.png").std() > 0.1


@pytest.mark.real_transport
def test_the_scatter_demo_prints_its_errors_with_and_without_the_correction(tmp_path, monkeypatch, capsys):
    small = half_fan_pelvis(binning=2, effort=Effort(histories=2000, step_deg=12.0))
    monkeypatch.setattr(demos, "make_demo", lambda _: replace(small, settings={"oversample": "1", "epochs": "6"}))
    assert run("demo", "scatter", "-o", tmp_path / "demo.png") == 0
    corrected, uncorrected = (
        np.array(re.findall(r"^(?:Bladder|Muscle).* ([-+]\d\.\d+)$", half, re.MULTILINE), float)
        for half in capsys.readouterr().out.split("Uncorrected (--scatter none)")
    )
    assert np.abs(corrected).mean() < 0.02 and uncorrected.mean() < -0.035
    assert imread(tmp_path / "demo.png").shape[0] > 700  # a row for each


def test_commands_need_no_qt_and_no_unicode_console(scan_file, tmp_path):
    script = "import sys; sys.modules['PyQt6'] = None; from ctstudio.cli.main import main; sys.exit(main())"
    words = ["reconstruct", scan_file, "--method", "fbp", "--quantity", "mass-density", "-o", tmp_path / "v.npy"]
    subprocess.run([sys.executable, "-c", script, *words], check=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert np.load(tmp_path / "v.npy").shape == SLICE.shape


@pytest.mark.parametrize("case", ["main-measured", "main-icrp-chest-mass", "main-fbp"])
def test_outside_scans_are_within_their_limits(shared, case):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = [sys.executable, shared / "accept.py", case]
    scored = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert scored.returncode == 0, scored.stdout
