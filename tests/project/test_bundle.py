"""The parts of a bundle that can be tried without building one. build.py runs the whole self-test on the real one."""

import os
import shutil
import subprocess
import sys

import contents
import entry
import numba
import numpy as np
import packing
import pytest

from ctstudio.backends.device import NotInstalledError
from ctstudio.backends.registry import open_device
from ctstudio.cli.checks import display, files
from ctstudio.cli.checks.bench import Failed
from ctstudio.cli.main import main
from ctstudio.common import threads

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the install script is for Linux")


def test_the_checks_of_files_pass_here(capsys):
    assert main(["self-test", "modules", "volumes", "dicom", "projections", "tables"]) == 0
    assert "5 passed, 0 failed, 0 skipped" in capsys.readouterr().out


def test_a_wrong_result_fails_its_check_and_the_others_still_run(monkeypatch, capsys):
    monkeypatch.setattr(files, "open_materials", lambda _: [])
    assert main(["self-test", "tables", "projections"]) == 1
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("FAILED") and "materials.xlsx came back as []" in lines[0]
    assert lines[1].startswith("passed")
    assert main(["self-test", "tabels"]) == 2


@on_linux
def test_a_skipped_check_fails_only_if_strict(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert (main(["self-test", "window"]), main(["self-test", "window", "--strict"])) == (0, 1)


@on_linux
def test_a_library_that_qt_lacks_is_named(monkeypatch, tmp_path, capsys):
    (plugin := tmp_path / "platforms" / "libqxcb.so").parent.mkdir()
    plugin.write_text("no library")
    monkeypatch.setattr("ctstudio.gui.application.QLibraryInfo.path", lambda _: str(tmp_path))
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    assert main([]) == 2
    assert f"Qt cannot load ({plugin}" in capsys.readouterr().err


@pytest.mark.parametrize("most", [1, 256])
def test_a_black_or_noisy_picture_is_no_rendering(most):
    picture = np.random.default_rng(0).integers(0, most, (240, 240, 3), np.uint8)
    with pytest.raises(Failed, match="lit"):
        display.judge_pictures(dict.fromkeys(display.LIT_SHARES, picture))


def test_a_moved_bundle_finds_its_kernels(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    hits = []
    for place in ("here", "moved"):
        (source := tmp_path / place / "twice.py").parent.mkdir()
        source.write_text("def twice(x):\n    return 2 * x\n")
        exec(compile(source.read_text(), str(source), "exec"), names := {"__name__": __name__})
        twice = threads.kernel(names["twice"])
        assert twice(21) == 42
        hits.append(len(twice.stats.cache_hits))
    assert hits == [0, 1]


def test_a_bundle_says_how_to_get_a_gpu(monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    with pytest.raises(NotInstalledError, match="bundle has no CuPy"):
        open_device("cuda")


def test_other_programs_do_not_inherit_the_bundles_libraries():
    environment = {"LD_LIBRARY_PATH": "bundle:own", "LD_LIBRARY_PATH_ORIG": "own", "QT_PLUGIN_PATH": "bundle"}
    entry.restore_environment(environment)
    assert environment["LD_LIBRARY_PATH"] == "own" and "QT_PLUGIN_PATH" not in environment


def test_the_hosts_graphics_libraries_are_not_shadowed():
    assert all(map(contents.is_left_to_the_host, ("libstdc++.so.6", "libGL.so.1", "libxcb.so.1", "libz.so.1")))
    assert not contents.is_left_to_the_host("libxcb-cursor.so.0")
    assert contents.is_wanted("PyQt6/Qt6/plugins/platforms/libqxcb.so")
    assert not contents.is_wanted("PyQt6/Qt6/plugins/platforms/libqvnc.so")
    assert contents.is_wanted("spekpy/data/tables/advanced/Z42_3.npz")  # of a molybdenum anode


@pytest.fixture
def bundle(tmp_path):
    """With a script in the place of the program."""
    folder, icons = tmp_path / "unpacked", tmp_path / "hicolor" / "scalable" / "apps"
    icons.mkdir(parents=True)
    (icons / "ctstudio.svg").write_text("<svg/>")
    packing.add_desktop_files(folder, tmp_path / "hicolor")
    (folder / "ctstudio").write_text("#!/bin/sh\necho first\n")
    (folder / "ctstudio").chmod(0o755)
    return folder


def install(script, home, *words):
    environment = {"HOME": str(home), "PATH": os.environ["PATH"]}
    return subprocess.run([script / "install.sh", *words], env=environment, capture_output=True, text=True)


@on_linux
def test_installing_and_removing(bundle, tmp_path):
    local = tmp_path / "mon é 100%" / ".local"
    assert install(bundle, local.parent).returncode == 0
    shutil.rmtree(bundle)
    assert subprocess.check_output(local / "bin" / "ctstudio") == b"first\n"
    program = str(local / "lib" / "ctstudio" / "ctstudio").replace("%", "%%")
    assert f'Exec="{program}" %f\n' in (local / "share" / "applications" / "ctstudio.desktop").read_text("utf-8")
    assert (local / "share" / "icons" / "hicolor" / "scalable" / "apps" / "ctstudio.svg").is_file()
    (own := local / "share" / "ctstudio" / "preferences.json").parent.mkdir()
    own.touch()
    assert install(local / "lib" / "ctstudio", tmp_path, "--uninstall").returncode == 0
    assert list(local.rglob("ctstudio*")) == [own.parent] and own.exists()


@on_linux
def test_a_bundle_that_does_not_start_leaves_the_installed_one(bundle, tmp_path):
    install(bundle, tmp_path)
    (bundle / "ctstudio").write_text("#!/bin/sh\nexit 1\n")
    assert "does not start" in install(bundle, tmp_path).stderr
    assert subprocess.check_output(tmp_path / ".local" / "bin" / "ctstudio") == b"first\n"
    assert [path.name for path in (tmp_path / ".local" / "lib").iterdir()] == ["ctstudio"]
