"""Warnings about a file that could be read, such as a row that was skipped.

A reader calls `warn_of`. The command line, the window, or a scan that is being read listens.
Where nothing does, as in a script, the warning is an `AccuracyWarning`.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ctstudio.common.context_values import holding
from ctstudio.common.errors import issue_warnings

_LISTENER: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda text: issue_warnings([text]))


def warn_of(file: Path | None, messages: Iterable[str]) -> None:
    """Pass each message to the listener, after the file's name. Pasted text has no file."""
    for message in messages:
        _LISTENER.get()(f"{file.name}: {message}" if file else message)


@contextmanager
def heard_by(listener: Callable[[str], None]) -> Iterator[None]:
    """Give `listener` the warnings of all that this thread reads inside. One that is repeated is given once."""
    heard = set[str]()

    def hear(text: str) -> None:
        if text not in heard:
            heard.add(text)
            listener(text)

    with holding(_LISTENER, hear):
        yield


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep the warnings in a list, for a result that carries its own."""
    collected: list[str] = []
    with heard_by(collected.append):
        yield collected
