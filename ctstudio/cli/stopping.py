"""Ending on Ctrl+C, SIGTERM or SIGHUP with one line and the usual status, and leaving nothing behind."""

import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, Self

GRACE_S = 3.0
SIGNAL_STATUS = 128  # plus the signal's number, as a shell reports it
_WORDS = {"SIGINT": "interrupted", "SIGTERM": "terminated", "SIGHUP": "hung up"}


class StopSignals:
    """Listens for the signals that stop a command.

    While libraries load, or the window is open, an exception cannot be relied on to reach us, so the process ends at
    once. A command is unwound by `KeyboardInterrupt`, and ended by force if that is swallowed or takes too long.
    """

    def __init__(self, *, owns_process: bool) -> None:
        self._owns_process, self._unwinds = owns_process, not owns_process
        self._number, self._has_told = 0, False
        self._handlers: dict[int, Any] = {}
        self._tidy: Callable[[], None] = lambda: None
        self._remark: Callable[[], str] = lambda: ""

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in _WORDS if hasattr(signal, name)):
                if signal.getsignal(number) not in (None, signal.SIG_IGN):  # as under nohup
                    self._handlers[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        self._unwinds = False
        if self._owns_process and self._number:
            self._end_now()
        if not self._owns_process:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)

    @property
    def has_arrived(self) -> bool:
        return bool(self._number)

    def tidy_with(self, tidy: Callable[[], None]) -> None:
        """Name what must be done before the process ends without unwinding."""
        self._tidy = tidy

    def unwind_from_now(self, remark: Callable[[], str]) -> None:
        """A command begins. `remark` gives what the last line is to add."""
        self._unwinds, self._remark = True, remark

    def stopped(self) -> int:
        """Say so, once, and return the exit status."""
        number = self._number or signal.SIGINT
        if not self._has_told:
            self._has_told = True
            with suppress(OSError, RuntimeError, AttributeError):  # it may be full, in the middle of a write, or None
                start = "\n" if sys.stderr.isatty() else ""  # after the line of progress
                sys.stderr.write(f"{start}ctstudio: {_WORDS[signal.Signals(number).name]}{self._remark()}\n")
                sys.stderr.flush()
        return SIGNAL_STATUS + number

    def _handle(self, number: int, _frame: object) -> None:
        if self._number and self._owns_process:
            return  # a second one would cut the tidying short
        self._number = number
        if not self._unwinds:
            self._end_now()
        if self._owns_process:
            sys.unraisablehook = lambda _: None  # Python would print an interrupt that fell in a destructor
            _after(GRACE_S, self._end_now)
        raise KeyboardInterrupt

    def _end_now(self) -> NoReturn:
        try:
            self._tidy()
            _after(GRACE_S, lambda: os._exit(SIGNAL_STATUS + self._number))  # nobody may be reading what we write
            self.stopped()
            sys.stdout.flush()
        finally:
            os._exit(SIGNAL_STATUS + self._number)


def _after(seconds: float, act: Callable[[], None]) -> None:
    timer = threading.Timer(seconds, act)
    timer.daemon = True
    timer.start()
