#!/usr/bin/env python3
"""Set CT Studio up in the checkout's .venv, and run it. Needs only Python.

usage: launch.py            open the window on a demo; with no display, reconstruct the demo
       launch.py test ...   run the tests; further arguments go to pytest
       launch.py install    only set up, for the window and the tests
       launch.py ...        run `ctstudio` with these arguments
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

from system_packages import install_or_explain, packages_for_libraries, unresolved_libraries

OLDEST_PYTHON = (3, 11)
CHECKOUT = Path(__file__).resolve().parents[1]
ENVIRONMENT = CHECKOUT / ".venv"
PYTHON_WITHIN = "Scripts/python.exe" if os.name == "nt" else "bin/python"
PYTHON = ENVIRONMENT / PYTHON_WITHIN
DEMO_PICTURE = "ctstudio-demo.png"
COMMANDS_WITHOUT_A_WINDOW = (
    "reconstruct",
    "batch",
    "compare",
    "convert",
    "calibrate",
    "scanners",
    "qa",
    "wepl",
    "demo",
    "doctor",
    "--version",
)
IS_LINUX = sys.platform.startswith("linux")


def require_python() -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"CT Studio needs Python 3.11 or later, and this is {sys.version.split()[0]}.")


def make_environment(environment: Path = ENVIRONMENT) -> None:
    python = environment / PYTHON_WITHIN
    if python.exists() and subprocess.run([python, "-m", "pip", "--version"], capture_output=True).returncode == 0:
        return
    print(f"Making an environment in {environment}", flush=True)
    command = [sys.executable, "-m", "venv", "--clear", str(environment)]
    attempt = subprocess.run(command, capture_output=True, text=True)
    if "ensurepip" in attempt.stdout + attempt.stderr and shutil.which("apt-get"):  # Debian ships it apart
        if not install_or_explain([f"python3.{sys.version_info[1]}-venv"], "Python cannot make environments"):
            sys.exit(1)
        attempt = subprocess.run(command, capture_output=True, text=True)
    if attempt.returncode:
        sys.exit(f"Could not make {environment}: {(attempt.stderr or attempt.stdout).strip()}")


def install_product() -> None:
    stamp = ENVIRONMENT / "installed.sha256"
    wanted = hashlib.sha256((CHECKOUT / "pyproject.toml").read_bytes() + os.fsencode(CHECKOUT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing CT Studio and its libraries, which takes a few minutes the first time", flush=True)
    if subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "--editable", ".[test]"], cwd=CHECKOUT).returncode:
        sys.exit("pip failed, as shown above. Check the network and run this again.")
    stamp.write_text(wanted)


def install_qt_libraries(environment: Path = ENVIRONMENT) -> None:
    qt_files = ("lib/libQt6Widgets.so.6", "plugins/platforms/libqxcb.so")
    binaries = [path for name in qt_files for path in environment.glob(f"lib/*/site-packages/PyQt6/Qt6/{name}")]
    if missing := unresolved_libraries(binaries):
        reason = f"Qt needs {', '.join(missing)}"
        if not install_or_explain(packages_for_libraries(missing), reason):
            sys.exit(1)


def virtual_screen() -> list[str]:
    """The command that runs another on a screen of its own, where there is one."""

    def is_present() -> bool:
        return all(map(shutil.which, ("xvfb-run", "xauth")))

    if IS_LINUX and not is_present() and shutil.which("apt-get"):
        install_or_explain(["xvfb", "xauth"], "The window's tests run off screen without Xvfb")
    return ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24"] if is_present() else []


def main(arguments: list[str]) -> int:
    require_python()
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    make_environment()
    install_product()
    if not arguments:
        has_display = not IS_LINUX or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        arguments = ["--demo", "phantom"] if has_display else ["demo", "-o", DEMO_PICTURE]
    if arguments[0] not in COMMANDS_WITHOUT_A_WINDOW:
        install_qt_libraries()
    if arguments[0] not in ("test", "install"):
        return subprocess.run([PYTHON, "-m", "ctstudio", *arguments]).returncode
    screen = virtual_screen()
    if arguments[0] == "install":
        return 0
    options = arguments[1:] or ["--numprocesses=2", "--dist=loadgroup"]
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}  # its idle threads would spin on the other's core
    return subprocess.run([*screen, str(PYTHON), "-m", "pytest", *options], cwd=CHECKOUT, env=environment).returncode


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
