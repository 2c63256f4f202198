"""Compiling CUDA sources and launching their kernels, through CuPy.

Every kernel takes the number of its items first, and walks them with ``FOR_EACH``. None uses
shared memory, warps or atomics. So results do not depend on scheduling, and the tests can run the
same source on the host, one thread after another.
"""

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

OPTIONS = ("--std=c++14",)
THREADS_A_BLOCK = 128
MOST_BLOCKS = 1 << 20
SUMMING_BLOCKS = 1 << 9
PRELUDE = """\
#define KERNEL extern "C" __global__ void
#define THREAD ((long long)blockIdx.x * blockDim.x + threadIdx.x)
#define FOR_EACH(item, count) \\
    for (long long item = THREAD; item < (count); item += (long long)gridDim.x * blockDim.x)
"""


def cupy() -> Any:
    """CuPy is optional, and takes a second to load."""
    return import_module("cupy")


def program_text(source: Path) -> str:
    return f'{PRELUDE}#line 1 "{source.name}"\n{source.read_text(encoding="utf-8")}'


class Program:
    """The kernels of one .cu file. Python's ints and bools are passed as ``int``, and its floats as ``float``."""

    def __init__(self, source: Path) -> None:
        self._module = _module(cupy(), source)

    def run(self, kernel: str, items: int, *arguments: Any) -> None:
        if items:
            self._launch(kernel, min(-(-items // THREADS_A_BLOCK), MOST_BLOCKS), items, arguments)

    def sum(self, kernel: str, items: int, *arguments: Any) -> float:
        """Run a kernel whose last parameter takes each thread's total, and add those up."""
        blocks = max(1, min(-(-items // THREADS_A_BLOCK), SUMMING_BLOCKS))
        totals = cupy().empty(blocks * THREADS_A_BLOCK, np.float32)
        self._launch(kernel, blocks, items, (*arguments, totals))
        return float(totals.get().sum(dtype=float))

    def _launch(self, kernel: str, blocks: int, items: int, arguments: tuple[Any, ...]) -> None:
        values = (np.int64(items), *map(_as_argument, arguments))
        self._module.get_function(kernel)((blocks,), (THREADS_A_BLOCK,), values)


def upload(values: Any, dtype: Any = np.float32) -> Any:
    return cupy().asarray(np.ascontiguousarray(values, dtype))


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
