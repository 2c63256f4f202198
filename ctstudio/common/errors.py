"""The one error for bad input, and the one warning for doubtful results."""

import difflib
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike


class InputError(ValueError):
    """Input that cannot be used. Reads as one line: ``file: field: cause``."""

    def __init__(self, cause: str, *, field: str = "", file: str | PathLike[str] = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.field = field
        self.file = str(file)

    def __str__(self) -> str:
        line = ": ".join(part for part in (self.file, self.field, self.cause) if part)
        return " ".join(line.splitlines())


class AccuracyWarning(UserWarning):
    """The result was computed, but some of its values may be wrong, or it was not computed as asked."""


def issue_warnings(messages: Iterable[str]) -> None:
    """From a public function, at the line of its caller."""
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=3)


@contextmanager
def error_context(*, file: str | PathLike[str] = "", field: str = "", section: str = "") -> Iterator[None]:
    """Add the place to any `InputError` raised inside that does not yet name a file."""
    try:
        yield
    except InputError as error:
        if not error.file:
            error.field = ".".join(part for part in (section, error.field or field) if part)
            error.file = str(file)
        raise


def suggestion(word: str, known: Iterable[str], closeness: float = 0.6) -> str:
    """Return "; did you mean …?" for the known word nearest to `word`, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=closeness)
    return f"; did you mean '{by_lower_case[close[0]]}'?" if close else ""


def require_type(value: object, kinds: type | tuple[type, ...], argument: str, wanted: str) -> None:
    """For the public functions, whose callers may have no type checker."""
    if not isinstance(value, kinds):
        given = f"the class {value.__name__}" if isinstance(value, type) else f"a {type(value).__name__}"
        raise TypeError(f"{argument} must be {wanted}, not {given}")


def require_choice(value: object, choices: Iterable[str], field: str) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"'{value}' is not one of {', '.join(choices)}", field=field)


def require_positive(value: float | None, field: str) -> None:
    if value is None:
        raise InputError("is missing", field=field)
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"must be a number above zero, not {value:g}", field=field)


def require_within(value: float, low: float, high: float, field: str) -> None:
    if not low <= value <= high:
        raise InputError(f"must lie between {low:g} and {high:g}, not {value:g}", field=field)
