"""Finding or computing the active scan's scatter in the background."""

from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal

from ctstudio.app.presenters.scatter_view import ScatterInputs, ScatterView, view_scatter
from ctstudio.app.task import Task
from ctstudio.gui.studio import Studio, explain
from ctstudio.gui.worker import Latest


class ScatterWorker(QObject):
    """The scatter of the inputs as they stand. When they change, it is dropped, and so is any work on it."""

    changed = pyqtSignal()

    def __init__(self, studio: Studio, parent: QObject) -> None:
        super().__init__(parent)
        self.view: ScatterView | None = None
        self.error = ""
        self._studio, self._latest, self._is_computing = studio, Latest[ScatterView | None](self, self._take), False
        self._inputs: ScatterInputs | None = None
        self._runs_seen: set[str] | None = None  # when the cache was last looked in
        self._latest.progressed.connect(self.changed)
        studio.changed.connect(self._follow_inputs)

    @property
    def share(self) -> float | None:
        """Of the transport, while that is under way."""
        return (self._latest.task.share or 0.0) if self._is_computing and self._latest.is_working else None

    @property
    def can_compute(self) -> bool:
        is_needed = self._inputs and self._inputs.wants_transport and (self.view is None or self.view.is_pending)
        return bool(is_needed and self.share is None)

    def look(self) -> None:
        """Get the scatter if that takes no transport. A run may have left it in the cache since the last look."""
        self._follow_inputs()
        session = self._studio.session
        runs = {one.key for one in session.document.runs}
        runs |= {job.record.key for job in session.queue.jobs if job.state.is_past_scatter}
        if self._inputs and (self._runs_seen is None or (self.can_compute and runs - self._runs_seen)):
            self._runs_seen = runs
            self._start(may_compute=False)

    def compute(self) -> None:
        if self.can_compute:
            self._start(may_compute=True)
            self.changed.emit()

    def cancel(self) -> None:
        self._latest.forget()
        if self.view is None:
            self._runs_seen = None
        self.changed.emit()

    def _follow_inputs(self) -> None:
        review = self._studio.review
        if review is None and self._studio.session.document.recipe:
            return  # the next review may leave the scatter as it is
        inputs = review.scatter if review else None
        if (inputs and inputs.keys) != (self._inputs and self._inputs.keys):
            self._latest.forget()
            self.view, self.error, self._runs_seen = None, "", None
        self._inputs = inputs

    def _start(self, *, may_compute: bool) -> None:
        assert self._inputs
        task, self.error, self._is_computing = Task(), "", may_compute

        def may_go_on(share: float) -> bool:
            task.share = share
            return may_compute and not task.is_cancelled

        self._latest.ask(task, partial(view_scatter, self._inputs, may_go_on), task)

    def _take(self) -> None:
        latest = self._latest
        self.view, self.error = latest.value or self.view, explain(latest.error) if latest.error else ""
        self.changed.emit()
