"""Ending on Ctrl+C, SIGTERM or SIGHUP with one line and the usual status, and leaving nothing behind."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from ctstudio.common.held_signals import STOP_SIGNALS

GRACE_S = 3.0
SIGNAL_STATUS = 128  # plus the signal's number, as a shell reports it
_WORDS = {"SIGINT": "interrupted", "SIGTERM": "terminated", "SIGHUP": "hung up"}


class _Stop(KeyboardInterrupt):
    """What unwinds a command. Python would end by SIGINT if a plain `KeyboardInterrupt` passed through an `exec`."""


class StopSignals:
    """Listens for the signals that stop the program.

    A command is unwound by an exception, and ended by force if that is swallowed or takes too long. No exception can
    leave Qt's event loop, so the window is ended by force at once.
    """

    def __init__(self, *, owns_process: bool) -> None:
        self._owns_process, self._can_unwind = owns_process, True
        self._number, self._has_told, self._is_tidy = 0, False, False
        self._handlers: dict[int, Any] = {}
        self.tidy: Callable[[], None] = lambda: None  # what must be done before the process is ended by force
        self.remark: Callable[[], str] = lambda: ""  # what the last line is to add

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                if signal.getsignal(number) not in (None, signal.SIG_IGN):  # as under nohup
                    self._handlers[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        self._can_unwind = False
        if not self._owns_process:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)

    @property
    def has_arrived(self) -> bool:
        return bool(self._number)

    def begin_work(self, *, can_unwind: bool) -> None:
        """Stop here if a signal was swallowed while the libraries loaded."""
        self._can_unwind = can_unwind or not self._owns_process
        if self._number:
            raise _Stop

    def stopped(self) -> int:
        """Say so, once, and return the exit status."""
        number = self._number or signal.SIGINT
        if not self._has_told:
            self._has_told = True
            with suppress(OSError, RuntimeError, AttributeError):  # it may be full, in the middle of a write, or None
                start = "\n" if sys.stderr.isatty() else ""  # after the line of progress
                sys.stderr.write(f"{start}ctstudio: {_WORDS[signal.Signals(number).name]}{self.remark()}\n")
                sys.stderr.flush()
                sys.stdout.flush()
        return SIGNAL_STATUS + number

    def _handle(self, number: int, _frame: object) -> None:
        if self._is_tidy:
            self._die()
        if self._number and self._owns_process:
            return  # a second one would cut the tidying short
        self._number = number
        if self._owns_process:
            # Python would print an interrupt that fell in a destructor, or in the start of a compiled library.
            sys.unraisablehook, sys.excepthook = lambda _: None, lambda *_: None
            _after(GRACE_S, self._end_by_force)
        if self._can_unwind:
            raise _Stop
        self._end_by_force()

    def _end_by_force(self) -> None:
        self.tidy()
        _after(GRACE_S, self._kill)  # the main thread may be in compiled code, or nobody may read what we write
        self.stopped()
        self._is_tidy = True
        if sys.platform == "win32":
            self._kill()
        elif threading.current_thread() is threading.main_thread():
            self._die()
        else:
            os.kill(os.getpid(), self._number)  # only the main thread can take our handler away

    def _die(self) -> None:
        signal.signal(self._number, signal.SIG_DFL)
        signal.raise_signal(self._number)

    def _kill(self) -> None:
        os.kill(os.getpid(), SIGNAL_STATUS + self._number if sys.platform == "win32" else signal.SIGKILL)


def _after(seconds: float, act: Callable[[], None]) -> None:
    timer = threading.Timer(seconds, act)
    timer.daemon = True
    timer.start()
