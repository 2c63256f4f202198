"""One background thread for all slow work. Results arrive on the GUI thread."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from PyQt6.QtCore import QObject, pyqtSignal


class Worker(QObject):
    started = pyqtSignal(str)
    ended = pyqtSignal()
    failed = pyqtSignal(object)
    _returned = pyqtSignal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.is_busy = False
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="session")
        self._returned.connect(self._finish)

    def start(self, description: str, work: Callable[[], None], then: Callable[[], None]) -> None:
        """Do `work` in the background and, if it succeeds, `then` here. One job runs at a time."""
        if self.is_busy:
            return
        self.is_busy = True
        self.started.emit(description)
        self._thread.submit(work).add_done_callback(lambda job: self._returned.emit(job.exception(), then))

    def close(self) -> None:
        self._thread.shutdown()

    def _finish(self, error: BaseException | None, then: Callable[[], None]) -> None:
        self.is_busy = False
        self.ended.emit()
        if error:
            self.failed.emit(error)
        else:
            then()
