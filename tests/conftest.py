import gc
import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from ctstudio.backends.cuda import program
from ctstudio.io.scan_file import save_scan
from ctstudio.recon.scatter import choice
from ctstudio.recon.scatter.estimate import ScatterEstimate
from tests.scans import fan_scan

if sys.platform == "linux":
    os.environ.setdefault("QT_QPA_PLATFORM", "xcb" if os.environ.get("DISPLAY") else "offscreen")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch):
    """No test reads or writes the real preferences."""
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("CTSTUDIO_HOME", str(folder))
    return folder


@pytest.fixture(autouse=True)
def no_cupy(request, monkeypatch):
    """Device 'auto' is the CPU, whatever is installed, unless a test asks for more."""
    if "real_cupy" not in request.fixturenames and "card" not in request.keywords:
        monkeypatch.setattr(program, "import_module", _absent)


@pytest.fixture(autouse=True)
def no_transport(request, monkeypatch):
    """The search for scatter finds none at once, unless a test is marked `real_transport`.

    Most scans here are simulated without scatter, and a real search takes many times as long as their reconstruction.
    """
    if "real_transport" not in request.keywords:
        monkeypatch.setattr(choice, "estimate_scatter", _no_scatter)


def _no_scatter(_scan, _materials):
    yield 1.0
    return ScatterEstimate()


def _absent(name):
    raise ModuleNotFoundError(name=name)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share a worker, which makes their fixtures once.

    So do all the window's tests, since windows on one screen would fight over the keyboard.
    """
    for item in items:
        folder = item.path.parent.name
        item.add_marker(pytest.mark.xdist_group("window" if folder == "gui" else f"{folder}.{item.path.stem}"))


def pytest_collection_finish():
    gc.freeze()  # or the collection after each window's test would walk through every imported library


@pytest.fixture
def scan_file(tmp_path):
    """A small fan-beam scan on disk, under a path with a space and an accent."""
    save_scan(fan_scan(), tmp_path / "mon scan é")
    return tmp_path / "mon scan é" / "scan.toml"


@pytest.fixture(scope="session")
def tool():
    """Finds an outside program or module. Without it a test skips, and in CI it fails."""

    def find(name):
        found = shutil.which(name) or (importlib.util.find_spec(name) and importlib.import_module(name))
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
        return found

    return find


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "accept.py").exists():
        pytest.skip("the outside scans are not beside this checkout")
    return folder
