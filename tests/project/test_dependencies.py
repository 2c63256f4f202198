"""The imports, the declared dependencies and the page of licences agree, and so do the project's other files."""

import ast
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from ctstudio.version import VERSION

CHECKOUT = Path(__file__).parents[2]
SETTINGS = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))
OWN_MODULES = {"ctstudio", "tests", "tools", *(path.stem for path in (CHECKOUT / "installer").glob("*.py"))}
# Where an extra is not installed, no metadata say which package has these modules.
PACKAGES_OF_EXTRAS = {"cupy": ["cupy-cuda12x"], "importlinter": ["import-linter"]}
LOADED_BY_PYDICOM = {"pylibjpeg", "pylibjpeg-openjpeg"}


def names(requirements):
    return {re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", one)[0]).lower() for one in requirements}


REQUIRED = names(SETTINGS["project"]["dependencies"])
EXTRAS = {extra: names(own) for extra, own in SETTINGS["project"]["optional-dependencies"].items()}


def imported_modules(folder):
    """The outside modules that any file in a folder imports, even within a function."""
    modules = set()
    for path in (CHECKOUT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    return {module.partition(".")[0] for module in modules} - sys.stdlib_module_names - OWN_MODULES


@pytest.fixture(scope="module")
def imports():
    """For each folder, the packages that could supply each module that is imported there."""
    packages = metadata.packages_distributions() | PACKAGES_OF_EXTRAS
    return {
        folder: {module: names(packages.get(module, [module])) for module in imported_modules(folder)}
        for folder in ("ctstudio", "installer", "tools", "tests")
    }


@pytest.mark.parametrize(
    ("folder", "extras"),
    [("ctstudio", ["cluster", "cuda", "dose"]), ("installer", []), ("tools", list(EXTRAS)), ("tests", list(EXTRAS))],
)
def test_what_is_imported_is_declared(imports, folder, extras):
    declared = REQUIRED.union(*(EXTRAS[extra] for extra in extras))
    assert imports[folder]
    assert [module for module, packages in imports[folder].items() if not packages & declared] == []


def test_what_is_required_is_imported(imports):
    assert REQUIRED.difference(*imports["ctstudio"].values()) == LOADED_BY_PYDICOM


@pytest.fixture(scope="module")
def listed_licences():
    rows = re.findall(r"^\| `(.+?)` \| (.+?) \|", (CHECKOUT / "docs" / "licences.md").read_text("utf-8"), re.MULTILINE)
    return {name: licence for package, licence in rows for name in names([package])}


def test_the_page_of_licences_lists_every_dependency_and_no_other(listed_licences):
    for_bundles = re.findall(r"^\w.*", (CHECKOUT / "installer" / "requirements.txt").read_text("utf-8"), re.MULTILINE)
    for_building = names([*SETTINGS["build-system"]["requires"], *for_bundles])
    assert set(listed_licences) == REQUIRED.union(for_building, *EXTRAS.values())


def test_pyqt6_is_the_only_required_library_under_the_gpl(listed_licences):
    def stated_licence(package):
        fields = metadata.metadata(package)
        # A long text goes on to the licences of what the wheel contains.
        short = fields.get("License-Expression") or fields.get("License", "")[:80]
        return " ".join([short, *fields.get_all("Classifier", [])])

    assert {package for package in REQUIRED if "GPL" in stated_licence(package)} == {"pyqt6"}
    assert {package for package in REQUIRED if "GPL" in listed_licences[package]} == {"pyqt6"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {VERSION}\n" in (CHECKOUT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("name", ["README.md", ".github/workflows/tests.yml", ".ci/run"])
def test_the_readme_and_both_kinds_of_ci_have_one_test_command(name):
    assert "python3 installer/launch.py test" in (CHECKOUT / name).read_text("utf-8")
