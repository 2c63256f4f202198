"""Compiling CUDA sources and launching their kernels, through CuPy.

Every kernel declares its ``ITEMS`` first, and walks them with ``FOR_EACH``. None uses
shared memory, warps or atomics. So results do not depend on scheduling, and the tests can run the
same source on the host, one thread after another.

Windows resets a display's card when a launch takes two seconds. So each call says how many steps an item takes, and
is split into launches of `MOST_STEPS`. A step is about one value read from memory, or up to 30 instructions.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ctstudio.common.context_values import holding

OPTIONS = ("--std=c++14",)
THREADS_A_BLOCK = 128
MOST_BLOCKS = 1 << 20
SUMMING_BLOCKS = 1 << 9
MOST_STEPS = 1 << 28  # 0.07 s at an office card's 16 GB/s
QUEUED_STEPS = 1 << 29  # after which we wait for the card, since Windows may hand it many launches as one
USUAL_STEPS = 16  # of an item with no loop
PRELUDE = """\
#define KERNEL extern "C" __global__ void
#define ITEMS(count) long long first_item, long long end_item, long long count
#define THREAD ((long long)blockIdx.x * blockDim.x + threadIdx.x)
#define FOR_EACH(item) \\
    for (long long item = first_item + THREAD; item < end_item; item += (long long)gridDim.x * blockDim.x)
__device__ int clamped(float place, int count) { return (int)fminf(fmaxf(place, 0.0f), (float)count); }
"""

_launch_times_s: ContextVar[dict[str, list[float]] | None] = ContextVar("launch_times_s", default=None)


def cupy() -> Any:
    """CuPy is optional, and takes a second to load."""
    return import_module("cupy")


def program_text(source: Path) -> str:
    """It must be ASCII, because CuPy writes it to a file in the locale's encoding."""
    return f'{PRELUDE}#line 1 "{source.name}"\n{source.read_text(encoding="ascii")}'


class Program:
    """The kernels of one .cu file. Python's ints and bools are passed as ``int``, and its floats as ``float``."""

    def __init__(self, source: Path) -> None:
        self._module, self._queued_steps = _module(cupy(), source), 0

    def run(self, kernel: str, items: int, *arguments: Any, steps: float = USUAL_STEPS) -> None:
        self._launch(kernel, items, steps, MOST_BLOCKS, arguments)

    def sum(self, kernel: str, items: int, *arguments: Any, steps: float = USUAL_STEPS) -> float:
        """Run a kernel that adds each thread's total to its last parameter, and add those up."""
        blocks = max(1, min(-(-items // (USUAL_STEPS * THREADS_A_BLOCK)), SUMMING_BLOCKS))
        totals = cupy().zeros(blocks * THREADS_A_BLOCK, np.float32)
        self._launch(kernel, items, steps, blocks, (*arguments, totals))
        return float(totals.get().sum(dtype=float))

    def _launch(self, kernel: str, items: int, steps: float, most_blocks: int, arguments: tuple[Any, ...]) -> None:
        function, values = self._module.get_function(kernel), tuple(map(_as_argument, arguments))
        together, times_s = max(1, int(MOST_STEPS / max(steps, 1))), _launch_times_s.get()
        for first in range(0, items, together):
            end = min(first + together, items)
            blocks = min(-(-(end - first) // THREADS_A_BLOCK), most_blocks)
            if self._queued_steps >= QUEUED_STEPS or times_s is not None:
                self._wait()
            started_s = time.perf_counter()
            function((blocks,), (THREADS_A_BLOCK,), (np.int64(first), np.int64(end), np.int64(items), *values))
            self._queued_steps += int((end - first) * steps)
            if times_s is not None:
                self._wait()
                times_s[kernel].append(time.perf_counter() - started_s)

    def _wait(self) -> None:
        cupy().cuda.runtime.deviceSynchronize()
        self._queued_steps = 0


@contextmanager
def timed_launches() -> Iterator[dict[str, list[float]]]:
    """Wait for each launch of this thread, and gather their seconds by kernel."""
    times_s: dict[str, list[float]] = defaultdict(list)
    with holding(_launch_times_s, times_s):
        yield times_s


def upload(values: Any, dtype: Any = np.float32) -> Any:
    """Not by CuPy's `asarray`, which would lock up to twice as much of the computer's memory until the process ends."""
    on_host = np.ascontiguousarray(values, dtype)
    on_card = cupy().empty(on_host.shape, dtype)
    on_card.set(on_host)
    return on_card


def as_struct(*fields: Any) -> Any:
    """Whole numbers as ``int`` and others as ``float``, in 32-bit words. Arrays give one struct for each element."""
    words = [
        field.astype(np.float32).view(np.int32) if field.dtype.kind == "f" else field.astype(np.int32)
        for field in np.broadcast_arrays(*fields)
    ]
    return np.stack(words, axis=-1)


@cache
def _module(library: Any, source: Path) -> Any:
    return library.RawModule(code=program_text(source), options=OPTIONS)


def _as_argument(value: Any) -> Any:
    if isinstance(value, int | np.integer):
        return np.int32(value)
    if isinstance(value, float | np.floating):
        return np.float32(value)
    if not value.flags.c_contiguous:
        raise ValueError("a kernel was given an array with gaps")
    return value
