"""The token through which slow work tells its progress, and learns that it was cancelled."""

import threading
from concurrent.futures import CancelledError


class Task:
    """One piece of slow work, as its thread and the thread that watches it both see it.

    Hand `report` to the work as its progress callback, and the task itself to `Studio.perform` or `Latest.ask`.
    """

    def __init__(self) -> None:
        self.share: float | None = None  # from 0 to 1, or None while that is unknown
        self.stage = ""
        self.is_cancelled = self.is_committed = False
        self._lock = threading.Lock()

    def report(self, share: float | None = None, stage: str = "") -> None:
        """Tell how far the work has come. Once the task is cancelled, this ends the work with `CancelledError`."""
        if self.is_cancelled:
            raise CancelledError
        self.share, self.stage = share, stage

    def commit(self) -> None:
        """Pass the point after which the work cannot be cancelled. Raises `CancelledError` if it has been."""
        with self._lock:
            self.report(self.share, self.stage)
            self.is_committed = True

    def cancel(self) -> None:
        with self._lock:
            self.is_cancelled = not self.is_committed
