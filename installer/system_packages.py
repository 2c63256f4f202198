"""Finding the Linux libraries that are missing, and installing them where that is permitted."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

_DEBIAN_EXCEPTIONS = {"libglib-2.0.so.0": "libglib2.0-0", "libgthread-2.0.so.0": "libglib2.0-0", "libz.so.1": "zlib1g"}
_INSTALL_COMMANDS = {
    "apt-get": [["apt-get", "update"], ["apt-get", "install", "-y"]],
    "dnf": [["dnf", "install", "-y"]],
    "zypper": [["zypper", "--non-interactive", "install"]],
}


def unresolved_libraries(binaries: list[Path]) -> list[str]:
    if not binaries or not shutil.which("ldd"):
        return []
    listing = subprocess.run(["ldd", *binaries], capture_output=True, text=True, env={**os.environ, "LC_ALL": "C"})
    return sorted(set(re.findall(r"(\S+) => not found", listing.stdout)))


def debian_package(library: str) -> str:
    """Name the Debian package of a library, which is made of the library's name and its version."""
    name, _, version = library.lower().partition(".so.")
    separator = "-" if name[-1].isdigit() else ""
    return _DEBIAN_EXCEPTIONS.get(library, f"{name}{separator}{version}")


def packages_for_libraries(libraries: list[str]) -> list[str]:
    if shutil.which("apt-get"):
        return sorted(set(map(debian_package, libraries)))
    return [f"{library}()(64bit)" for library in libraries]  # RPM finds a package by what it provides


def install_or_explain(packages: list[str], reason: str) -> bool:
    """Install as root, or through a sudo that asks no password. Otherwise print the command."""
    manager = next(filter(shutil.which, _INSTALL_COMMANDS), None)
    if manager is None:
        print(f"{reason}. Install that with your system's package manager.", file=sys.stderr)
        return False
    *preparations, install = _INSTALL_COMMANDS[manager]
    commands = [*preparations, [*install, *packages]]
    prefix = _privilege()
    if prefix is not None:
        print(f"{reason}: installing {' '.join(packages)}", flush=True)
        quiet = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
        results = [subprocess.run([*prefix, *command], stdout=subprocess.DEVNULL, env=quiet) for command in commands]
        if results[-1].returncode == 0:
            return True
    typed = " && ".join(f"sudo {shlex.join(command)}" for command in commands)
    print(f"{reason}. To install what is missing, run:\n    {typed}", file=sys.stderr)
    return False


def _privilege() -> list[str] | None:
    if os.geteuid() == 0:
        return []
    if shutil.which("sudo") and subprocess.run(["sudo", "-n", "true"], capture_output=True).returncode == 0:
        return ["sudo", "-n"]
    return None
