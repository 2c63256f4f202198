"""Compiling kernels and sharing them among threads.

Kernels release the GIL and run on a plain thread pool. Numba's own parallel loops abort the
process when two threads enter them under its fallback threading layer; a pool cannot.
"""

import hashlib
import os
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import platformdirs

from ctstudio.common.kernel_cache import forgiving_cache

Result = TypeVar("Result")
Kernel = Callable[..., Any]

BACKGROUND_NICENESS = 10
VALUES_A_CHUNK = 1 << 18
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "nnan", "ninf", "arcp"},
    # No reference counts: threads that share an array would fight over its counter. The price
    # is that a kernel cannot allocate, so callers hand it its scratch space.
    "_nrt": False,
}


def kernel(function: Kernel) -> Kernel:
    return _compiled(function)


def inlined(function: Kernel) -> Kernel:
    return _compiled(function, forceinline=True)


def is_bundle() -> bool:
    """Whether this is the self-contained application, which has no Python to run and no pip to add to it."""
    return bool(getattr(sys, "frozen", False))


def _compiled(function: Kernel, **options: bool) -> Kernel:
    config: Any = numba.config
    ours = {"CACHE_DIR": str(Path(config.CACHE_DIR or platformdirs.user_cache_dir("ctstudio")) / _kernel_digest())}
    if is_bundle():
        ours["CACHE_LOCATOR_CLASSES"] = f"{__name__}.{_BundleLocator.__name__}"
    users = {name: getattr(config, name) for name in ours}
    vars(config).update(ours)
    try:
        with forgiving_cache():
            compiled: Kernel = numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:  # nowhere to write: compile at every start
        compiled = numba.njit(**_OPTIONS, **options)(function)
    finally:
        vars(config).update(users)
    return compiled


class _BundleLocator:
    """Where Numba keeps a bundle's kernel.

    Its own choice goes by the paths of the source and by the executable. A bundle that was moved would compile again,
    and the two executables on Windows would each discard what the other had compiled.
    """

    def __init__(self, function: Kernel, file: str) -> None:
        self._py_file, self._line = file, function.__code__.co_firstlineno
        self._folder = os.path.join(vars(numba.config)["CACHE_DIR"], function.__module__)

    @classmethod
    def from_function(cls, function: Kernel, file: str) -> "_BundleLocator | None":
        locator = cls(function, file)
        try:
            locator.ensure_cache_path()
        except OSError:
            return None
        return locator

    def ensure_cache_path(self) -> None:
        os.makedirs(self._folder, exist_ok=True)
        tempfile.TemporaryFile(dir=self._folder).close()

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> str:
        return _kernel_digest()

    def get_disambiguator(self) -> str:
        return str(self._line)


@cache
def _kernel_digest() -> str:
    """Names the cache. Numba watches a kernel's own file only, and would miss a change in what it calls."""
    here = Path(__file__).parent
    sources = [(path, path.read_bytes()) for path in sorted(here.parent.rglob("*.py"))]
    if is_bundle():  # no two builds that differ share a kernel
        assert sources, "a bundle carries its sources"
        parts = [*(text for _, text in sources), f"{numba.__version__} {llvmlite.__version__}".encode()]
    else:
        # Kernels take their arguments in named tuples. This file holds the marks, and so counts too.
        marks = (b"@kernel", b"@inlined", b"@intrinsic", b"(NamedTuple)", b"LANES")
        parts = [text for _, text in sources if any(mark in text for mark in marks)]
    return f"kernels-{hashlib.sha256(b''.join(parts)).hexdigest()[:12]}"


def thread_count() -> int:
    """The usable cores, or ``NUMBA_NUM_THREADS`` where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)


def yield_to_others() -> None:
    """Lower this thread's priority, and that of any it starts, so that a window is drawn first. On Linux only."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), BACKGROUND_NICENESS)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # One pool a process, because a forked child inherits the object but not its threads.
    return ThreadPoolExecutor(max(1, thread_count() - 1), thread_name_prefix=f"kernel-{process_id}")


def even_ranges(whole: range, count: int) -> list[range]:
    return [whole[len(whole) * part // count : len(whole) * (part + 1) // count] for part in range(count)]


def in_ranges(
    work: Callable[[int, int], Result], count: int, *, smallest: int = 1, per_thread: int = 1
) -> list[Result]:
    """Call ``work(start, stop)`` on ranges that cover ``range(count)``, in parallel."""
    parts = min(thread_count() * per_thread, count // smallest)
    if parts <= 1:
        return [work(0, count)]
    ranges = even_ranges(range(count), parts)
    waiting, results = deque(range(parts)), dict[int, Result]()

    def take_turns() -> None:
        try:
            while (part := _next(waiting)) is not None:
                results[part] = work(ranges[part].start, ranges[part].stop)
        finally:
            waiting.clear()  # after an error, the others stop too

    # The caller works too: waking a thread takes as long as a small kernel.
    helpers = [_pool(os.getpid()).submit(take_turns) for _ in range(min(parts, thread_count()) - 1)]
    try:
        take_turns()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[part] for part in range(parts)]


def _next(waiting: deque[int]) -> int | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def in_chunks(work: Callable[[slice], Result], count: int, values_an_item: int) -> list[Result]:
    """Call `work` on slices that cover ``range(count)``, in parallel.

    They are so short that NumPy's temporary arrays stay in the cache, and take no memory to speak of.
    """
    size = max(1, VALUES_A_CHUNK // values_an_item)
    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    results = in_ranges(lambda start, stop: [work(chunk) for chunk in chunks[start:stop]], len(chunks))
    return [result for part in results for result in part]
