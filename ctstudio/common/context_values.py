"""Values that hold in one thread for the length of a block."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Value = TypeVar("Value")


@contextmanager
def holding(variable: ContextVar[Value], value: Value) -> Iterator[None]:
    """Give `variable` this value meanwhile, and then the one that it had before."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
