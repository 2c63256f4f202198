"""The manual's commands that cannot run inside a test, each with what runs it or checks it instead."""

import argparse
import re
import runpy
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from unittest.mock import MagicMock, patch

import pytest
from PyQt6.QtCore import QLibraryInfo
from system_packages import debian_package

from ctstudio.cli.commands import _COMMANDS, _command_parser
from ctstudio.cli.main import main
from tests.manual.blocks import CHECKOUT

PEERS = ("itk", "astra", "svmbir", "mbirjax")


def parse_ctstudio(words):
    """Give the words to the real parser. A command that is only mentioned may leave out what it needs."""
    if words and words[0] in _COMMANDS:
        parser = _command_parser(words[0])
        with suppress(SystemExit), patch.object(parser, "_print_message"):
            for action in parser._actions:
                action.required = False
                if action.choices and (action.metavar or "NAME") in words:
                    action.choices = None
            for group in parser._mutually_exclusive_groups:
                group.required = False
            parser.parse_intermixed_args(words[1:])
    else:
        words = [{"FILE": str(CHECKOUT), "NAME": "pelvis"}.get(word, word) for word in words]
        with (
            suppress(SystemExit),
            patch.dict(sys.modules, {"ctstudio.gui.application": MagicMock(run_window=lambda *_: 0)}),
        ):
            assert main(words) == 0


def the_products_parser(words):
    parse_ctstudio(words[1:])


class _Parsed(Exception):
    """A script has accepted its arguments."""


def the_scripts_parser(words):
    script, parse = CHECKOUT / words[1], argparse.ArgumentParser.parse_args
    if "argparse" not in script.read_text("utf-8"):
        assert not words[2:], f"{words[1]} takes no arguments"
        return

    def parse_and_stop(parser, *_):
        parse(parser, words[2:])
        raise _Parsed

    with pytest.MonkeyPatch.context() as patches, pytest.raises(_Parsed):
        patches.syspath_prepend(script.parent)
        patches.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
        for peer in PEERS:
            patches.setitem(sys.modules, peer, MagicMock())
        runpy.run_path(str(script), run_name="__main__")


def its_files_exist(words):
    paths = [word.partition("::")[0] for word in words if re.match(r"(tests|examples|installer|tools|\.ci)/", word)]
    assert all((CHECKOUT / path).exists() for path in paths)


def its_module_exists(words):
    path = CHECKOUT / words[2].replace(".", "/")
    assert path.with_suffix(".py").exists() or (path / "__main__.py").exists()


def its_extras_exist(words):
    extras = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    for named in re.findall(r"\[(.*?)\]", " ".join(words)):
        assert set(named.split(",")) <= set(extras)


def the_launcher_installs_them(words):
    """Each package is the launcher's name for a library that Qt's plug-in for X11 loads."""
    if sys.platform == "linux":
        plugin = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath), "platforms", "libqxcb.so")
        libraries = re.findall(r"(\S+) =>", subprocess.check_output(["ldd", plugin], text=True))
        assert set(words[words.index("install") + 1 :]) <= set(map(debian_package, libraries))


def ci_runs_the_program(words):
    assert words[0] in (CHECKOUT / ".ci" / "run").read_text("utf-8")


def dasks_parser(words):
    pytest.importorskip("distributed")
    from distributed.cli import dask_scheduler, dask_worker

    {"scheduler": dask_scheduler, "worker": dask_worker}[words[1]].main.make_context(words[1], words[2:])


# The pattern that a command begins with, what is checked here, and what runs the command in earnest.
NOT_RUN = (
    (r"python installer/launch\.py", its_files_exist, ".ci/run, and tests/project/test_installer.py"),
    (r"python installer/build\.py", the_scripts_parser, "tests/project/test_bundle.py, step by step"),
    (r"python (benchmarks|tools)/", the_scripts_parser, "tests/project/test_benchmarks.py, in a small form"),
    (r"python examples/", its_files_exist, "tests/manual/test_examples.py"),
    (r"python -m (tools|tests)\.", its_module_exists, "the tests of that tool"),
    (r"pip (install|wheel) ", its_extras_exist, ".ci/run, which installs the checkout and a wheel"),
    (r"sudo apt-get install ", the_launcher_installs_them, "the launcher, in .ci/run"),
    (r"(pytest|\.ci/run)\b", its_files_exist, "CI itself"),
    (r"(ruff|mypy|lint-imports)\b", ci_runs_the_program, ".ci/run"),
    (r"dask (scheduler|worker) ", dasks_parser, "tests/cluster, on this machine's loopback"),
    (r"ctstudio .*--cluster ", the_products_parser, "tests/cluster, on this machine's loopback"),
    (r"ctstudio doctor --card", the_products_parser, "the tests marked `card`, where there is one"),
    (r"ctstudio self-test$", the_products_parser, "the tests of the self-test, and the bundle's build"),
    (r"ctstudio($| --demo )", the_products_parser, "tests/gui"),
)


def check_instead(words):
    """The check that stands in for this command, or None if the command must run."""
    return next((check for pattern, check, _ in NOT_RUN if re.match(pattern, " ".join(words))), None)
