"""Standard output and error that may be closed or full without harm to the work."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO


class ForgivingStream:
    """A stream of text that drops what it cannot write, and remembers why."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()
        self._error: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # units such as cm³ must not stop a run on a plain console

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._forgiven():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiven():
            self._stream.flush()

    def fault(self) -> str:
        """Why some text was lost, if any was. A reader that has gone, as `head` does, wanted no more of it."""
        self.flush()
        if self._error is None or isinstance(self._error, BrokenPipeError):
            return ""
        return self._error.strerror or str(self._error)

    @contextmanager
    def _forgiven(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error
            with suppress(OSError):  # or Python would try again as it ends, and complain
                _lead_nowhere(self._stream.fileno())


@contextmanager
def forgiving_streams() -> Iterator[ForgivingStream]:
    """Meanwhile, no `print` fails. Yields standard output."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # the next file to be opened would take its number, and with it what libraries print
            _lead_nowhere(descriptor)
    own = sys.stdout, sys.stderr
    output, errors = map(ForgivingStream, own)
    sys.stdout, sys.stderr = output, errors
    try:
        yield output
    finally:
        output.flush()
        errors.flush()
        sys.stdout, sys.stderr = own


def _lead_nowhere(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_RDWR)
    if nowhere != descriptor:
        os.dup2(nowhere, descriptor)
        os.close(nowhere)
