"""The SQLite file of kept results: what it holds, what is refused, and several programs at once."""

import multiprocessing
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ctstudio import InputError
from ctstudio.io.reports.kept import open_result
from ctstudio.io.results_file import keep_results, leave_out, read_filings, read_series, remove_result
from ctstudio.qa.trends.figure import figure_trends
from tests.kept_results import FILING, day_of, monthly

SAMPLES = Path(__file__).parents[1] / "samples"
SAMPLE = SAMPLES / "results-format-1.sqlite"
# Its cache is so small that the file itself has changed by the time that it is killed.
HALF_A_WRITE = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript('''PRAGMA cache_size = 1; BEGIN IMMEDIATE; DELETE FROM figures; CREATE TABLE filler (x);
    INSERT INTO filler VALUES (zeroblob(2000000));''')
print(flush=True)
sys.stdin.read()
"""


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path / "results #1.sqlite"))


def waters(path):
    return [one.measure.value for one in figure_trends(read_series(path, FILING))[0].points]


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def test_the_sample_opens_and_reading_changes_nothing(path):
    series = read_series(path, FILING)
    assert (read_filings(path), series.baselines, waters(path)) == ([FILING], (1, 3), [0, 2, 3])
    assert series.results[0].fingerprint == monthly(0).fingerprint and series.results[1].is_left_out
    assert path.read_bytes() == SAMPLE.read_bytes()
    assert read_filings(missing := path.with_name("none")) == [] and not missing.exists()


def test_a_result_is_kept_once_under_a_named_machine_in_any_spelling(path):
    again = monthly(3, 3, made=day_of(9), source="copy.json").filed_under(" LINAC  2", "head")
    assert [(one.is_new, one.number) for one in keep_results(path, [again])] == [(False, 4)]
    assert keep_results(path, [monthly(3, 7, made=day_of(10))])[0].is_repeat and waters(path) == [0, 2, 7]
    keep_results(path, [replace(again, made=day_of(11))])
    assert waters(path) == [0, 2, 3]
    with pytest.raises(InputError, match="machine: must be named"):
        keep_results(path, [monthly(5), monthly(6).filed_under(" ", "")])
    assert waters(path) == [0, 2, 3]


def test_the_earlier_baseline_is_in_force_again_when_the_later_is_left_out_or_removed(path):
    def in_force():
        return read_series(path, FILING).baseline_of(monthly(9)).number

    leave_out(path, 3)
    assert in_force() == 1
    leave_out(path, 3, is_left_out=False)
    assert in_force() == 3
    remove_result(path, 3)
    assert in_force() == 1
    with pytest.raises(InputError, match="holds no result 3"):
        remove_result(path, 3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: run_sql(path, "PRAGMA user_version = 2"), "needs a newer CT Studio"),
        (lambda path: run_sql(path, "PRAGMA application_id = 0; PRAGMA journal_mode = WAL"), "is not a file of"),
        (lambda path: path.write_bytes(b"x"), "is not a file of"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-4096] + b"\xff" * 4096), "is damaged"),
        (lambda path: run_sql(path, "UPDATE results SET scanned = 'May'"), "is damaged"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused_and_left_alone(path, spoil, cause):
    spoil(path)
    before = path.read_bytes()
    for use in (lambda: read_series(path, FILING), lambda: keep_results(path, [monthly(8)])):
        with pytest.raises(InputError, match=cause) as refusal:
            use()
        assert refusal.value.file == str(path)
    assert path.read_bytes() == before and not list(path.parent.glob("*.sqlite-*"))


def test_any_damage_is_read_or_refused(path):
    random = np.random.default_rng(3)
    readers = {
        SAMPLE: lambda path: figure_trends(read_series(path, FILING)),
        SAMPLES / "report-format-1.json": open_result,
    }
    for original, read in readers.items():
        path, whole, refused = path.with_suffix(original.suffix), np.fromfile(original, np.uint8), 0
        for _ in range(60):
            damaged = whole.copy()
            damaged[random.choice(np.flatnonzero(whole), 2)] = random.integers(256, size=2)
            damaged.tofile(path)
            try:
                read(path)
            except InputError:
                refused += 1
        assert refused


def keep_some(path, first, start):
    start.wait()
    for month in range(first, 40, 4):
        keep_results(path, [monthly(month, month), monthly(50, 50)])


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a fork is unsafe, and interpreters are slow to start")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_programs_that_make_the_file_and_write_at_once_lose_nothing(tmp_path):
    context, path = multiprocessing.get_context("fork"), tmp_path / "new.sqlite"
    start = context.Barrier(4)
    writers = [context.Process(target=keep_some, args=(path, first, start)) for first in range(4)]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join(60)
    assert [writer.exitcode for writer in writers] == [0] * 4
    assert waters(path) == [*range(40), 50] and len(read_series(path, FILING).results) == 41


@pytest.mark.parametrize("is_new", [False, True])
def test_a_program_that_is_killed_while_it_writes_loses_nothing_that_was_kept(path, is_new):
    if is_new:
        path.unlink()
    script = HALF_A_WRITE.replace("DELETE FROM figures;", "") if is_new else HALF_A_WRITE
    with subprocess.Popen(
        [sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        writer.kill()
    assert path.stat().st_size > SAMPLE.stat().st_size
    keep_results(path, [monthly(4, 4)])
    assert waters(path) == ([4] if is_new else [0, 2, 3, 4])
