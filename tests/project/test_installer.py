import subprocess
import tomllib
from pathlib import Path

import launch
import pytest
import system_packages

from ctstudio.cli.commands import _COMMANDS


def test_debian_packages_are_named_after_their_libraries():
    libraries = ["libEGL.so.1", "libxcb-cursor.so.0", "libxkbcommon-x11.so.0", "libdbus-1.so.3", "libglib-2.0.so.0"]
    packages = ["libegl1", "libxcb-cursor0", "libxkbcommon-x11-0", "libdbus-1-3", "libglib2.0-0"]
    assert list(map(system_packages.debian_package, libraries)) == packages


def test_without_permission_the_exact_command_is_named(monkeypatch, capsys):
    monkeypatch.setattr(system_packages.shutil, "which", lambda name: name == "apt-get")
    monkeypatch.setattr(system_packages.os, "geteuid", lambda: 1000, raising=False)
    monkeypatch.setattr(system_packages.subprocess, "run", lambda *_, **__: pytest.fail("it ran a command"))
    assert not system_packages.install_or_explain(["libegl1"], "Qt needs libEGL.so.1")
    assert "sudo apt-get update && sudo apt-get install -y libegl1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("display", "words"), [(":0", ["--demo", "phantom"]), ("", ["demo", "-o", "ctstudio-demo.png"])]
)
def test_the_demo_opens_in_the_window_only_where_there_is_a_display(monkeypatch, display, words):
    commands = []
    for step in ("make_environment", "install_product", "install_qt_libraries"):
        monkeypatch.setattr(launch, step, lambda: None)
    monkeypatch.setattr(launch, "IS_LINUX", True)
    monkeypatch.setenv("DISPLAY", display)
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setattr(subprocess, "run", lambda line: commands.append(line) or subprocess.CompletedProcess(line, 0))
    assert launch.main([]) == 0
    assert commands == [[Path(launch.PYTHON), "-m", "ctstudio", *words]]


@pytest.mark.parametrize(
    ("version", "option", "said", "words"),
    [
        ((3, 15), "--only-binary=:all:", "ERROR: No matching distribution found for h5py>=3.11", "h5py has no .* 3.15"),
        ((3, 12), "--prefer-binary", "ERROR: Failed building wheel for llvmlite", "llvmlite has no .* on win-amd64"),
        ((3, 12), "--prefer-binary", "error: metadata-generation-failed", "A library has no .* from 3.11 to 3.14"),
        (
            (3, 12),
            "--prefer-binary",
            "WARNING: Retrying (Retry(total=0, connect=None))\nERROR: No matching distribution found for h5py",
            "Check the network",
        ),
        ((3, 12), "--prefer-binary", "OSError: [Errno 28] No space left on device", "disk is full"),
        ((3, 12), "--prefer-binary", "ERROR: something else", r"^pip failed, as shown above\.$"),
    ],
)
def test_wheels_are_preferred_and_a_failure_is_explained(monkeypatch, tmp_path, capsys, version, option, said, words):
    def pip(command, **_):
        assert option in command
        return subprocess.CompletedProcess(command, 1, stderr=said)

    monkeypatch.setattr(launch, "ENVIRONMENT", tmp_path)
    monkeypatch.setattr(launch, "environment_python", lambda: (version, "win-amd64"))
    monkeypatch.setattr(subprocess, "run", pip)
    with pytest.raises(SystemExit, match=words):
        launch.install_product()
    assert said in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_an_added_extra_is_installed_and_kept(monkeypatch, tmp_path):
    asked = []

    def pip(command, **_):
        asked.append(command[-1])
        return subprocess.CompletedProcess(command, 0, stderr="")

    monkeypatch.setattr(launch, "ENVIRONMENT", tmp_path)
    monkeypatch.setattr(launch, "make_environment", lambda: None)
    monkeypatch.setattr(launch, "environment_python", lambda: ((3, 12), "win-amd64"))
    monkeypatch.setattr(launch, "install_qt_libraries", lambda: pytest.fail("doses need no window"))
    monkeypatch.setattr(subprocess, "run", pip)
    assert launch.main(["add", "dose"]) == launch.main(["dose", "--help"]) == 0
    (tmp_path / "installed.sha256").write_text("of an older checkout")
    launch.install_product()
    assert asked == [".[test,dose]", "--help", ".[test,dose]"]
    for words in (["add"], ["add", "doses"]):
        with pytest.raises(SystemExit, match="dose, cuda, cluster"):
            launch.main(words)


def test_only_the_window_and_the_self_test_ask_for_qts_libraries():
    assert set(launch.COMMANDS_WITHOUT_A_WINDOW) == {*_COMMANDS, "--version"} - {"self-test"}


def test_the_launchers_extras_exist():
    project = tomllib.loads((launch.CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    assert set(launch.EXTRAS) <= set(project["optional-dependencies"])


@pytest.mark.parametrize(("status", "modules"), [(0, ["tools.site", "ctstudio"]), (1, ["tools.site"])])
def test_the_manual_is_opened_only_once_it_is_built(monkeypatch, status, modules):
    ran, extras = [], []

    def run(command, **_):
        ran.append(command[2])
        return subprocess.CompletedProcess(command, status)

    monkeypatch.setattr(launch, "make_environment", lambda: None)
    monkeypatch.setattr(launch, "install_product", extras.append)
    monkeypatch.setattr(subprocess, "run", run)
    assert (launch.main(["manual", "gpu"]), extras, ran) == (status, ["docs"], modules)
