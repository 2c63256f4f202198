"""Ways to lose work that need no window: failed runs, other work, removed volumes and files that would not open."""

import math
import threading
import weakref
import zipfile
from concurrent.futures import CancelledError
from dataclasses import replace

import numpy as np
import pytest

from ctstudio import InputError
from ctstudio.analysis.roi import disc
from ctstudio.app.document import Document, Epoch, Imported, Record, Result
from ctstudio.app.history import EditPlace
from ctstudio.app.presenters.undo import place_of_change, volume_of_change
from ctstudio.app.presenters.volume_pair import FORM, VolumePair
from ctstudio.app.session import INTERRUPTED, Session
from ctstudio.app.storage import session_archive
from ctstudio.app.storage.recovery import Label, Recovery, clear_leftovers, orphans
from ctstudio.app.storage.session_file import load_session, save_session, update_session
from ctstudio.app.storage.volume_arrays import held_arrays
from tests.scans import SAMPLES
from tests.staged_runs import StagedRuns, ramp


def reopened(document, tmp_path):
    save_session(document, tmp_path / "work.ctstudio")
    return load_session(tmp_path / "work.ctstudio").document


def test_a_failed_run_stays_through_undo_and_in_the_file(session, monkeypatch, tmp_path):
    StagedRuns(monkeypatch, error=MemoryError("no room"))
    session.edit_texts("Type", "form", {"density": "1,19"})
    session.reconstruct()
    session.queue.wait()
    session.collect()
    assert reopened(session.document, tmp_path).texts("form") == {"density": "1,19"}
    session.undo()
    for document in (session.document, reopened(session.document, tmp_path)):
        (failed,) = document.failures
        assert (failed.name, failed.cause, failed.stage) == ("Polyquant 1", "no room", "Epoch 2")
        assert [epoch.nll for epoch in failed.record.epochs] == [1, 0.5]
        assert np.array_equal(failed.preview.values, ramp(2).values)
        assert not document.volumes and not document.forms
    assert session.reconstruct().record.name == "Polyquant 2"
    session.queue.wait()
    session.remove_result(failed.key)
    assert (session.document.failures, session.history.undoable) == ((), "Remove 'Polyquant 1'")


def test_a_run_that_diverges_fails_and_leaves_a_session_that_opens(session, monkeypatch, tmp_path):
    StagedRuns(monkeypatch, scale=math.nan)
    session.reconstruct()
    session.queue.wait()
    session.collect()
    (failed,) = reopened(session.document, tmp_path).failures
    assert "finite" in failed.cause and failed.preview is None
    assert math.isnan(failed.record.epochs[0].nll)


def test_a_run_of_other_work_waits_for_the_abandoned_one_and_gets_nothing_of_it(session, monkeypatch):
    runs = StagedRuns(monkeypatch, is_held=True)
    session.reconstruct()
    assert runs.is_waiting.wait(60)
    session.start(session.loaded)
    new = session.reconstruct()
    assert (new.state.status, session.queue.jobs) == ("waiting", (new,))
    runs.release()
    session.queue.wait()
    session.collect()
    assert runs.most_at_once == 1
    assert [result.key for result in session.document.results] == [new.record.key]


def test_a_guarded_queue_starts_only_what_it_is_told_to(session, monkeypatch):
    StagedRuns(monkeypatch)
    session.queue.is_guarded = True
    first, second = session.sweep([1, 2])
    assert session.queue.due == [first] and not [one for one in threading.enumerate() if one.name == "ctstudio-job"]
    assert [(one.cause, one.record.recipe.settings) for one in session.as_if_interrupted().failures] == [
        (INTERRUPTED, {"smoothing": text}) for text in "12"
    ]
    session.queue.start([first, second])
    session.queue.wait()
    assert (first.state.status, second.state.status, session.queue.due) == ("done", "waiting", [second])


def test_figures_that_are_not_finite_do_not_spoil_the_file(session, tmp_path):
    epoch = Epoch(number=1, nll=math.inf, penalty=math.nan, rmse=math.nan, biases={"Rod": math.nan, "Fat": 1.0})
    record = Record(name="Run", recipe=session.recipe, epochs=(epoch,), errors={"truth": math.nan})
    (result,) = reopened(replace(session.document, results=(Result(record, ramp()),)), tmp_path).results
    assert (result.record.errors, result.record.epochs[0].biases) == ({}, {"Fat": 1.0})


@pytest.mark.parametrize(
    ("parts", "named"),
    [
        ({"imports": (Imported(name="Spoilt", volume=ramp(math.nan)),)}, "Spoilt"),
        ({"forms": {"form": {"density": math.nan}}}, "forms"),
    ],
)
def test_what_could_not_be_opened_replaces_neither_the_file_nor_the_recovery_copy(tmp_path, home, parts, named):
    good, path, recovery = (
        Document(imports=(Imported(name="Good", volume=ramp()),)),
        tmp_path / "a.ctstudio",
        Recovery(home),
    )
    stamp = save_session(good, path)
    recovery.keep(good, Label(title="Work"))
    with pytest.raises(InputError, match=f"a.ctstudio.*could not be opened again.*{named}"):
        update_session(replace(good, **parts), path, stamp)
    with pytest.raises(InputError, match="could not be opened again"):
        recovery.keep(replace(good, **parts), Label(title="Work"))
    recovery.folder.rename(home / "1-gone-0")
    for opened in (load_session(path), orphans(home)[0].load()):
        assert [one.name for one in opened.document.imports] == ["Good"]


