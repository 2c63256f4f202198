"""Ways to lose work in the window: slow actions, runs that fail or never end, a full disk, undo, and closing."""

import json
import shutil
import threading
import weakref
from functools import partial

import pytest
from PyQt6.QtCore import QObject

from ctstudio import save_volume
from ctstudio.app.editing.source import load_scan
from ctstudio.app.session import INTERRUPTED
from ctstudio.app.storage.recovery import orphans
from ctstudio.app.storage.session_file import load_session
from ctstudio.app.task import Task
from ctstudio.gui.files import safety_copy
from ctstudio.gui.worker import Latest
from tests.staged_runs import PATIENCE_S, StagedRuns, ramp

pytestmark = pytest.mark.usefixtures("pages_on_demand")


@pytest.fixture
def slow():
    """Work that cannot stop early, and lasts until the test ends."""
    may_end = threading.Event()
    yield lambda: may_end.wait(PATIENCE_S)
    may_end.set()


@pytest.fixture
def edited(user, scan_file, monkeypatch):
    """A user with unsaved work, in the Reconstruct step."""
    monkeypatch.setattr(safety_copy, "DELAY_MS", 20)
    user.session.start(load_scan(scan_file))
    user.window.show_step("Reconstruct")
    user.studio.edit_recipe("Change smoothing", user.session.recipe.with_texts("settings", smoothing="0.3"))
    return user


def recovery_index(home):
    return next((json.loads(path.read_text()) for path in home.glob("recovery/*/session.json")), None)


def test_work_is_copied_and_saved_and_runs_are_cancelled_behind_a_slow_action(
    edited, slow, monkeypatch, home, tmp_path
):
    user, runs, task, outcomes = edited, StagedRuns(monkeypatch, is_held=True), Task(), []
    user.keys("Ctrl+R")
    user.until(runs.is_waiting.is_set)
    user.session.edit_texts("Type", "form", {"density": "1.19"})
    user.studio.perform("Measuring…", lambda: task.report(0.4) or slow(), outcomes.append, bars_editing=True, task=task)
    user.until(lambda: "forms" in recovery_index(home) and user.window.activity.bar.value() == 40)
    user.names_file(path := tmp_path / "work.ctstudio")
    user.keys("Ctrl+S", "Ctrl+Z", "Ctrl+.")
    user.until(lambda: not user.session.is_modified)
    assert load_session(path).document.texts("form") == {"density": "1.19"}
    runs.release()
    user.until(lambda: user.document.runs)
    assert user.studio.is_locked

    user.keys("Esc")
    assert task.is_cancelled and not user.studio.is_locked and not user.window.activity.isVisible()
    user.studio.perform("Next…", lambda: "next", outcomes.append)
    user.until(lambda: outcomes)
    assert outcomes == ["next"]


def test_a_cancelled_export_writes_nothing_and_one_that_has_begun_to_replace_files_ends(user, tmp_path):
    is_halfway, may_go_on, has_ended, outcomes = *(threading.Event() for _ in range(3)), []

    def export(first, second):
        try:
            for name in first:
                save_volume(ramp(0.02), tmp_path / name)
            is_halfway.set()
            may_go_on.wait(PATIENCE_S)
            save_volume(ramp(0.02), tmp_path / second)
        finally:
            has_ended.set()

    for first, second in (([], "cancelled.mhd"), (["first.npy"], "second.npy")):
        activity = user.studio.perform("Writing…", partial(export, first, second), outcomes.append, must_finish=True)
        assert is_halfway.wait(PATIENCE_S)
        user.studio.cancel(activity)
        may_go_on.set()
        assert has_ended.wait(PATIENCE_S)
        user.wait()
        for event in (is_halfway, may_go_on, has_ended):
            event.clear()
    assert {path.name.partition(".")[0] for path in tmp_path.iterdir()} == {"first", "second"}
    assert outcomes == [None]


def test_each_run_starts_only_when_its_inputs_and_the_results_before_it_are_safe(edited, monkeypatch, home):
    user, seen = edited, []
    monkeypatch.setattr(safety_copy, "DELAY_MS", 10**6)
    runs = StagedRuns(monkeypatch, at_start=lambda: seen.append(recovery_index(home)))
    user.studio.start_jobs(lambda: user.session.sweep([1, 2]))
    user.wait()
    assert [(len(index["results"]), len(index["failures"])) for index in seen] == [(0, 2), (1, 1)]
    assert seen[0]["recipe"]["settings"] == {"smoothing": "0.3"}

    runs = StagedRuns(monkeypatch, is_held=True)
    user.keys("Ctrl+R")
    user.until(runs.is_waiting.is_set)
    crashed = shutil.copytree(next(home.glob("recovery/*")), home / "recovery" / "1-gone-0")
    user.answers("Discard")
    user.window.files.recover(*orphans(home / "recovery"))
    user.until(lambda: not crashed.exists())
    runs.release()
    assert [(one.name, one.cause) for one in user.document.failures] == [("Polyquant 1", INTERRUPTED)]
    assert len(user.document.runs) == len(recovery_index(home)["results"]) == 2


