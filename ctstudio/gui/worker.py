"""Background threads whose results arrive on the GUI thread."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from PyQt6.QtCore import QObject, Qt, QTimer, pyqtSignal

from ctstudio.app.task import Task
from ctstudio.common.threads import yield_to_others

Value = TypeVar("Value")
Failure = Callable[[BaseException], None]
THREAD_NAME = "ctstudio-worker"
PROGRESS_MS = 100
_NOT_ASKED = object()


@dataclass(eq=False)
class _Order:
    """A piece of work, and what is to follow it."""

    work: Callable[[], Any]
    then: Callable[[Any], None]
    failed: Failure
    task: Task
    thread: threading.Thread | None = None


class Worker(QObject):
    """Does one piece of work at a time in the background, and hands each outcome back to the window's thread.

    Pages use `Studio.perform` for what the user commands, and `Latest` for what they show.
    """

    _returned = pyqtSignal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        self._orders: deque[_Order] = deque()  # the first is under way
        self._is_closed = False
        self._returned.connect(self._finish, Qt.ConnectionType.QueuedConnection)

    @property
    def is_busy(self) -> bool:
        return bool(self._orders)

    def submit(
        self, work: Callable[[], Value], then: Callable[[Value], None], failed: Failure, task: Task | None = None
    ) -> None:
        if not self._is_closed:
            self._orders.append(_Order(work, then, failed, task or Task()))
            self._start_next()

    def submit_latest(
        self, work: Callable[[], Value], then: Callable[[Value], None], failed: Failure, task: Task | None = None
    ) -> None:
        """Like `submit`, but drops whatever has not started yet."""
        self._orders = deque(order for order in self._orders if order.thread)
        self.submit(work, then, failed, task)

    def abandon(self, task: Task) -> None:
        """Cancel that work, and go on to the next at once. Its thread ends in its own time, and delivers nothing."""
        task.cancel()
        self._orders = deque(order for order in self._orders if order.task is not task)
        self._start_next()

    def close(self, *, waits: bool = False) -> None:
        """Cancel all work, and deliver nothing more. Only with `waits` is the work in hand waited for."""
        self._is_closed = True
        while self._orders:
            order = self._orders.pop()
            order.task.cancel()
            if waits and order.thread:
                order.thread.join()

    def _start_next(self) -> None:
        if self._orders and not (order := self._orders[0]).thread:
            order.thread = threading.Thread(target=self._work, args=(order,), name=THREAD_NAME, daemon=True)
            order.thread.start()

    def _work(self, order: _Order) -> None:
        yield_to_others()
        try:
            outcome = order.then, order.work()
        except BaseException as error:  # whatever it is, the work behind it must run
            outcome = order.failed, error
        if not self._is_closed:
            with suppress(RuntimeError):  # its dialog has been deleted
                self._returned.emit(order, *outcome)

    def _finish(self, order: _Order, deliver: Callable[[Any], None], outcome: object) -> None:
        if order in self._orders:
            self._orders.remove(order)
            self._start_next()
            deliver(outcome)


class Latest(Worker, Generic[Value]):
    """The result of background work on the inputs as they stand. It never outlives them.

    A `refresh` calls `ask` each time, and then shows `value`, `error` or `is_working`::

        self._view = Latest[View](self, self.follow)
        ...
        self._view.ask(draft, partial(make_view, draft))
        self._plot(self._view.value)

    `arrived` is called when the work has ended, or was cancelled. `last` is the newest value of any inputs, for
    a view that should not flicker. While work that was given a task is under way, `progressed` fires ten times a
    second, and `task.share` says how far it has come.
    """

    progressed = pyqtSignal()

    def __init__(self, parent: QObject, arrived: Callable[[], None]) -> None:
        super().__init__(parent)
        self.value: Value | None = None
        self.last: Value | None = None
        self.error: BaseException | None = None
        self.is_working, self.task = False, Task()
        self._inputs, self._arrived, self._ticker = _NOT_ASKED, arrived, QTimer(self)
        self._ticker.timeout.connect(self.progressed)

    def ask(self, inputs: object, work: Callable[[], Value] | None, task: Task | None = None) -> None:
        """Start `work`, unless `inputs` are or equal the last ones. Work on earlier inputs is cancelled.

        With no `work`, these inputs have no result. `task` is the one that `work` reports to, if it does.
        """
        if inputs is self._inputs or inputs == self._inputs:
            return
        self.forget()
        self._inputs = inputs
        if work:
            own = self.task = task or Task()
            self.is_working = True
            self.submit_latest(
                work, lambda value: self._take(own, value, None), lambda error: self._take(own, None, error), own
            )
            if task:
                self._ticker.start(PROGRESS_MS)

    def cancel(self) -> None:
        """Give up the work in hand. These inputs then have no result, until `forget` is called."""
        if self.is_working:
            self.abandon(self.task)
            self._end()
            self._arrived()

    def forget(self) -> None:
        """Drop the result, so that the next `ask` works whatever its inputs."""
        self.task.cancel()
        self._inputs, self.value, self.error = _NOT_ASKED, None, None
        self._end()

    def _end(self) -> None:
        self.is_working = False
        self._ticker.stop()

    def _take(self, task: Task, value: Value | None, error: BaseException | None) -> None:
        if not task.is_cancelled:
            self.value, self.error, self.last = value, error, value
            self._end()
            self._arrived()