def test_a_save_writes_only_the_new_volumes_and_leaves_nothing_of_removed_ones(tmp_path, monkeypatch):
    first, second = (Imported(name=str(scale), volume=ramp(scale)) for scale in (1, 2))
    path, written, write = tmp_path / "work.ctstudio", [], session_archive.write_npy_to
    monkeypatch.setattr(session_archive, "write_npy_to", lambda *both: written.append(both) or write(*both))
    stamp = save_session(Document(imports=(first,), forms={"form": {"long": "".join(map(str, range(999)))}}), path)
    for imports, count in (((first,), 0), ((first, second), 1), ((second,), 1)):
        written.clear()
        stamp = update_session(Document(imports=imports), path, stamp)
        assert len(written) == count
        with zipfile.ZipFile(path) as archive:
            assert archive.namelist() == [*(f"{one.key}.npy" for one in imports), "session.json"]
        for ours, read in zip(imports, load_session(path).document.imports, strict=True):
            assert np.array_equal(ours.volume.values, read.volume.values)
    assert first.key.encode() not in path.read_bytes()


def test_a_cancelled_save_leaves_the_old_file(tmp_path):
    def cancel(_share):
        raise CancelledError

    stamp = save_session(Document(), path := tmp_path / "work.ctstudio")
    with pytest.raises(CancelledError):
        update_session(Document(rois=(disc("Rod", (0, 0, 0), 5),)), path, stamp, cancel)
    assert list(tmp_path.iterdir()) == [path] and not load_session(path).document.rois


@pytest.mark.parametrize("sample", ["session-format-2.ctstudio", "session-format-3.ctstudio"])
def test_removed_volumes_free_their_memory_and_come_back_on_undo(home, sample):
    session, recovery = Session(), Recovery(home)
    session.open(document := load_session(SAMPLES / sample).document, (), None)
    expected = {name: held.as_stored.copy() for name, held in held_arrays(document).items()}
    memory = [weakref.ref(held.holder[held.field]) for held in held_arrays(document).values()]
    for shown in document.volumes:
        session.remove_result(shown.key)
    recovery.keep(session.document, None, session.history.states)
    assert memory and all(array() is None for array in memory)
    while session.undo():
        pass
    assert not session.is_modified
    for name, held in held_arrays(session.document).items():
        assert np.array_equal(held.as_stored, expected[name], equal_nan=True)
    recovery.keep(Document(), None)
    assert not recovery.folder.exists()


def test_the_store_of_a_dead_process_is_cleared_unless_it_holds_unsaved_work(home):
    document = Document(imports=(Imported(name="Volume", volume=ramp()),))
    saved, unsaved, alive = Recovery(home), Recovery(home), Recovery(home)
    for recovery in (saved, alive):
        recovery.keep(Document(), None, [document])
    unsaved.keep(document, Label(title="Work"))
    saved.folder.rename(home / "1-gone-0")
    unsaved.folder.rename(home / "2-gone-0")
    clear_leftovers(home)
    assert set(home.iterdir()) == {alive.folder, home / "2-gone-0"}


def test_an_edit_is_shown_where_it_was_made_unless_it_cannot_be_seen_there(session):
    before, recipe, made_in = session.document, session.recipe, EditPlace("Model fit", "Tab")
    added = Imported(name="Volume", volume=ramp())
    for parts, place in (
        ({"recipe": recipe.with_texts("settings", knees="1")}, made_in),
        ({"forms": {"form": {"field": "1"}}}, made_in),
        ({"recipe": recipe.with_texts("grid", shape="9 9 1")}, EditPlace("Reconstruct")),
        ({"recipe": recipe.with_position("FFS")}, EditPlace("Scan")),
        ({"imports": (added,)}, EditPlace("View")),
    ):
        assert place_of_change(before, after := replace(before, **parts), made_in) == place
    assert (volume_of_change(before, after), volume_of_change(after, before)) == (added.key, None)


def test_choosing_the_other_sides_volume_swaps_the_two():
    low, high = (Imported(name=name, volume=replace(ramp(), quantity="hu")) for name in ("Low", "High"))
    document = Document(imports=(Imported(name="Density", volume=ramp()), high, low))
    pair = VolumePair.of(document)
    assert pair.chosen == (high, low)
    chosen = document.with_texts(FORM, pair.choosing("low", low.key))
    assert VolumePair.of(chosen).chosen == (low, high)
    assert VolumePair.of(replace(chosen, imports=(high,))).chosen == (None, high)
