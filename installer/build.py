#!/usr/bin/env python3
"""Build the self-contained application for this system, test it, and pack it into dist/. Needs only Python.

It has been tried on Linux. On Windows and macOS it is untested.
"""

from __future__ import annotations

import argparse
import os
import platform
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import launch
import packing
import shrink

WORK, DIST = launch.CHECKOUT / "build" / "bundle", launch.CHECKOUT / "dist"
ENVIRONMENT = WORK / "venv"
PYTHON = ENVIRONMENT / launch.PYTHON_WITHIN
SYSTEM = {"win32": "windows", "darwin": "macos"}.get(sys.platform, sys.platform)
VERSION = runpy.run_path(str(launch.CHECKOUT / "ctstudio" / "version.py"))["VERSION"]
# Where the bundle is, and within it its console program and its data.
BUNDLE, PROGRAM, DATA = {
    "windows": ("ctstudio", "ctstudio.exe", "_internal"),
    "macos": ("CT Studio.app", "Contents/MacOS/ctstudio", "Contents/Resources"),
}.get(SYSTEM, ("ctstudio", "ctstudio", "_internal"))


def run(*command: str | Path, folder: Path = WORK, **settings: str) -> None:
    """Run a command with no path to the checkout, or to any other Python's packages."""
    inherited = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONHOME")}
    subprocess.run(command, check=True, cwd=folder, env=inherited | settings)


def install(*, is_fresh: bool) -> None:
    for folder in [WORK] if is_fresh else [WORK / name for name in ("wheel", "icons", "out")]:
        shutil.rmtree(folder, ignore_errors=True)
    launch.make_environment(ENVIRONMENT)
    pip = (PYTHON, "-m", "pip", "--quiet", "--disable-pip-version-check")
    run(*pip, "wheel", "--no-deps", "--wheel-dir", WORK / "wheel", launch.CHECKOUT)
    (wheel,) = (WORK / "wheel").glob("*.whl")
    if not is_fresh:  # pip would keep the old code, whose version is the same
        run(*pip, "uninstall", "--yes", "ctstudio")
    run(
        *pip,
        "install",
        "--no-compile",
        "--prefer-binary",
        wheel,
        "--requirement",
        packing.INSTALLER / "requirements.txt",
    )
    launch.install_qt_libraries(ENVIRONMENT)  # some are bundled, and the self-test needs the rest
    print(f"The environment takes {shrink.size_mb(ENVIRONMENT):.0f} MB")


def freeze() -> Path:
    places = ("--workpath", WORK / "pyinstaller", "--distpath", WORK / "out")
    options = ("--noconfirm", "--clean", "--log-level=WARN")
    spec = packing.INSTALLER / "ctstudio.spec"
    run(PYTHON, "-m", "PyInstaller", *options, *places, spec, PYINSTALLER_CONFIG_DIR=str(WORK / "cache"))
    bundle = WORK / "out" / BUNDLE
    collected_mb = shrink.size_mb(bundle)
    shrink.compact_tables(bundle / DATA / "spekpy" / "data" / "tables")
    packing.add_notices(bundle / DATA if SYSTEM == "macos" else bundle, WORK / "licences")
    if SYSTEM == "linux":
        shrink.strip_libraries(bundle / DATA)
        packing.add_desktop_files(bundle, WORK / "icons" / "hicolor")
    elif SYSTEM == "macos":  # its files have changed since PyInstaller signed it
        run("codesign", "--force", "--deep", "--sign", "-", bundle)
    print(f"The bundle takes {collected_mb:.0f} MB as collected, and {shrink.size_mb(bundle):.0f} MB in the end")
    return bundle


def self_test(bundle: Path) -> None:
    """Run the self-test on a copy, away from the checkout and with no kernels compiled. No check may be skipped."""
    with tempfile.TemporaryDirectory(prefix="ctstudio bundle é ") as name:
        folder = Path(name)
        copy = shutil.copytree(bundle, folder / bundle.name, symlinks=True)
        caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(folder / "cache"))
        run(*launch.virtual_screen(), copy / PROGRAM, "self-test", "--strict", folder=folder, **caches)


def pack(bundle: Path) -> Path:
    DIST.mkdir(exist_ok=True)
    stem = DIST / f"ctstudio-{VERSION}-{SYSTEM}-{platform.machine().lower()}"
    if SYSTEM == "windows":
        return packing.pack_for_windows(bundle, stem, VERSION, WORK / "icons" / "ctstudio.ico")
    return packing.pack_for_macos(bundle, stem) if SYSTEM == "macos" else packing.pack_for_linux(bundle, stem)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reuse", action="store_true", help="keep the libraries that the last build installed")
    parser.add_argument("--no-pack", action="store_true", help="stop after the self-test")
    options, started_s = parser.parse_args(arguments), time.monotonic()

    def say(text: str) -> None:
        print(f"[{time.monotonic() - started_s:4.0f} s] {text}", flush=True)

    launch.require_python()
    if SYSTEM != "linux":
        say(f"This recipe is untested on {SYSTEM}")
    say("Installing CT Studio and PyInstaller")
    install(is_fresh=not options.reuse)
    say("Building the bundle")
    bundle = freeze()
    say("Running its self-test")
    self_test(bundle)
    if options.no_pack:
        say(f"Built {bundle}")
        return
    say("Packing it")
    packed = pack(bundle)
    say(f"Wrote {packed}, of {packed.stat().st_size / 1e6:.0f} MB. Read NOTICE.txt in it before you hand it on.")


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except subprocess.CalledProcessError as error:
        sys.exit(f"The build stopped, because a step ended with status {error.returncode}, as shown above.")
    except KeyboardInterrupt:
        sys.exit(130)
