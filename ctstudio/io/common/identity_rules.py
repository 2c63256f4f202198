"""What DICOM allows in each field of an identity (PS3.5 6.2), for text that is typed and for text that was read."""

import re
import unicodedata
from collections.abc import Callable
from datetime import date
from functools import partial

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.identity import Identity

SHORT_BYTES, LONG_BYTES = 16, 64
FIRST_YEAR, LAST_YEAR = 1850, 2199
_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M", "o": "O", "other": "O"}
# Other objects refer to these, so a source's own are kept even if they break the rules.
_KEYS = ("patient_name", "patient_id", "study_instance_uid", "frame_of_reference_uid")


def checked_line(text: str, most_bytes: int = LONG_BYTES) -> str:
    """Return one line of text. Its length is counted in bytes of UTF-8, as the strictest programs count it."""
    if "\\" in text or any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text):
        raise InputError("cannot hold a backslash, a line break or another control character")
    if (size := len(text.encode())) > most_bytes:
        why = "" if text.isascii() else ", where a letter outside ASCII counts two to four times"
        raise InputError(f"has {size} characters, and DICOM allows {most_bytes}{why}")
    return text


def fitted_line(text: str, most_bytes: int) -> str:
    """Return as much of any text as fits into one line, without the backslash that would split it."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text.replace("\\", "/"))
    return " ".join(printable.split()).encode()[:most_bytes].decode(errors="ignore").rstrip()


def _name(text: str) -> str:
    if len(scripts := text.split("=")) > 3 or any(one.count("^") > 4 for one in scripts):
        raise InputError("has too many parts; write it as Family^Given")
    return checked_line(text)


def _date(text: str) -> str:
    if parts := re.fullmatch(r"(\d{4})([-./]?)(\d\d)\2(\d\d)", text, re.ASCII):
        year, _, month, day = parts.groups()
        try:
            if FIRST_YEAR <= date(int(year), int(month), int(day)).year <= LAST_YEAR:
                return year + month + day
        except ValueError:
            pass
    raise InputError("is not a date; write year, month and day, as in 1970-01-31")


def _time(text: str) -> str:
    if not re.fullmatch(r"([01]\d|2[0-3])(:?[0-5]\d(:?[0-5]\d(\.\d{1,6})?)?)?", text, re.ASCII):
        raise InputError("is not a time of day; write it as in 13:05:00")
    return text.replace(":", "")


def _sex(text: str) -> str:
    if text.lower() not in _SEXES:
        raise InputError("must be F, M or O")
    return _SEXES[text.lower()]


def _uid(text: str) -> str:
    if len(text) > LONG_BYTES or not re.fullmatch(r"[012](\.(0|[1-9]\d*))+", text, re.ASCII):
        raise InputError(f"is not a UID: up to {LONG_BYTES} digits and dots, as in 1.2.840.99.1")
    return text


_RULES: dict[str, Callable[[str], str]] = {
    **dict.fromkeys(("patient_name", "referring_physician_name"), _name),
    **dict.fromkeys(("patient_id", "issuer_of_patient_id", "study_description"), checked_line),
    **dict.fromkeys(("study_id", "accession_number"), partial(checked_line, most_bytes=SHORT_BYTES)),
    **dict.fromkeys(("patient_birth_date", "study_date"), _date),
    **dict.fromkeys(("study_instance_uid", "frame_of_reference_uid"), _uid),
    "study_time": _time,
    "patient_sex": _sex,
}


def checked_field(name: str, text: str) -> str:
    """Return a field of an identity in DICOM's form. The error names the field, and never repeats the text."""
    with error_context(field=name):
        return _RULES[name](text.strip()) if text.strip() else ""


def conforming(identity: Identity) -> tuple[Identity, list[str]]:
    """Return a source's identity without what DICOM forbids, and a warning for each such field."""
    kept, warnings = {}, []
    for name, text in identity.stated().items():
        try:
            kept[name] = checked_field(name, text)
        except InputError as error:
            kept[name] = text if name in _KEYS else ""
            outcome = "It is kept, but other programs may refuse it" if name in _KEYS else "It is left out"
            words = re.sub(r"\bu?id\b", lambda word: word[0].upper(), name.replace("_", " "))
            warnings.append(f"The source's {words} {error.cause.partition(';')[0]}. {outcome}.")
    return Identity(**kept), warnings
