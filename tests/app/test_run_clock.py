"""The time that is expected of a run, and the time that it has left."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numba
import pytest

from ctstudio import Fbp, Polyquant, Progress
from ctstudio.app import run_clock
from ctstudio.app.document import Record
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.source import load_scan
from ctstudio.app.jobs import Job, JobState
from ctstudio.app.presenters import descriptions
from ctstudio.app.run_clock import RunClock
from ctstudio.app.storage import preferences
from ctstudio.backends.cpu import planar
from ctstudio.common.compilation import COMPILER, is_compiled
from ctstudio.preprocess.channel import Channel
from ctstudio.recon import first_run
from ctstudio.recon.machine_speed import SLOWNESS_RANGE, probed_slowness
from ctstudio.recon.methods import plan
from ctstudio.recon.preparation import READINGS_STAGE, SCATTER_STAGE
from tests.scans import fan_scan, quietly


@pytest.fixture(scope="module")
def planned():
    real = plan(fan_scan(), Polyquant(), Channel(fan_scan()))
    return replace(real, checks_s=2, scatter_s=20, setup_s=8, epoch_s=3, epochs=10, bounding_s=5)


def test_the_time_left_comes_from_the_plan_and_then_from_the_pace_without_compiling(planned, monkeypatch):
    monkeypatch.setattr(run_clock, "compile_s", lambda _: 50)
    compiler = SimpleNamespace(seconds=7.0)
    clock = RunClock(has_epochs=True, compiler=compiler)
    assert clock.seconds_left() is None
    clock.expect(planned, slowness=2)

    def left_after(seconds, **step):
        clock.note(seconds, Progress(**step))
        return clock.seconds_left()

    assert left_after(0, stage=READINGS_STAGE, fraction=0) == 2 * (65 + 50)
    left_after(4, stage=SCATTER_STAGE, fraction=0.02)
    assert left_after(9, stage=SCATTER_STAGE, fraction=0.145) == pytest.approx(5 + 2 * (1 + 38 + 5 + 50))
    compiler.seconds += 90
    assert left_after(104, stage="First image", fraction=0.3) == 2 * (38 + 5) + 10
    left_after(110, stage="Epoch 1", fraction=0.4, epoch=1)
    assert left_after(111, stage="Epoch 1", fraction=0.42, epoch=1, nll=1.0) == 9 + 10
    assert clock.shown_slowness is None, "one second is too short to judge a computer by"
    assert left_after(114, stage="Epoch 4", fraction=0.8, epoch=4, nll=1.0) == pytest.approx(2 + 10)
    assert clock.shown_slowness == pytest.approx(1 / 3)


def test_the_clock_moves_between_steps_and_says_when_it_compiles(scan_file):
    loaded = load_scan(scan_file)
    job = Job(Record(name="Run", recipe=Recipe.of(loaded)), {loaded.source: loaded}, tuple)
    job.state = JobState(status="running", fraction=0.5, seconds=3, seconds_left=40, stamp_s=time.monotonic() - 12)
    assert job.times_s == pytest.approx((15, 28), abs=2)
    said, before_s = [], COMPILER.seconds

    def look():
        pass

    @numba.extending.overload(look)
    def _while_compiling():
        said.append(descriptions.describe_job(job))
        return lambda: None

    numba.njit(lambda: look())()
    assert said[0].startswith("Compiling, once only, ") and COMPILER.seconds > before_s
    assert descriptions.describe_job(job).startswith("Preparing, ")
    job.state = replace(job.state, status="paused")
    assert job.times_s == (3, 40)


def test_a_first_run_is_told_of_compiling(planned, monkeypatch):
    quietly(fan_scan(), Fbp())
    assert is_compiled(planar)
    monkeypatch.setattr(first_run, "is_compiled", lambda _: True)
    assert descriptions.describe_plan(planned, 2).startswith("About 2 min for 10 epochs")
    assert "Compiling" not in descriptions.describe_plan(planned, 2)
    monkeypatch.setattr(first_run, "is_compiled", lambda _: False)
    assert "Compiling takes about" in descriptions.describe_plan(planned, 2)
    assert first_run.compile_s(replace(planned, is_statistical=False, scatter_s=0)) < first_run.compile_s(planned) / 2


def test_the_probe_stands_for_the_computers_speed_until_a_run_is_timed(monkeypatch):
    assert SLOWNESS_RANGE[0] <= probed_slowness() <= SLOWNESS_RANGE[1]
    monkeypatch.setattr(preferences, "probed_slowness", lambda: 4.0)
    own = preferences.Preferences()
    assert own.known_slowness() == 4
    own.learn_pace(1.0)
    own.save()
    assert preferences.Preferences.load().known_slowness() == 2
