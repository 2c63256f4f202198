"""A cache of compiled kernels that never stops a run. Numba's own raises on a full disk and on a damaged file."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import dispatcher
from numba.core.caching import FunctionCache


class _ForgivingCache(FunctionCache):
    """The cache of one kernel, which is compiled again if it cannot be stored or loaded."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._stem = re.sub("[<>]", "", f"{function.__module__.rpartition('.')[2]}.{function.__qualname__}")

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can fail in any way
            self._forget()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except BaseException as error:
            self._forget()  # Numba writes the index first, which may now name the code of another signature
            if not isinstance(error, Exception):
                raise

    def _forget(self) -> None:
        with suppress(OSError):
            for file in Path(self.cache_path).glob(f"{self._stem}-*.nb[ic]*"):
                file.unlink()


@contextmanager
def forgiving_cache() -> Iterator[None]:
    """Give this cache to the kernels that are defined meanwhile. Numba has no option for it."""
    vars(dispatcher)["FunctionCache"] = _ForgivingCache
    try:
        yield
    finally:
        vars(dispatcher)["FunctionCache"] = FunctionCache
