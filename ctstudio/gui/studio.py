"""What all parts of the window share: the session, its latest review, and ways to work and to speak."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from PyQt6.QtCore import QObject, QSignalBlocker, QTimer, pyqtSignal

from ctstudio.app.document import Document
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.history import Edit, EditPlace
from ctstudio.app.jobs import Job
from ctstudio.app.presenters.descriptions import describe_error
from ctstudio.app.presenters.fit_view import MONOENERGETIC
from ctstudio.app.presenters.review import INPUT_STEPS, Readiness, Review, Reviewer
from ctstudio.app.presenters.undo import place_of_change, volume_of_change
from ctstudio.app.presenters.window_words import window_words
from ctstudio.app.session import Session
from ctstudio.app.storage.preferences import Preferences, home_folder
from ctstudio.app.task import Task
from ctstudio.cluster.errors import ClusterError
from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import is_lack_of_memory
from ctstudio.common.reading_warnings import collected_warnings, heard_by
from ctstudio.gui.worker import Failure, Worker
from ctstudio.io.common.atomic import replacing_only_after
from ctstudio.qa.trends.results import Filing

Value = TypeVar("Value")
LOG_NAME = "ctstudio.log"
REVIEW_DELAY_MS = 60
STALE_MS = 1000
WATCH_MS = 150


@dataclass(frozen=True, eq=False)
class Activity:
    """A slow action that is under way, or waits its turn."""

    description: str
    task: Task
    worker: Worker
    bars_editing: bool
    must_finish: bool
    cancelled: Callable[[], None]


class Studio(QObject):
    """The session, its latest review and the background workers, which all the pages share."""

    changed = pyqtSignal()  # what pages show: the document, its review, the queue or the chosen volume
    work_changed = pyqtSignal()  # what a recovery copy holds: the document, the queue, or what is saved
    activity_changed = pyqtSignal()  # a slow action has begun or ended
    progressed = pyqtSignal()  # the runs have moved on
    said = pyqtSignal(str, str)  # a tone and a message, to stay until dismissed; no tone for a passing notice
    step_wanted = pyqtSignal(str)
    place_wanted = pyqtSignal(EditPlace)  # a tab of the step that is in view
    judged = pyqtSignal()
    volume_added = pyqtSignal()

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self.preferences = Preferences.load()
        self.session = Session(self._follow_session, explain)
        self.review: Review | None = None
        self.session.inspected = lambda: self.review.inspected() if self.review else ()
        self.exposure = MONOENERGETIC  # the last review's, which outlasts it
        self.chosen_key: str | None = None  # the run or result that is looked at
        self.verdicts: dict[str, tuple[object, str]] = {}  # of the last QA of each volume, with its inputs
        self.results_revision = 0  # counts the changes to the file of QA results, so that views read it again
        self.chosen_filing: Filing | None = None  # the machine whose trends are looked at
        self.folder = Path.cwd()  # where file dialogs start
        self.unkept_work: Callable[[], str] = str  # says what closing would lose that no session holds
        self.activities: list[Activity] = []
        self._reviewer, self._reviews, self._actions = Reviewer(), Worker(self), Worker(self)
        self._refusal: InputError | None = None
        self._review_timer, self._watch_timer = QTimer(self), QTimer(self)
        self._review_timer.setSingleShot(True)
        self._review_timer.timeout.connect(self._start_review)
        self._watch_timer.timeout.connect(self._watch_jobs)
        self._stale_timer = QTimer(self)
        self._stale_timer.setSingleShot(True)
        self._stale_timer.timeout.connect(self._drop_stale_review)

    @property
    def is_locked(self) -> bool:
        return any(activity.bars_editing for activity in self.activities)

    @property
    def is_writing(self) -> bool:
        return any(activity.must_finish for activity in self.activities)

    @property
    def foremost_activity(self) -> Activity | None:
        """The one that the user is waiting for."""
        return max(self.activities, key=lambda activity: activity.bars_editing, default=None)

    @property
    def current_review(self) -> Review | None:
        """The review, unless the recipe has changed since."""
        return self.review if self.review and self.review.recipe is self.session.document.recipe else None

    def readiness(self, step: str) -> Readiness | None:
        return self.review.steps.get(step) if self.review else None

    def edit_recipe(self, name: str, recipe: Recipe, gesture: str = "") -> None:
        self.session.edit(name, gesture, recipe=recipe)

    def undo(self) -> None:
        before = self.session.document
        self._show_change("undo", "Undone", before, self.session.undo())

    def redo(self) -> None:
        before = self.session.document
        self._show_change("redo", "Redone", before, self.session.redo())

    def activate_scan(self, index: int) -> None:
        if index != self.session.recipe.active:
            self.forget_review()
            self.edit_recipe("Choose the active scan", self.session.recipe.activated(index))

    def forget_scan(self) -> None:
        """Drop what was known of the last scan, so that none of it is shown with the next."""
        self.forget_review()
        self._reviewer = Reviewer()

    def forget_review(self) -> None:
        self.review, self.exposure = None, MONOENERGETIC

    def perform(
        self,
        description: str,
        work: Callable[[], Value],
        then: Callable[[Value], None],
        *,
        bars_editing: bool = False,
        task: Task | None = None,
        must_finish: bool = False,
        failed: Failure | None = None,
        cancelled: Callable[[], None] = lambda: None,
        worker: Worker | None = None,
    ) -> Activity:
        """Do slow work in the background, with a progress bar and Cancel in the status bar.

        Work that can tell its progress is given a task::

            task = Task()
            studio.perform("Measuring…", partial(measure, scan, task.report), use, task=task)

        Cancel frees the window at once. The work ends at its next `task.report`; work that never reports runs on
        unseen, and its result is dropped. So `work` must change nothing that the window uses.

        Parameters
        ----------
        then, failed, cancelled
            One of them is called, on the window's thread. Without `failed`, the error is shown.
        bars_editing
            Whether the pages are disabled meanwhile. Save and Cancel never are.
        must_finish
            For work that writes files, through `replacing`. Closing waits for it. Cancel holds only until its first
            file takes its place, so it writes all or nothing.
        worker
            Where it runs, if it must not wait for the other actions.
        """
        activity = Activity(description, task or Task(), worker or self._actions, bars_editing, must_finish, cancelled)
        warnings: list[str] = []

        def run() -> Value:
            with (
                heard_by(warnings.append),
                replacing_only_after(activity.task.commit) if must_finish else nullcontext(),
            ):
                return work()

        def finish(value: Value) -> None:
            then(value)
            self.warn(warnings)

        def fail(error: BaseException) -> None:
            if isinstance(error, CancelledError):
                self._end_cancelled(activity)
            else:
                self._end(activity, partial(failed or self.show_error, error))

        self.activities.append(activity)
        activity.worker.submit(run, lambda value: self._end(activity, partial(finish, value)), fail, activity.task)
        self.activity_changed.emit()
        return activity

    def cancel(self, activity: Activity) -> None:
        activity.task.cancel()
        if activity in self.activities and activity.task.is_cancelled:
            activity.worker.abandon(activity.task)
            self._end_cancelled(activity)

    def drop_activities(self) -> None:
        """Cancel all that need not finish."""
        for activity in self.activities[::-1]:
            if not activity.must_finish:
                self.cancel(activity)

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            with collected_warnings() as warnings:
                action()
        except InputError as error:
            self.show_error(error)
        else:
            self.warn(warnings)

    def warn(self, warnings: Sequence[str]) -> None:
        for text in warnings:
            self.said.emit("warning", text)

    def notify(self, text: str) -> None:
        self.said.emit("", text)

    def show_error(self, error: BaseException) -> None:
        self.said.emit("error", explain(error))

    def start_jobs(
        self, enqueue: Callable[[], list[Job]], shown_in: str = "Reconstruct", needs: Sequence[str] = INPUT_STEPS
    ) -> None:
        """Queue runs of the recipe, or go to the step that stands in their way."""
        review = self.current_review
        if review and self._go_to_problem(review, needs):
            return
        try:
            with QSignalBlocker(self):  # the pages are refreshed once, below
                jobs = enqueue()
            self.work_changed.emit()
        except InputError as error:
            if review:
                self.show_error(error)
            else:  # the review that is on its way will know the step and the field
                self._refusal = error
            return
        self._plan_jobs()
        if self.session.queue.current is jobs[0]:
            self.chosen_key = jobs[0].record.key
        self.changed.emit()
        self.step_wanted.emit(shown_in)

    def collect(self) -> None:
        """Take in the runs that have ended, and tell of those that failed."""
        for job in self.session.collect():
            state = job.state
            if state.status == "done" and (slowness := job.clock.shown_slowness):
                self.preferences.learn_pace(slowness)
            if failed := self.session.document.failure(job.record.key):
                self.said.emit("error", f"{failed.name} failed. {failed.cause}")
            if isinstance(state.error, ClusterError) and job.cluster is self.session.cluster:
                self.session.use_cluster(None)
                self.said.emit("warning", "New runs go to this computer, until you choose Run > Run on a cluster.")
            if self.chosen_key == job.record.key and (following := self.session.queue.current):
                self.choose(following.record.key)

    def choose(self, key: str | None) -> None:
        if key != self.chosen_key:
            self.chosen_key = key
            self.changed.emit()

    def note_verdict(self, key: str, inputs: object, verdict: str) -> None:
        self.verdicts[key] = inputs, verdict
        self.judged.emit()

    def note_results_changed(self) -> None:
        """A verdict may have changed with its baseline."""
        self.results_revision += 1
        self.verdicts.clear()
        self.changed.emit()

    def stop(self) -> None:
        self._review_timer.stop()
        self._watch_timer.stop()
        self._stale_timer.stop()

    def _end(self, activity: Activity, outcome: Callable[[], None]) -> None:
        self.activities.remove(activity)
        try:
            outcome()
        finally:
            self.activity_changed.emit()
            self.changed.emit()

    def _end_cancelled(self, activity: Activity) -> None:
        self.notify(f"Cancelled: {activity.description.removesuffix('…')}.")
        self._end(activity, activity.cancelled)

    def _show_change(self, verb: str, done: str, before: Document, edit: Edit[Document] | None) -> None:
        if edit is None:
            self.notify(f"There is nothing to {verb}.")
            return
        after = self.session.document
        place = place_of_change(before, after, edit.place)
        self.choose(volume_of_change(before, after) or self.chosen_key)
        if place.step and place.step != self.session.place().step:
            self.step_wanted.emit(place.step)
        self.place_wanted.emit(place)
        self.notify(f"{done}: {edit.name}.")

    def _go_to_problem(self, review: Review, steps: Sequence[str] = INPUT_STEPS) -> bool:
        step = next((step for step in steps if review.steps[step].problem), None)
        if step:
            self.step_wanted.emit(step)
            self.notify(f"Nothing was started: the {step} step needs attention.")
        return step is not None

    def _follow_session(self) -> None:
        if self.session.document.recipe and not self.current_review:
            self._review_timer.start(REVIEW_DELAY_MS)
        if self.session.queue.jobs and not self._watch_timer.isActive():
            self._watch_timer.start(WATCH_MS)
        self.work_changed.emit()
        self.changed.emit()

    def _start_review(self) -> None:
        if recipe := self.session.document.recipe:
            work = partial(self._reviewer.review, recipe, self.session.scans)
            self._reviews.submit_latest(work, self._take_review, self.show_error)
            self._stale_timer.start(STALE_MS)

    def _drop_stale_review(self) -> None:
        """The last review stands in for a moment, so that nothing flickers; but a large scan's takes seconds."""
        if self.review and not self.current_review:
            self.review = None
            self.changed.emit()

    def _take_review(self, review: Review) -> None:
        if review.recipe is self.session.document.recipe:
            self.review, self.exposure, refusal, self._refusal = review, review.exposure, self._refusal, None
            self._plan_jobs()
            self.changed.emit()
            if refusal and not self._go_to_problem(review):
                self.notify(f"Nothing was started. {describe_error(refusal)}")

    def _plan_jobs(self) -> None:
        """Give the review's plan to the runs that it holds for, which may have been queued before it was made."""
        if (review := self.current_review) and review.plan:
            for job in self.session.queue.jobs:
                if not job.clock.plan and job.costs_as(review.recipe):
                    job.clock.expect(review.plan, self.preferences.known_slowness())

    def _watch_jobs(self) -> None:
        self.collect()
        if not self.session.queue.jobs:
            self._watch_timer.stop()
        self.progressed.emit()


def explain(error: BaseException) -> str:
    """An error in plain words. One that was not foreseen is logged."""
    if isinstance(error, InputError):
        return window_words(describe_error(error))
    if is_lack_of_memory(error):
        return "The memory ran out; use fewer or larger voxels, or bin the detector."
    logging.getLogger("ctstudio").error("Unexpected error", exc_info=error)
    return (
        f"An unexpected error occurred ({error!r}). Your work is still here. Details are in {home_folder() / LOG_NAME}."
    )
