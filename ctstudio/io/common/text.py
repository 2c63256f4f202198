"""The one place where bytes become text."""

import codecs
import locale
import re
from contextlib import suppress
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.common.limits import LARGEST_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# In none of these can a digit, sign, comma, semicolon or tab be part of another character.
_OTHER_SCRIPTS = ("cp1251", "cp1253", "cp932", "cp936", "cp949", "cp950", "cp1255", "cp1256", "cp874")
_LATIN_ALPHABETS = (
    ("cp1252", "àâæçéèêëîïôœùûüÿ äöüß áéíñóúü àáâãçéêíóôõú àèéìòù åäæéöø"),
    ("cp1250", "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű ăâîşţ čćđšž"),
    ("cp1254", "âçğıİöşü"),
    ("cp1257", "ąčęėįšųūž āčēģīķļņšūž"),
)
_SAMPLE_BYTES = 1 << 16


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(LARGEST_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", file=path) from error
    if len(raw) > LARGEST_TEXT_BYTES:
        raise InputError(f"is over {LARGEST_TEXT_BYTES >> 20} MB, the limit for text and tables", file=path)
    return raw


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or a Windows code page, with any line endings."""
    return text_of(read_bytes(path), path)


def text_of(raw: bytes, path: Path) -> str:
    try:
        text = decode_text(raw)
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("is not text in UTF-8, UTF-16 or a Windows code page, or is cut short", file=path)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def decode_text(raw: bytes) -> str:
    if encoding := marked_encoding(raw):
        return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        mended = raw.decode("utf-8", errors="replace")
    lost = mended.count("\ufffd")
    if len(mended) - len(mended.encode("ascii", errors="ignore")) > 4 * lost:  # UTF-8 with a stray byte
        return mended
    return raw.decode(_code_page(raw), errors="replace")


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they show one."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:256:2].count(0), raw[1:256:2].count(0)
    if abs(even - odd) > len(raw[:256]) / 8:  # UTF-16 without a mark: Latin letters and digits are half zero
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(raw: bytes) -> str:
    """Choose the likeliest Windows code page, by the letters that each gives. Only names depend on the choice."""
    sample = b"\n".join(line for line in raw[: 16 * _SAMPLE_BYTES].splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x81-\x9f][\x40-\xfc]){3,}", sample)))
    if b"\0" not in raw and 2 * in_runs > len(re.findall(rb"[\x80-\xff]", sample)):
        from charset_normalizer import from_bytes

        if (own := locale.getencoding()) in _OTHER_SCRIPTS:
            return own
        words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
        matches = list(from_bytes(words, cp_isolation=list(_OTHER_SCRIPTS), threshold=0.5))
        for page in ("cp1251", "cp1253"):  # too few words for its statistics still show by their letter case
            with suppress(UnicodeDecodeError):
                if _is_cased_as_words(words.decode(page), page):
                    return page
        if matches:
            return matches[0].encoding
    return min(
        _LATIN_ALPHABETS, key=lambda page: _count_foreign_characters(sample.decode(page[0], errors="replace"), page[1])
    )[0]


def _is_cased_as_words(text: str, page: str) -> bool:
    words = text.split()
    if not all(word.isalpha() and (word.islower() or word.istitle()) for word in words):
        return False
    # Greek read as Cyrillic ends its words on т, and has Ь to Я for accented vowels.
    return page != "cp1251" or 4 * sum(map(text.count, "ЬЭЮЯъэюь")) + 4 * text.count("т ") < len(text) / 2


def _count_foreign_characters(text: str, alphabets: str) -> int:
    """How many characters do not belong to the language that fits best. Signs such as ° and ³ end words."""
    letters = [letter for letter in re.findall(r"[^\x00-\x7f]", text) if letter.isalpha() and letter not in "µºª"]
    misplaced = len(re.findall(r"\ufffd|[¹³£¥¾¼¿¯](?=[a-z])|(?<=[a-z])[£¥¾¼¿¯]|(?<=[a-ln-z])[¹³]", text))
    return misplaced + min(
        sum(letter not in alphabet and letter.lower() not in alphabet for letter in letters)
        for alphabet in alphabets.split()
    )
