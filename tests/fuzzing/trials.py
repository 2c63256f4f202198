"""One trial of a parser on a damaged file, and what counts as a fault."""

import random
import signal
import warnings
from collections.abc import Callable, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ctstudio.common.errors import AccuracyWarning, InputError
from tests.fuzzing import mutations

LONGEST_TRIAL_S = 5  # of the processor's time, so a busy machine changes nothing
LONGEST_MESSAGE = 600
CUT_SHARE = 0.1


@dataclass(frozen=True)
class Parser:
    """A reader of ours, and how to try it.

    `write_samples` writes valid files into a folder, and returns those that are to be damaged, one at a time.
    `read` takes such a path, and reads all that the product would. `check` asserts what must hold of any result, given
    that of the whole sample. `check_cut` does so for a file that was only cut, and is not refused.
    """

    name: str
    write_samples: Callable[[Path], Sequence[Path]]
    read: Callable[[Path], object]
    mutations: Sequence[Callable[[random.Random, bytes], bytes]]
    check: Callable[[object, object], None]
    check_cut: Callable[[object, object], None] | None = None


class Trials:
    """A parser's samples in a folder. The same seed always gives the same damage."""

    def __init__(self, parser, folder):
        self.parser = parser
        self.samples = [(path, path.read_bytes(), parser.read(path)) for path in parser.write_samples(folder)]

    def run(self, seed):
        """Return "read" or "refused". A fault raises."""
        chance = random.Random(seed)
        path, whole, expected = chance.choice(self.samples)
        is_cut = chance.random() < CUT_SHARE
        path.write_bytes(mutations.cut(chance, whole) if is_cut else self._damaged(chance, whole))
        try:
            with _time_limit(), warnings.catch_warnings():
                warnings.simplefilter("error")  # a library's warning would be a second message
                for harmless in (AccuracyWarning, DeprecationWarning, ResourceWarning):
                    warnings.simplefilter("ignore", harmless)
                result = self.parser.read(path)
        except InputError as error:
            assert error.file, f"names no file: {error}"
            assert error.cause and len(error.cause) <= LONGEST_MESSAGE, f"is no short message: {error}"
            assert "Traceback" not in error.cause, f"holds a traceback: {error}"
            return "refused"
        finally:
            path.write_bytes(whole)
        self.parser.check(result, expected)
        if is_cut and self.parser.check_cut:
            self.parser.check_cut(result, expected)
        return "read"

    def _damaged(self, chance, data):
        for _ in range(chance.choice([1, 1, 1, 2, 4])):
            data = chance.choice(self.parser.mutations)(chance, data) if data else data
        return data


class Hang(BaseException):
    """A trial that does not end. It is no `Exception`, which the parser might catch."""


@contextmanager
def _time_limit():
    if not hasattr(signal, "setitimer"):  # Windows
        yield
        return

    def stop(*_):
        raise Hang(f"took over {LONGEST_TRIAL_S} s")

    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, LONGEST_TRIAL_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
