"""The contract against the use of another module's private members, on small made-up packages."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("importlinter", reason="needs the extra 'lint'")

from tools import private_members

CHECKOUT = Path(__file__).parents[2]
OWNER = """
_LIMIT = 3
class Base:
    _size: int = 1
    def __init__(self):
        self._count = 0
    def _hook(self):
        return self._count + _LIMIT
    def run(self, other):
        return self._hook() + other._size
"""
CONFIGURATION = """
[tool.importlinter]
root_package = "made_up"
contract_types = ["private_members: tools.private_members.PrivateMembersContract"]

[[tool.importlinter.contracts]]
name = "Private members stay private"
type = "private_members"
"""


@pytest.fixture
def write_package(tmp_path, monkeypatch):
    def write(user):
        sources = {
            "__init__": "from .owner import Base",
            "owner": OWNER,
            "middle": "from made_up import Base\nclass Middle(Base): pass",
            "inner/__init__": "",
            "inner/user": user,
        }
        (tmp_path / "made_up" / "inner").mkdir(parents=True, exist_ok=True)
        for name, source in sources.items():
            (tmp_path / "made_up" / f"{name}.py").write_text(source, encoding="utf-8")
        monkeypatch.syspath_prepend(tmp_path)

    return write


def violations():
    modules = {module.name: module for module in private_members.read_package("made_up")}
    found = private_members.find_violations(modules)
    return [f"{one.module.removeprefix('made_up.inner.')}:{one.line} {one.description}" for one in found]


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("from made_up.owner import _LIMIT", "user:1 imports _LIMIT from made_up.owner"),
        ("def f():\n from ..owner import _LIMIT as limit", "user:2 imports _LIMIT from ..owner"),
        ("from made_up import owner\nowner._LIMIT", "user:2 uses owner._LIMIT"),
        ("import made_up.owner\nclass Own: _LIMIT = 1\nmade_up.owner._LIMIT", "user:3 uses made_up.owner._LIMIT"),
        ("import json\njson._default_encoder", "user:2 uses json._default_encoder"),
        ("def f(thing): thing._hook()", "user:1 uses thing._hook"),
        ("def f(thing): thing._count = 1", "user:1 uses thing._count"),
        ("def f(thing): getattr(thing, '_count', 0)", "user:1 uses thing._count"),
        ("def _hook(thing): thing._hook()", "user:1 uses thing._hook"),
        ("class Own:\n def f(self, thing):\n  _count = thing._count", "user:3 uses thing._count"),
    ],
)
def test_a_use_from_outside_is_found(write_package, source, expected):
    write_package(source)
    assert violations() == [expected]


@pytest.mark.parametrize(
    ("imported", "base"),
    [
        ("from made_up.owner import Base", "Base"),
        ("from .. import Base as Renamed", "Renamed[int]"),
        ("import made_up.middle as middle", "middle.Middle"),
    ],
)
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("def _hook(self): pass", "overrides _hook"),
        ("_size = 2", "overrides _size"),
        ("def reset(self): self._count = 0", "overrides _count"),
        ("def go(self): self._hook()", "uses _hook"),
        ("def go(self): super()._hook()\nclass Unrelated:\n def _hook(self): pass", "uses _hook"),
    ],
)
def test_a_subclass_in_another_module_is_outside(write_package, imported, base, body, expected):
    write_package(f"{imported}\nclass Child({base}):\n {body}")
    assert violations() == [f"user:3 {expected} of made_up.owner.Base"]


@pytest.mark.parametrize(
    "source",
    [
        "from made_up.owner import Base as _Base, __doc__",
        "def f(row): return row._asdict(), row._replace(a=1), row._fields, row.__class__.__name__",
        "class Own:\n def _hook(self): self._count = 1\nclass Child(Own):\n def _hook(self): Own()._count",
        "from made_up import Base\nclass Child(Base):\n def run(self): self._own = self._other()\n def _other(_): pass",
        "from made_up.middle import Missing\nclass Child(Missing, dict):\n def _hook(self): pass",
    ],
)
def test_what_is_public_or_a_modules_own_is_allowed(write_package, source):
    write_package(source)
    assert violations() == []


@pytest.mark.parametrize(
    ("source", "status", "words"),
    [("from made_up import Base", 0, "1 kept"), ("from made_up.owner import _LIMIT", 1, "user:1 imports _LIMIT")],
)
def test_import_linter_runs_the_contract(write_package, tmp_path, source, status, words):
    write_package(source)
    (tmp_path / "pyproject.toml").write_text(CONFIGURATION, encoding="utf-8")
    command = [sys.executable, "-c", "from importlinter.cli import lint_imports_command as run; run()", "--no-cache"]
    environment = os.environ | {"PYTHONPATH": str(CHECKOUT), "PYTHONIOENCODING": "utf-8"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8")
    assert result.returncode == status and words in result.stdout, result.stdout + result.stderr
