"""The build of the manual's site, on a small manual. CI builds the real one, with its wheel."""

import re
import subprocess
import sys
from importlib.metadata import packages_distributions

import pytest

import ctstudio

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning:myst_parser")
CONTENTS = "# Title\n\n## Manual\n\n| Methods | |\n| --- | --- |\n| [The law](docs/law.md) | how rays fade |\n"
LAW = "# Beer's law\n\n## The sum\n\nWith $\\mu$:\n\n$$\nI = \\frac{b}{2} e^{-\\mu l}\n$$\n\nRun `run.py`.\n"


@pytest.fixture
def build(tool, tmp_path):
    tool("sphinx")
    from tools.site.building import build_site

    def with_pages(pages):
        usual = {
            "README.md": CONTENTS,
            "examples/run.py": "print('fading')",
            "docs/index.md": "# Home\n",
            "docs/law.md": LAW,
        }
        for name, text in (usual | pages).items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text, "utf-8")
        return build_site(tmp_path, tmp_path / "site")

    return with_pages


def test_the_site_has_equations_navigation_and_linked_files_and_needs_no_network(build, tmp_path):
    assert build({})
    pages = {path.stem: path.read_text("utf-8") for path in (tmp_path / "site").rglob("*.html")}
    assert pages["law"].count('class="equation"') == 2 and 'href="project/examples/run.py.html"' in pages["law"]
    assert "fading" in pages["run.py"] and 'href="law.html">The law<' in pages["index"]
    assert "beer" in (tmp_path / "site" / "searchindex.js").read_text("utf-8")
    assert not re.findall(r'<(?:script|link|img)[^>]*(?:src|href)="(?:\w+:)?//', "".join(pages.values()))


def test_each_fault_is_reported_and_stops_the_build(build, tmp_path, capsys):
    faults = "[a](absent.md) [b](law.md#no-heading) [c](#nor-this) $\\nosuch$ ![d](https://example.invalid/far.png)"
    assert not build({"docs/index.md": f"# Home\n\n{faults}\n\n$ spaced $ or $x^中$\n", "docs/stray.md": "# Stray\n"})
    said = capsys.readouterr().err
    words = ("absent", "no-heading", "nor-this", "nosuch", "far.png", "stray", "spaced", "中")
    assert not [word for word in words if word not in said]
    assert not (tmp_path / "site").exists()


def test_a_folder_of_other_files_is_not_replaced(build, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "thesis.txt").touch()
    assert not build({}) and (tmp_path / "site" / "thesis.txt").exists()


def test_the_api_reference_must_list_each_public_name_once(tool):
    tool("sphinx")
    from tools.site.api import api_pages

    names, faults = [name for name in ctstudio.__all__ if name != "Grid"], []
    pages = api_pages("# API\n\n## All\n\n" + ", ".join(f"`{name}`" for name in [*names, "Fbp"]), faults)
    assert len(faults) == 2 and "Grid" in faults[0] and "Fbp" in faults[1]
    assert "automethod:: from_arrays" in pages["api/all.rst"] and "with_beam" not in pages["api/all.rst"]


def test_a_wheels_build_fetches_all_that_the_site_imports(tool):
    tool("hatchling")
    from tools.wheel_backend import NOT_IMPORTED

    script = "from ctstudio import *; import sys, ctstudio.app.manual, ctstudio.app.equations; print(*sys.modules)"
    loaded, owners = subprocess.check_output([sys.executable, "-c", script], text=True), packages_distributions()
    libraries = {library for module in loaded.split() for library in owners.get(module, ())}
    assert "numba" in libraries and not libraries & NOT_IMPORTED
