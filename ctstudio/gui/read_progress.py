"""How far a scan has been read, told from the worker's thread to the status bar."""

from concurrent.futures import CancelledError

from PyQt6.QtCore import QObject, pyqtSignal

IDLE = -1


class ReadProgress(QObject):
    """The share of a scan that has been read, with a way to cancel the reading."""

    moved = pyqtSignal(int)  # per cent, or IDLE

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self._percent, self._is_cancelled = IDLE, False

    def watch(self, share: float) -> None:
        if self._is_cancelled:
            raise CancelledError
        if (percent := int(100 * share)) != self._percent:
            self._percent = percent
            self.moved.emit(percent)

    def cancel(self) -> None:
        self._is_cancelled = self._percent != IDLE

    def end(self) -> None:
        self._percent, self._is_cancelled = IDLE, False
        self.moved.emit(IDLE)
