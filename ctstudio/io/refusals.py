"""Why a file cannot be used, in the same words for every format."""

from collections.abc import Iterator
from contextlib import contextmanager

from ctstudio.common.errors import InputError


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn any failure inside into an `InputError`. `kind` is what the file should be, such as "a session"."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # the decoders raise a dozen unrelated kinds on damaged files
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot be read: {error.strerror}") from error
        raise InputError(f"is damaged, or is not {kind} ({error})") from error


def require_not_newer(version: float, newest_format: int) -> None:
    if version > newest_format:
        raise InputError(f"{version} needs a newer CT Studio; this one reads up to {newest_format}", field="format")
