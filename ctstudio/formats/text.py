"""The one place where bytes become text."""

import codecs
from pathlib import Path

from ctstudio.data.errors import InputError

LARGEST_TEXT_BYTES = 32 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or Windows-1252, with any line endings."""
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from error
    try:
        text = decode_text(raw)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text or len(raw) > LARGEST_TEXT_BYTES:
        raise InputError(
            f"is not text in UTF-8, UTF-16 or Windows-1252, of at most {LARGEST_TEXT_BYTES >> 20} MB", file=path
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def decode_text(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    if raw[:2].count(0) == 1:  # UTF-16 without a mark, starting on a Latin letter
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252")
