"""Chemical formulas as chemists write them, with water of crystallisation and other parts after a dot."""

import re
import unicodedata

from ctstudio.common.errors import InputError

_JOINING_MARK = re.compile(r"\s*[·•∙⋅・*×]\s*|\s+\.\s*|\.\s+|\.(?=[A-Z(])")
# A fraction has one digit above the line, because 1½ turns into 11/2 in plain text.
_COEFFICIENT = re.compile(r"(\d(?=/)|\d{1,6}(?:[.,]\d+)?)(?:(?<!\d\d)/([1-9]\d?))?\s*(.+)")
_WATER_AFTER_A_POINT = re.compile(r"(.+?)\.(\d+/\d+|\d+[.,](?:5|25|75)|\d+)\s*(H2O|\(H2O\))")
_DECIMAL_POINT = re.compile(r"(\d*)\.(\d+)")
_SOLVATE = re.compile(r"NH3|HCl|HBr|HF")
_SYMBOL = re.compile(r"[A-Z][a-z]?")


def bracketed_formula(formula: str) -> str:
    """Rewrite a formula with brackets and subscripts alone: ``CaSO4·2H2O`` becomes ``CaSO4(H2O)2``.

    A point that may either join two parts or mark decimals is refused. Other faults are left to the formula's parser.
    """
    text = unicodedata.normalize("NFKC", formula).translate(str.maketrans("[]{}⁄", "()()/")).strip()
    parts = [one for part in _JOINING_MARK.split(text) for one in _split_at_point(part, formula)]
    if len(parts) == 1:
        return parts[0]
    return "".join(map(_with_subscript, parts))


def _split_at_point(part: str, formula: str) -> list[str]:
    """Split off water that follows a full stop, as in ``CaSO4.2H2O``."""
    if (water := _WATER_AFTER_A_POINT.fullmatch(part)) and not _is_plainly_decimal(water[1], water[2]):
        salt, count = water[1], water[2]
        if "." in salt or len(set(_SYMBOL.findall(salt))) < 2 or re.match(r"0\d", count):
            raise _ambiguous(formula)
        return [salt, f"{count}H2O"]
    body = counted[3] if (counted := _COEFFICIENT.fullmatch(part)) else part
    points = [(body[: one.end(1)], one[2], body[one.end() :]) for one in _DECIMAL_POINT.finditer(body)]
    if not any(_is_plainly_decimal(before, digits) for before, digits, _ in points):
        for before, _, after in points:
            if set(_SYMBOL.findall(before)) & set(_SYMBOL.findall(after)) or _SOLVATE.fullmatch(after):
                raise _ambiguous(formula)
    return [part]


def _is_plainly_decimal(before: str, after: str) -> bool:
    """Whether a point can only mark decimals, because no part of a formula ends in a subscript of 0 or 1."""
    return after.isdigit() and bool(re.search(r"(?<![\d.])[01]$", before))


def _with_subscript(part: str) -> str:
    if not (counted := _COEFFICIENT.fullmatch(part)):
        return f"({part})"
    return f"({counted[3]}){float(counted[1].replace(',', '.')) / int(counted[2] or 1):.9f}"


def _ambiguous(formula: str) -> InputError:
    return InputError(
        f"a point in '{formula}' may mark decimals or join two parts; join parts with * or ·, as in CaSO4*2H2O, "
        "or give shares by mass",
        field="formula",
    )
