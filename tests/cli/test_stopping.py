"""Signals, and standard streams that are closed or full."""

import errno
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import ctstudio as ct
from ctstudio.io.volumes import nifti
from tests.commands import run
from tests.full_disk import contents, room_for
from tests.trusted import trusted_volume

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows lacks these signals")

# It signals itself as the first slow library loads.
WHILE_LOADING = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, about: event == "import" and about[0] == "numpy" and signal.raise_signal(signal.SIGINT))
from ctstudio.cli.main import main
sys.exit(main())
"""
# A library swallows the interrupt in the middle of a save, while a child is at work.
SWALLOWING = """
import pathlib, signal, subprocess, sys, time
from ctstudio.cli import leftovers, stopping
from ctstudio.common.staging import staging_folder
stopping.GRACE_S = 0.2
with stopping.StopSignals(owns_process=True) as signals, staging_folder(pathlib.Path(sys.argv[1])):
    signals.tidy = leftovers.remove_leftovers
    print(subprocess.Popen(["sleep", "30"]).pid)
    try:
        signal.raise_signal(signal.SIGTERM)
    except KeyboardInterrupt:
        time.sleep(30)
"""


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, _text):
        raise OSError(self.number, os.strerror(self.number))


@pytest.fixture(autouse=True)
def volume(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ct.save_volume(trusted_volume(), "v.nrrd")


def python(script, *words):
    place = {"PYTHONPATH": str(Path(ct.__file__).parents[1])}
    command = [sys.executable, "-c", script, *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=25, env=os.environ | place)


def test_an_interrupt_while_the_libraries_load_gives_one_line():
    done = python(WHILE_LOADING, "doctor")
    assert (done.returncode, done.stderr) == (130, "ctstudio: interrupted\n")


def test_a_swallowed_signal_still_ends_the_process_and_its_children(tmp_path):
    before, done = contents(tmp_path), python(SWALLOWING, tmp_path)
    assert (done.returncode, done.stderr) == (-signal.SIGTERM, "ctstudio: terminated\n")
    assert contents(tmp_path) == before and not psutil.pid_exists(int(done.stdout))


@pytest.mark.parametrize(
    ("name", "status", "word"),
    [("SIGINT", 130, "interrupted"), ("SIGTERM", 143, "terminated"), ("SIGHUP", 129, "hung up")],
)
def test_a_signal_in_mid_save_leaves_the_old_file(tmp_path, monkeypatch, capsys, name, status, word):
    def write(_volume, path):
        path.write_bytes(b"half")
        signal.raise_signal(number)

    number = getattr(signal, name)
    Path("o.nii").write_bytes(b"old")
    before, handler = contents(tmp_path), signal.signal(number, signal.default_int_handler)  # it may be ignored here
    monkeypatch.setattr(nifti, "write", write)
    try:
        assert run("export", "v.nrrd", "-o", "o.nii") == status
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, handler)
    assert capsys.readouterr().err.splitlines()[-1] == f"ctstudio: {word}"
    assert contents(tmp_path) == before


@pytest.mark.parametrize("stream", [None, Failing(errno.EPIPE), Failing(errno.ENOSPC)])
def test_a_result_is_written_whatever_becomes_of_the_streams(monkeypatch, stream):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        assert (run("export", "v.nrrd", "-o", "series"), run("export", "absent.nii", "-o", "o.nii")) == (0, 2)
    assert len(list(Path("series").iterdir())) == 4


@pytest.mark.parametrize("words", [("provenance", "v.nrrd"), ("qa", "--help")])
def test_a_printed_result_that_is_lost_is_a_failure(monkeypatch, capsys, words):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Failing(errno.ENOSPC))
        assert run(*words) == 2
    assert capsys.readouterr().err == "ctstudio: standard output: cannot be written: No space left on device\n"


def test_a_reader_that_has_gone_is_no_failure(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", Failing(errno.EPIPE))
        assert run("provenance", "v.nrrd") == 0
    assert not capsys.readouterr().err


def test_a_command_that_fails_between_its_outputs_names_the_new_ones(capsys):
    Path("r.csv").write_text("name,x_mm,y_mm,diameter_mm\nA,0,0,20\n")
    words = "qa", "v.nrrd", "--regions", "r.csv", "-o", "q.csv"
    assert run(*words) == 0
    with room_for(Path("q.csv").stat().st_size + 100):
        assert run(*words, "-o", "q.json") == 2
    assert capsys.readouterr().err.endswith("q.json: cannot be written: File too large (written by then: q.csv)\n")