def test_without_a_recovery_copy_a_run_needs_saved_work_or_consent(edited, monkeypatch, home, tmp_path):
    user, started = edited, []
    user.wait()
    shutil.rmtree(home / "recovery", ignore_errors=True)
    (home / "recovery").write_text("A file in the way stands in for a disk that is full.")
    StagedRuns(monkeypatch, at_start=lambda: started.append(True))

    def run(answer):
        user.activate()
        asked = user.answers(answer) if answer else []
        user.keys("Ctrl+R")
        user.wait()
        return asked

    assert "unsaved work would be lost" in run("Cancel")[0] and not started
    user.activate()
    user.names_file(tmp_path / "work")
    user.keys("Ctrl+S")
    user.wait()
    run(None)
    assert run("Run anyway") and len(user.document.runs) == len(started) == 2


def test_a_failed_run_outlasts_its_message_and_undo_goes_to_what_it_undoes(edited, monkeypatch):
    user, actions = edited, edited.window.menus.actions
    StagedRuns(monkeypatch, error=MemoryError())
    user.keys("Ctrl+R")
    user.wait()
    assert "Polyquant 1 failed. The memory ran out" in user.window.banner.text
    user.window.show_step("Dual energy")
    dual = user.window.pages["Dual energy"]
    dual.show_tab("Two volumes")
    form = dual.tabs["Two volumes"].form
    user.type(form, "effective_energies", "55 85")
    dual.show_tab("Scans")
    assert actions["Undo"].text() == "&Undo: Change energies"

    user.keys("Ctrl+Z")
    assert form.isVisible() and form.editors["effective_energies"].text() == ""
    assert user.document.recipe.settings == {"smoothing": "0.3"}
    user.keys("Ctrl+Z")
    assert user.window.pages["Reconstruct"].isVisible()
    assert user.window.status.currentMessage() == "Undone: Change smoothing."
    assert "The memory ran out" in user.document.failures[0].cause
    user.keys("Ctrl+Y", "Ctrl+Y")
    assert form.isVisible() and form.editors["effective_energies"].text() == "55 85"
    assert user.window.status.currentMessage() == "Redone: Change energies."


def test_a_volume_that_was_shown_and_removed_leaves_memory(edited):
    user = edited
    added = user.session.add_volume(ramp())
    memory = weakref.ref(added.volume.values)
    user.window.show_step("View")
    user.session.remove_result(added.key)
    user.qtbot.waitUntil(lambda: memory() is None, timeout=20_000)
    user.keys("Ctrl+Z")
    assert user.studio.chosen_key == added.key
    assert (user.window.pages["View"].scene.layers[0].volume.values == ramp().values).all()


def test_closing_saves_what_is_being_typed_and_waits_for_nothing_that_can_be_dropped(
    edited, slow, monkeypatch, tmp_path
):
    user, task = edited, Task()
    StagedRuns(monkeypatch, at_start=slow)
    user.keys("Ctrl+R")
    user.until(lambda: user.session.queue.current.state.status == "running")
    user.studio.perform("Optimising…", slow, pytest.fail, task=task)
    user.answers("Cancel")
    assert not user.window.close() and not task.is_cancelled

    user.activate()
    user.type(user.window.pages["Reconstruct"].settings.main, "smoothing", "7", then="")
    user.names_file(tmp_path / "work")
    user.answers("Save")
    user.window.close()
    user.qtbot.waitUntil(user.window.isHidden, timeout=PATIENCE_S * 500)
    assert load_session(tmp_path / "work.ctstudio").document.recipe.settings == {"smoothing": "7"}


def test_closing_waits_for_an_export_but_not_for_the_action_before_it(user, slow, tmp_path):
    user.studio.perform("Optimising…", slow, pytest.fail)
    user.studio.perform("Writing…", partial(save_volume, ramp(0.02), tmp_path / "a.npy"), bool, must_finish=True)
    assert not user.window.close()
    user.qtbot.waitUntil(user.window.isHidden, timeout=PATIENCE_S * 500)
    assert (tmp_path / "a.npy").exists()


def test_the_latest_result_is_never_that_of_other_inputs(qtbot):
    owner, arrived, may_end, task = QObject(), [], threading.Event(), Task()
    latest = Latest(owner, lambda: arrived.append((latest.value, type(latest.error))))
    latest.ask(1, lambda: may_end.wait(PATIENCE_S), task)
    latest.ask(2, pytest.fail)
    latest.ask(3, lambda: "third")
    assert task.is_cancelled and latest.is_working
    may_end.set()
    qtbot.waitUntil(lambda: not latest.is_busy)
    latest.ask(3, pytest.fail)
    latest.ask(4, lambda: 1 / 0)
    assert (latest.value, latest.last) == (None, "third")
    qtbot.waitUntil(lambda: not latest.is_busy)
    assert arrived == [("third", type(None)), (None, ZeroDivisionError)]
