"""Keeping the libraries' remarks on a file from the user, who gets one message of ours."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ctstudio.common.context_values import holding

_is_silenced = ContextVar("is_silenced", default=False)


@contextmanager
def without_log(logger_name: str) -> Iterator[None]:
    """Drop what this thread logs there. A script's own use of the library is logged as ever."""
    logging.getLogger(logger_name).addFilter(_passes)  # it is added only once
    with holding(_is_silenced, True):
        yield


def _passes(_: logging.LogRecord) -> bool:
    return not _is_silenced.get()
