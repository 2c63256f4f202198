"""Hatchling, with the manual's site built into each wheel. An editable install builds no site.

pyproject.toml names this file twice: as the build's back end, which asks for the libraries, and as Hatchling's hook.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import Any

import hatchling.build
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

CHECKOUT = Path(__file__).parents[1]
STRICT = "CTSTUDIO_STRICT_MANUAL"  # CI sets it. For a user, a new Sphinx's warning must not stop the installation.
# The API reference imports the package. That loads none of these libraries, so the build need not fetch them.
NOT_IMPORTED = {
    *("h5py", "nibabel", "openpyxl", "pydicom", "pylibjpeg", "pylibjpeg-openjpeg", "pynrrd", "reportlab"),
    *("PyQt6", "pyqtgraph", "qtawesome", "SimpleITK", "spekpy", "vtk"),
}


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    imported = [line for line in project["dependencies"] if re.split(r"[^\w.-]", line)[0] not in NOT_IMPORTED]
    own = hatchling.build.get_requires_for_build_wheel(config_settings)
    return [*own, *project["optional-dependencies"]["docs"], *imported]


def __getattr__(name: str) -> object:
    """Every other step of a build is Hatchling's own."""
    return getattr(hatchling.build, name)


class SiteHook(BuildHookInterface):  # type: ignore[type-arg]
    """Builds the site, and adds it to the wheel."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        self._folder = tempfile.TemporaryDirectory(prefix="ctstudio-site-")  # it goes when the build ends
        leniency = [] if os.environ.get(STRICT) else ["--allow-warnings"]
        subprocess.run([sys.executable, "-m", "tools.site", self._folder.name, *leniency], cwd=CHECKOUT, check=True)
        build_data["force_include"][self._folder.name] = "ctstudio/site"
