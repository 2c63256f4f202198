"""The signals that ask the program to stop, and the short steps that they must not cut."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))
UNBROKEN_STEP = threading.RLock()  # whoever ends the process by force takes this first


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl+C and its like until the end of the block."""
    arrived: list[int] = []
    handlers: dict[int, Any] = {}
    try:
        if threading.current_thread() is threading.main_thread():  # no other thread is interrupted
            for number in STOP_SIGNALS:
                if (handler := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                    handlers[number] = handler
                    signal.signal(number, lambda which, _frame: arrived.append(which))
        with UNBROKEN_STEP:
            yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in arrived[:1]:
            signal.raise_signal(number)


def start_without_interrupts(child: Any) -> None:
    """Start a `multiprocessing` child that does not hear Ctrl+C, which a terminal sends to parent and child alike."""
    if not hasattr(signal, "pthread_sigmask"):
        child.start()
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # first, since starting it unblocks the signal
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        child.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
