"""Keeping the recovery copy up with the work, and finding the copies that crashes left."""

import weakref
from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import QObject, QTimer
from PyQt6.QtWidgets import QWidget

from ctstudio.app.jobs import Job
from ctstudio.app.storage.preferences import home_folder
from ctstudio.app.storage.recovery import Label, Orphan, Recovery, clear_leftovers, orphans
from ctstudio.gui import dialogs
from ctstudio.gui.studio import Studio, explain
from ctstudio.gui.worker import Worker

DELAY_MS = 1000
AGAIN_MS = 15_000  # after a copy has failed, and to keep up with a run's epochs


class SafetyCopy(QObject):
    """The keeper of this window's recovery copy.

    It guards the queue: a run can take the whole process down, so it starts only once a copy holds its inputs and
    all results before it.
    """

    def __init__(self, window: QWidget, studio: Studio, title: Callable[[], str]) -> None:
        QObject.__init__(self, window)
        self._window, self._studio, self._session, self._title = window, studio, studio.session, title
        self._recovery, self._copier = Recovery(home_folder() / "recovery"), Worker(self)
        self._copied = weakref.ref(self._session.history)
        self._adopted: list[Orphan] = []  # whose work is open here, and not yet in our own copy
        self._is_behind = self._has_failed = self._is_asking = self._may_run_unsafe = False
        self._has_mentioned_orphans = False
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._copy)
        self._copier.submit(partial(clear_leftovers, self._recovery.folder.parent), lambda _: None, studio.show_error)
        self._session.queue.is_guarded = True
        studio.work_changed.connect(self._fall_behind)
        studio.progressed.connect(self._copy_for_due_runs)

    def orphans(self) -> list[Orphan]:
        adopted = [one.folder for one in self._adopted]
        return [one for one in orphans(self._recovery.folder.parent) if one.folder not in adopted]

    def mention_orphans(self) -> None:
        """Once, for those who open a file directly, and never see the first screen."""
        if not self._has_mentioned_orphans and self._session.is_open and (found := self.orphans()):
            where = "File > Recover unsaved work"
            self._studio.said.emit(
                "warning", f"CT Studio stopped with unsaved work on '{found[0].label.title}'. See {where}."
            )
        self._has_mentioned_orphans = True

    def adopt(self, orphan: Orphan) -> None:
        """Its work is about to be opened. It goes only once our own copy holds that."""
        self._adopted.append(orphan)
        self._timer.start(0)

    def end(self) -> None:
        """The window is closing in good order, so there is nothing to recover."""
        self._timer.stop()
        self._copier.close(waits=True)
        self._recovery.discard()
        for orphan in self._adopted:
            orphan.discard()

    def _fall_behind(self) -> None:
        self._is_behind = True
        self._copy_for_due_runs()
        self._plan_copy()

    def _plan_copy(self) -> None:
        is_wanted = self._is_behind or self._has_failed or self._session.queue.jobs
        delay_ms = DELAY_MS if self._is_behind else AGAIN_MS
        if is_wanted and not 0 <= self._timer.remainingTime() <= delay_ms:
            self._timer.start(delay_ms)

    def _copy_for_due_runs(self) -> None:
        if self._session.queue.due:
            self._timer.start(0)

    def _copy(self) -> None:
        session = self._session
        if self._copier.is_busy or self._is_asking:
            self._is_behind = True
            return
        due = session.queue.due  # first, so that the run which made room for these is collected
        self._studio.collect()
        self._timer.stop()
        self._is_behind = False
        jobs, states = session.queue.jobs, session.history.states
        label = Label(title=self._title(), path=str(session.path or ""), stamp=session.stamp, unfinished_runs=len(jobs))
        document, is_unsaved, adopted = session.as_if_interrupted(), session.is_modified or jobs, list(self._adopted)
        is_other_work, self._copied = self._copied() is not session.history, weakref.ref(session.history)
        if is_other_work:
            self._has_failed = self._may_run_unsafe = False

        def write() -> None:
            if is_other_work:
                self._recovery.start_afresh()
            self._recovery.keep(document, label if is_unsaved else None, states)
            for orphan in adopted:
                orphan.discard()

        self._copier.submit(write, lambda _: self._go_on(due, adopted), partial(self._warn, due))

    def _go_on(self, due: list[Job], adopted: list[Orphan]) -> None:
        self._adopted = [one for one in self._adopted if one not in adopted]
        self._has_failed = self._may_run_unsafe = False
        self._session.queue.start(due)
        self._copy_for_due_runs()
        self._plan_copy()

    def _warn(self, due: list[Job], error: BaseException) -> None:
        queue, cause = self._session.queue, explain(error)
        if self._session.is_modified and not self._has_failed:
            self._has_failed = True
            self._studio.said.emit("warning", f"There is no recovery copy of your latest work, so save it. {cause}")
        if any(job in queue.due for job in due):
            if self._session.is_modified and not self._may_run_unsafe:
                self._may_run_unsafe = self._ask_to_run_unsafe(cause)
            if self._may_run_unsafe or not self._session.is_modified:
                queue.start(due)
            else:
                for job in [job for job in queue.jobs if job.state.status == "waiting"]:
                    queue.cancel(job)
        self._plan_copy()

    def _ask_to_run_unsafe(self, cause: str) -> bool:
        question = (
            f"The recovery copy could not be written. {cause}\n\nIf a run crashed, your unsaved work would be lost. "
            "To be safe, cancel and save the session first."
        )
        self._is_asking = True
        try:
            return dialogs.confirm(self._window, question, "Run anyway")
        finally:
            self._is_asking = False
