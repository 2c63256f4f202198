import os
import shutil
import sys

import pytest

from ctstudio.backends import registry
from ctstudio.backends.cuda import program
from tests.backends.host_cupy import HostCupy


def require(is_present, reason):
    """CI installs all of these, so there a skip would hide a fault."""
    if not is_present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def unchecked_devices(monkeypatch):
    monkeypatch.setattr(registry, "_checked", set())


@pytest.fixture
def install_card(monkeypatch):
    require(shutil.which("g++") and sys.platform != "win32", "g++ is needed to run the CUDA kernels on the host")

    def install(**properties):
        card = HostCupy(**properties)
        monkeypatch.setattr(program, "import_module", lambda _: card)
        return card

    return install


@pytest.fixture
def real_cupy():
    try:
        import cupy
    except ModuleNotFoundError:
        require(False, "CuPy is not installed; it comes with the cuda extra")
    return cupy
