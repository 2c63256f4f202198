"""Compiling kernels and sharing them among threads.

Kernels release the GIL and run on a plain thread pool. Numba's own parallel loops abort the
process when two threads enter them under its fallback threading layer; a pool cannot.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba

Result = TypeVar("Result")
Kernel = Callable[..., Any]

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "cache": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "nnan", "ninf", "arcp"},
    # No reference counts: threads that share an array would fight over its counter. The price
    # is that a kernel cannot allocate, so callers hand it its scratch space.
    "_nrt": False,
}


def kernel(function: Kernel) -> Kernel:
    return numba.njit(**_OPTIONS)(function)  # type: ignore[no-any-return]


def inlined(function: Kernel) -> Kernel:
    return numba.njit(forceinline=True, **_OPTIONS)(function)  # type: ignore[no-any-return]


def thread_count() -> int:
    """The usable cores, or ``NUMBA_NUM_THREADS`` where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # One pool a process, because a forked child inherits the object but not its threads.
    return ThreadPoolExecutor(thread_count(), thread_name_prefix=f"kernel-{process_id}")


def in_ranges(
    work: Callable[[int, int], Result], count: int, *, smallest: int = 1, per_thread: int = 1
) -> list[Result]:
    """Call ``work(start, stop)`` on ranges that cover ``range(count)``, in parallel."""
    parts = min(thread_count() * per_thread, count // smallest)
    if parts <= 1:
        return [work(0, count)]
    edges = [count * part // parts for part in range(parts + 1)]
    jobs = [_pool(os.getpid()).submit(work, start, stop) for start, stop in pairwise(edges)]
    return [job.result() for job in jobs]
