"""Numbers as people type them, and as they like to read them."""

import math
import re
import unicodedata

from ctstudio.common.errors import InputError, too_large
from ctstudio.common.limits import LARGEST_NUMBER

NUMBER = re.compile(r"[-+]?(\d+(?:[.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# Marks for thousands that cannot be decimal marks: 1 200, 1'200, 1,200.5, 1.200,5 and 1,200,000.
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?:(?:[ '’]\d{3})+(?:[.,]\d+)?|(?:,\d{3})+\.\d+|(?:\.\d{3})+,\d+|(?:,\d{3}){2,}|(?:\.\d{3}){2,})"
)


def plain_text(text: str) -> str:
    """Replace typographic digits, spaces and minus signs. 10³ does not become 103."""
    if text.isascii():
        return text
    text = re.sub(r"(?<=\d)(?=[⁰¹²³⁴-⁹⁻])", "^", re.sub("[\u200b-\u200f\u2060\ufeff\xad]", "", text))
    return re.sub(r"\u2212|(?<![\w.])–(?=\d)", "-", unicodedata.normalize("NFKC", text))


def ungrouped(text: str) -> str:
    """A number without its marks for thousands, where they can be nothing else. Other text stays as it is."""
    if not _GROUPED.fullmatch(text):
        return text
    return text.replace(re.findall(r"[ '’.,]", text)[0], "").replace(",", ".")


def parse_number(text: str) -> float:
    """Read a finite number, with a decimal point or a decimal comma."""
    text = plain_text(text).strip()
    if " " not in text:  # 1 200 may be two numbers
        text = ungrouped(text)
    if MAYBE_THOUSANDS.fullmatch(text):
        raise InputError(f"the comma in '{text}' may mark decimals or thousands; write a decimal point")
    if not NUMBER.fullmatch(text):
        raise InputError(f"'{text}' is not a number" if text else "is missing")
    if not math.isfinite(value := float(text.replace(",", "."))):
        raise too_large(text)
    return value


def parse_numbers(text: str) -> tuple[float, ...]:
    """Read ``0.38,1.03``, ``1, 2`` or ``0,38 1,03``."""
    text = plain_text(text).strip()
    if re.fullmatch(r"\d+,\d+", text):
        raise InputError(f"'{text}' may be one number or two; write a decimal point, or a space after the comma")
    has_decimal_commas = "." not in text and re.search(r"[\s;]", text)
    words = re.split(r",?[\s;]+" if has_decimal_commas else r"[,\s;]+", text)
    try:
        return tuple(map(parse_number, filter(None, words)))
    except InputError:
        if absurd := [one for one in words if NUMBER.fullmatch(one) and math.isinf(float(one.replace(",", ".")))]:
            raise too_large(absurd[0]) from None
        raise InputError(f"'{text}' is not a list such as 0.38, 1.03") from None


def parse_count(text: str) -> int:
    text = plain_text(text).strip()
    if not re.fullmatch(r"[-+]?\d{1,15}", text):
        is_absurd = NUMBER.fullmatch(text) and abs(float(text.replace(",", "."))) >= LARGEST_NUMBER
        raise too_large(text) if is_absurd else InputError(f"'{text}' is not a whole number")
    return int(text)


def exact_text(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")
