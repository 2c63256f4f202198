"""Whether Numba has compiled a module's kernels before, and whether it is compiling any now."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

from numba.core import event
from numba.core.dispatcher import Dispatcher


class CompilerWatch(event.Listener):
    """Follows the compiler on all threads. A kernel that is loaded from the cache does not count."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._depth, self._started_s, self._ended_s = 0, 0.0, 0.0
        event.register("numba:compile", self)

    @property
    def is_compiling(self) -> bool:
        return self._depth > 0

    @property
    def seconds(self) -> float:
        """All the time that has gone into compiling so far."""
        with self._lock:
            return self._ended_s + (self._clock() - self._started_s if self._depth else 0.0)

    def on_start(self, _event: object) -> None:
        with self._lock:
            if not self._depth:  # a kernel's own callees are compiled within it
                self._started_s = self._clock()
            self._depth += 1

    def on_end(self, _event: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self._ended_s += self._clock() - self._started_s


COMPILER = CompilerWatch()


def is_compiled(module: ModuleType) -> bool:
    """Whether any of its own kernels is in memory, or in the cache on disk."""
    kernels = [
        one for one in vars(module).values() if isinstance(one, Dispatcher) and one.__module__ == module.__name__
    ]
    if any(one.signatures for one in kernels):
        return True
    folder = kernels[0].stats.cache_path
    return bool(folder) and any(Path(folder).glob(f"{module.__name__.rpartition('.')[2]}.*.nbi"))
