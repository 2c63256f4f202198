import subprocess
from pathlib import Path

import launch
import pytest
import system_packages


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
