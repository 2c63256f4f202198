"""Why a file cannot be used, in the same words for every format."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.common.free_memory import is_lack_of_memory

CUT_SHORT = "is cut short"
ENDS_IN_ZEROS = f"{CUT_SHORT}: it ends in zeros, as a copy that was not finished does"
ENDS_IN_HEADER = f"{CUT_SHORT}: it ends within its header"
BARE_RETURNS = "has lines that end in a carriage return alone; save it with other line endings"
LONGEST_DETAIL = 120  # characters of a library's own words


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn any failure inside into an `InputError`. `kind` is what the file should be, such as "a session"."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the decoders raise a dozen unrelated kinds on damaged files
        if is_lack_of_memory(error):
            raise InputError("needs more memory than is free") from error
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot be read: {error.strerror}") from error
        if isinstance(error, EOFError):
            raise InputError(CUT_SHORT) from error
        detail = shortened(str(error).partition("Traceback")[0])
        raise InputError(f"is damaged, or is not {kind}" + (f" ({detail})" if detail else "")) from error


def shortened(text: str, longest: int = LONGEST_DETAIL) -> str:
    """Return a library's or a file's words as one short line that can be printed."""
    line = " ".join("".join(letter if letter.isprintable() else " " for letter in text[: 10 * longest]).split())
    return line if len(line) <= longest else line[: longest - 1] + "…"


def missing_file(path: Path, field: str) -> InputError:
    """Return the error for a file that `field` names, and that is not there."""
    return InputError(f"there is no file {shortened(str(path), 400)}", field=field)


def require_not_newer(version: float, newest_format: int) -> None:
    if version > newest_format:
        raise InputError(f"{version} needs a newer CT Studio; this one reads up to {newest_format}", field="format")
