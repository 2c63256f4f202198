"""A background thread whose results arrive on the GUI thread."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from PyQt6.QtCore import QObject, Qt, pyqtSignal

from ctstudio.common.threads import yield_to_others

Value = TypeVar("Value")
Failure = Callable[[BaseException], None]


class Worker(QObject):
    """A background thread that hands each outcome back to the window's thread."""

    _returned = pyqtSignal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="ctstudio-worker", initializer=yield_to_others)
        self._pending: list[Future[Any]] = []
        self._is_closed = False
        self._returned.connect(self._finish, Qt.ConnectionType.QueuedConnection)

    @property
    def is_busy(self) -> bool:
        return bool(self._pending)

    def submit(self, work: Callable[[], Value], then: Callable[[Value], None], failed: Failure) -> None:
        if not self._is_closed:
            self._pending.append(self._thread.submit(work))
            self._pending[-1].add_done_callback(lambda job: self._returned.emit(job, then, failed))

    def submit_latest(self, work: Callable[[], Value], then: Callable[[Value], None], failed: Failure) -> None:
        """Like `submit`, but drops whatever has not started yet."""
        for job in self._pending:
            job.cancel()
        self.submit(work, then, failed)

    def close(self) -> None:
        """Wait for the work in hand, and deliver nothing more."""
        self._is_closed = True
        self._thread.shutdown(cancel_futures=True)

    def _finish(self, job: Future[Any], then: Callable[[Any], None], failed: Failure) -> None:
        self._pending.remove(job)
        if self._is_closed or job.cancelled():
            return
        if error := job.exception():
            failed(error)
        else:
            then(job.result())
