"""The parent's side of the child process. On a CUDA error TIGRE ends its process, with no exception.

It is no `multiprocessing` child, which would run a user's unguarded script a second time.
"""

import os
import subprocess
import sys
import tempfile
import threading
import weakref
from contextlib import suppress
from typing import IO, Any

from ctstudio.backends.device import DeviceError
from ctstudio.backends.tigre import server
from ctstudio.common.arrays import Floats

PYTHON_VARIABLE = "CTSTUDIO_TIGRE_PYTHON"  # for a TIGRE in an environment of its own
PATIENCE_S = 600.0


class TigreError(DeviceError):
    """The child has ended. The message follows the word "because"."""


class TigreClient:
    """The link to TIGRE's child process, for one thread at a time. The child ends when this is dropped."""

    def __init__(self) -> None:
        python = os.environ.get(PYTHON_VARIABLE) or sys.executable
        self._said = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self._child = subprocess.Popen(
                [python, server.__file__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=self._said
            )
        except OSError as error:
            self._said.close()
            raise TigreError(f"{python} cannot be run ({error.strerror})") from error
        self.close = weakref.finalize(self, _end, self._child, self._said)
        greeting = self._exchange(None)[0]
        self.absence: str = greeting.get("absent", "")
        self.cards: list[str] = greeting.get("cards", [])

    def apply(self, kind: str, values: Floats, fields: dict[str, Any], angles_rad: Floats) -> Floats:
        """Project or back-project. `kind` is "interpolated" for Ax, or "matched" or "FDK" for Atb."""
        return self._exchange({"kind": kind, "fields": fields, "angles": angles_rad}, values)[1]

    def _exchange(self, header: dict[str, Any] | None, values: Floats | None = None) -> tuple[dict[str, Any], Floats]:
        assert self._child.stdin
        watchdog = threading.Timer(PATIENCE_S, self._child.kill)
        watchdog.start()
        try:
            if header:
                server.send(self._child.stdin, header, values)
            return server.receive(self._child.stdout)
        except (EOFError, OSError, ValueError):
            if watchdog.finished.wait(0.1):
                raise TigreError(f"it gave no answer in {PATIENCE_S:g} s") from None
            raise TigreError(self._last_words()) from None
        finally:
            watchdog.cancel()
            watchdog.join()

    def _last_words(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(5)
        self._child.kill()
        status = self._child.wait()
        self._said.seek(0)
        lines = self._said.read().decode(errors="replace").strip().splitlines()
        return f"its process ended with status {status}" + (f" ({lines[-1].strip()[:200]})" if lines else "")


def _end(child: subprocess.Popen[bytes], said: IO[bytes]) -> None:
    child.kill()
    child.wait()
    for stream in (child.stdin, child.stdout, said):
        with suppress(OSError):
            assert stream
            stream.close()
