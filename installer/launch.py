#!/usr/bin/env python3
"""Set CT Studio up in the checkout's .venv, and run it. Needs only Python.

usage: launch.py            open the window on a demo; with no display, reconstruct the demo
       launch.py test ...   run the tests; further arguments go to pytest
       launch.py install    only set up, for the window and the tests
       launch.py add EXTRA  add an extra: dose, cuda, cluster or docs
       launch.py manual     build the manual as a site, and open it
       launch.py ...        run `ctstudio` with these arguments
"""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from system_packages import install_or_explain, packages_for_libraries, unresolved_libraries

OLDEST_PYTHON = (3, 11)
NEWEST_PYTHON = (3, 14)  # for which every library is known to have wheels
CHECKOUT = Path(__file__).resolve().parents[1]
ENVIRONMENT = CHECKOUT / ".venv"
PYTHON_WITHIN = "Scripts/python.exe" if os.name == "nt" else "bin/python"
PYTHON = ENVIRONMENT / PYTHON_WITHIN
DEMO_PICTURE = "ctstudio-demo.png"
COMMANDS_WITHOUT_A_WINDOW = (
    *("reconstruct", "batch", "compare", "calibrate", "convert", "export", "register", "scanners"),
    *("qa", "trends", "wepl", "dose", "provenance", "demo", "doctor", "manual", "--version"),
)
EXTRAS = ("dose", "cuda", "cluster", "docs")
IS_LINUX = sys.platform.startswith("linux")
NETWORK_FAILURE = re.compile(r"Retry\(total=0|Max retries|(Connection|Proxy|SSL|Timeout)Error|Could not fetch URL")
WHEEL_FAILURE = re.compile(
    r"No matching distribution|no matching distributions|Failed (building|to build)|metadata-generation-failed"
    r"|subprocess-exited-with-error"
)
FAILED_LIBRARY = re.compile(r"(?:No matching distribution found for|[Bb]uilding wheel for|Failed to build) '?([\w.-]+)")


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


def install_product(*new_extras: str) -> None:
    """Install what has changed. Extras that were added before are kept up to date with the rest."""
    stamp, added = ENVIRONMENT / "installed.sha256", ENVIRONMENT / "extras.txt"
    chosen = [*new_extras, *(added.read_text().split() if added.exists() else ())]
    extras = [extra for extra in EXTRAS if extra in chosen]
    product = f".[{','.join(['test', *extras])}]"
    wanted = hashlib.sha256((CHECKOUT / "pyproject.toml").read_bytes() + os.fsencode(CHECKOUT / product)).hexdigest()
    if not new_extras and stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing CT Studio and its libraries, which takes a few minutes the first time", flush=True)
    version, system = environment_python()
    command = [str(PYTHON), "-m", "pip", "install", "--quiet", wheel_option(version), "--editable", product]
    attempt = subprocess.run(command, cwd=CHECKOUT, stderr=subprocess.PIPE, text=True, errors="replace")
    print(attempt.stderr, end="", file=sys.stderr)
    if attempt.returncode:
        sys.exit(explain_pip_failure(attempt.stderr, version, system))
    added.write_text(" ".join(extras))
    stamp.write_text(wanted)


def add_extras(extras: list[str]) -> None:
    if not extras or not set(extras) <= set(EXTRAS):
        sys.exit(f"After 'add', name one or more of these extras: {', '.join(EXTRAS)}.")
    make_environment()
    install_product(*extras)
    print(f"Added: {', '.join(extras)}")


def environment_python() -> tuple[tuple[int, int], str]:
    """The version and the platform of the environment's Python, which need not be the one that runs this."""
    script = "import sys, sysconfig; print(*sys.version_info[:2], sysconfig.get_platform())"
    major, minor, system = subprocess.check_output([PYTHON, "-c", script], text=True).split()
    return (int(major), int(minor)), system


def wheel_option(version: tuple[int, int]) -> str:
    """An older wheel is better than a newer source. On a Python too new for wheels, compiling would only fail later."""
    return "--prefer-binary" if version <= NEWEST_PYTHON else "--only-binary=:all:"


def explain_pip_failure(said: str, version: tuple[int, int], system: str) -> str:
    """Name the cause that pip's messages show. Without a network it finds no wheel either, so that comes first."""
    if "No space left" in said or "not enough space" in said:
        return "The disk is full. Free about 3 GB, and run this again."
    if NETWORK_FAILURE.search(said):
        return "pip could not reach the package index, as shown above. Check the network or proxy, and run this again."
    if not WHEEL_FAILURE.search(said):
        return "pip failed, as shown above."
    library = found[1] if (found := FAILED_LIBRARY.search(said)) else "A library"
    own, oldest, newest = ("{}.{}".format(*one) for one in (version, OLDEST_PYTHON, NEWEST_PYTHON))
    return (
        f"{library} has no ready-made package (wheel) that suits Python {own} on {system}, as shown above. "
        f"Delete {ENVIRONMENT}, and run this with another 64-bit Python from {oldest} to {newest}. "
        "docs/install.md lists the systems that have wheels."
    )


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


def show_manual(arguments: list[str]) -> int:
    """Build the site afresh, so that it is never older than the checkout."""
    install_product("docs")
    print("Building the manual", flush=True)
    status = subprocess.run([PYTHON, "-m", "tools.site"], cwd=CHECKOUT).returncode
    return status or subprocess.run([PYTHON, "-m", "ctstudio", "manual", *arguments]).returncode


def main(arguments: list[str]) -> int:
    require_python()
    if arguments[:1] in (["-h"], ["--help"]):
        print(__doc__)
        return 0
    if arguments[:1] == ["add"]:
        add_extras(arguments[1:])
        return 0
    make_environment()
    if arguments[:1] == ["manual"]:
        return show_manual(arguments[1:])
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
    if os.name == "nt":  # the tests' own text files are UTF-8
        environment.setdefault("PYTHONUTF8", "1")
    return subprocess.run([*screen, str(PYTHON), "-m", "pytest", *options], cwd=CHECKOUT, env=environment).returncode


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
