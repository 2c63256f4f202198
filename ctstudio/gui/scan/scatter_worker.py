"""Finding or computing the active scan's scatter in the background."""

import threading
from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal

from ctstudio.app.presenters.scatter_view import ScatterInputs, ScatterView, view_scatter
from ctstudio.gui.studio import Studio, explain
from ctstudio.gui.worker import Worker


class ScatterWorker(Worker):
    """The scatter of the inputs as they stand. When they change, it is dropped, and so is any work on it."""

    changed = pyqtSignal()
    _advanced = pyqtSignal(object, float)

    def __init__(self, studio: Studio, parent: QObject) -> None:
        super().__init__(parent)
        self.view: ScatterView | None = None
        self.error = ""
        self.share: float | None = None  # of the transport, while that is under way
        self._studio, self._stop = studio, threading.Event()
        self._inputs: ScatterInputs | None = None
        self._runs_seen: set[str] | None = None  # when the cache was last looked in
        self._advanced.connect(self._take_share)
        studio.changed.connect(self._follow_inputs)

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
        self._drop_work()
        if self.view is None:
            self._runs_seen = None
        self.changed.emit()

    def close(self) -> None:
        self._drop_work()
        super().close()

    def _drop_work(self) -> None:
        self._stop.set()
        self.share = None

    def _follow_inputs(self) -> None:
        review = self._studio.review
        if review is None and self._studio.session.document.recipe:
            return  # the next review may leave the scatter as it is
        inputs = review.scatter if review else None
        if (inputs and inputs.keys) != (self._inputs and self._inputs.keys):
            self._drop_work()
            self.view, self.error, self._runs_seen = None, "", None
        self._inputs = inputs

    def _start(self, *, may_compute: bool) -> None:
        assert self._inputs
        self._drop_work()
        stop = self._stop = threading.Event()
        self.error, self.share = "", 0.0 if may_compute else None

        def may_go_on(share: float) -> bool:
            self._advanced.emit(stop, share)
            return may_compute and not stop.is_set()

        def end(view: ScatterView | None, error: str = "") -> None:
            if not stop.is_set():
                self.view, self.error, self.share = view or self.view, error, None
                self.changed.emit()

        self.submit_latest(partial(view_scatter, self._inputs, may_go_on), end, lambda error: end(None, explain(error)))

    def _take_share(self, stop: threading.Event, share: float) -> None:
        if self.share is not None and not stop.is_set():
            self.share = share
            self.changed.emit()
