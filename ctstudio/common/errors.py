"""The one error for bad input, and the one warning for doubtful results."""

import difflib
import inspect
import math
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from numbers import Real
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ctstudio.common.limits import LARGEST_NUMBER

_LONG_MESSAGE = 600  # characters; a list of choices may be longer


class InputError(ValueError):
    """The error for input that cannot be used. It reads as one line: ``file: field: cause``.

    It is a `ValueError`. For an argument of the wrong type, it is also a `TypeError`.

    Attributes
    ----------
    cause : str
        What is wrong.
    field : str
        The argument, or the key in a file. It may be empty.
    file : str
        The file or the scan that is at fault. It may be empty.

    Examples
    --------
    >>> import ctstudio as ct
    >>> try:
    ...     ct.Grid(shape=(64, 64), voxel_mm=(1, 1, 1))
    ... except ct.InputError as error:
    ...     print(error.field, "|", error.cause)
    shape | must be three numbers: z, y, x
    """

    def __init__(self, cause: str, *, field: str = "", file: str | PathLike[str] = "") -> None:
        self.cause, self.field = _abridged(cause), _abridged(field)
        super().__init__(self.cause)
        self.file = str(file)

    def __str__(self) -> str:
        line = ": ".join(part for part in (self.file, self.field, self.cause) if part)
        return " ".join(line.splitlines())


def _abridged(text: str) -> str:
    """Shorten a message that quotes a damaged file at length: first its overlong words, and then its middle."""
    if len(text) <= _LONG_MESSAGE:
        return text
    text = re.sub(r"\S{200,}", lambda word: f"{word[0][:50]}…{word[0][-30:]}", text)
    return text if len(text) <= 5 * _LONG_MESSAGE else f"{text[:350]} … {text[-200:]}"


class InputTypeError(InputError, TypeError):
    """The error for an argument of the wrong type. Its field and its cause make one sentence."""

    def __str__(self) -> str:
        sentence = f"{self.field} {self.cause}".strip()
        return f"{self.file}: {sentence}" if self.file else sentence


class AccuracyWarning(UserWarning):
    """The warning that some values of a result may be wrong, or that it was not computed as asked.

    Examples
    --------
    A script that must not go on with a doubtful result can turn it into an error:

    >>> import warnings
    >>> import ctstudio as ct
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ct.AccuracyWarning)
    ...     warnings.warn("The object leaves the field of view.", ct.AccuracyWarning)
    Traceback (most recent call last):
    ctstudio.common.errors.AccuracyWarning: The object leaves the field of view.
    """


def issue_warnings(messages: Iterable[str]) -> None:
    """Issue each message as an `AccuracyWarning`, at the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("ctstudio."):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=level)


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


@contextmanager
def fields_renamed(names: dict[str, str]) -> Iterator[None]:
    """Make errors name a call's arguments, where they would name a file's keys. `names` maps the starts of fields."""
    try:
        yield
    except InputError as error:
        if start := next(filter(error.field.startswith, names), ""):
            error.field = names[start] + error.field.removeprefix(start)
        raise


def suggestion(word: str, known: Iterable[str], closeness: float = 0.6) -> str:
    """Return "; did you mean …?" for the known word nearest to `word`, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=closeness)
    return f"; did you mean '{by_lower_case[close[0]]}'?" if close else ""


def wrong_type(value: object, argument: str, wanted: str) -> InputTypeError:
    """Return the error that says what `argument` must be, and what it is."""
    kind = type(value).__name__
    given = f"{'an' if kind[0] in 'aeiouAEIOU' else 'a'} {kind}"
    if isinstance(value, type):
        given = f"the class {value.__name__}"
    return InputTypeError(f"must be {wanted}, not {'None' if value is None else given}", field=argument)


def require_type(value: object, kinds: type | tuple[type, ...], argument: str, wanted: str) -> None:
    """Refuse an argument of another type. The callers of public functions may have no type checker."""
    if not isinstance(value, kinds):
        raise wrong_type(value, argument, wanted)


def checked_path(value: Any, argument: str = "path") -> Path:
    require_type(value, (str, PathLike), argument, "a path, as text or a Path")
    require_type(text := fspath(value), str, argument, "a path, as text or a Path")
    if "\0" in text:
        raise InputError("holds a null character", field=argument)
    return Path(text)


def require_number(value: Any, field: str) -> None:
    """Refuse all but one real number, of Python's or of NumPy's."""
    is_array_of_one = getattr(value, "shape", None) == () and value.dtype.kind in "iuf"
    if isinstance(value, bool) or not (isinstance(value, Real) or is_array_of_one):
        raise wrong_type(value, field, "a number")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise too_large(value, field)


def too_large(value: float | str, field: str = "", limit: float = LARGEST_NUMBER) -> InputError:
    """Return the error for a number whose size is past `limit`. It may be typed text, or too large for a float."""
    try:
        shown = f"{value:g}" if not isinstance(value, str) else f"'{value[:20]}{'…' if len(value) > 20 else ''}'"
    except OverflowError:
        shown = "a number of over 300 digits"
    return InputError(f"{shown} is too large; the limit is {limit:{',' if limit < 1e9 else 'g'}}", field=field)


def require_at_most(count: int, limit: int, things: str, field: str = "") -> None:
    if count > limit:
        many = f"{count:,}" if count < LARGEST_NUMBER else "so many"
        raise InputError(f"is too large: {many} {things} are over the limit of {limit:,}", field=field)


def checked_number(value: Any, field: str) -> float:
    """Return one finite number as a float."""
    require_number(value, field)
    if not math.isfinite(value):
        raise InputError(f"must be a finite number, not {value:g}", field=field)
    return float(value)


def checked_count(value: Any, field: str, least: int = 1) -> int:
    """Return a whole number as an int."""
    if checked_number(value, field) % 1 or value < least:
        raise InputError(f"must be a whole number of at least {least}, not {value:g}", field=field)
    return int(value)


def require_choice(value: object, choices: Iterable[str], field: str) -> None:
    choices = list(choices)
    require_type(value, str, field, f"one of {', '.join(choices)}")
    if value not in choices:
        raise InputError(f"'{value}' is not one of {', '.join(choices)}", field=field)


def require_positive(value: float | None, field: str) -> None:
    if value is None:
        raise InputError("is missing", field=field)
    require_number(value, field)
    if not (math.isfinite(value) and value > 0):
        raise InputError(f"must be a number above zero, not {value:g}", field=field)


def require_within(value: float, low: float, high: float, field: str) -> None:
    require_number(value, field)
    if not low <= value <= high:
        is_absurd = math.isfinite(value) and abs(value) > LARGEST_NUMBER
        remark = f", which is far too {'large' if value > 0 else 'small'}" if is_absurd else ""
        raise InputError(f"must lie between {low:g} and {high:g}, not {value:g}{remark}", field=field)
