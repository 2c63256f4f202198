"""TOML as Notepad and Word leave it. What has one meaning is mended; what has two is named."""

import re
import tomllib
from typing import Any

from ctstudio.common.errors import InputError
from ctstudio.common.limits import DEEPEST_NESTING
from ctstudio.common.number_text import MAYBE_THOUSANDS
from ctstudio.common.undecodable import without_stand_ins

_PAIR = r"[-+]?\d+,\d+"
_TOKENS = re.compile(
    "|".join(
        f"(?P<{name}>{pattern})"
        for name, pattern in {
            "kept": r'"""[\s\S]*?(?:"""|\Z)|' + r"'''[\s\S]*?(?:'''|\Z)|'[^'\n]*'|#.*",
            "folder": r'"[^"\n]*(?<!\\)\\"(?=[ \t]*(?:#[^"\n]*)?$)',
            "string": r'"(?:[^"\\\n]|\\.)*+"',
            "curly": r'[“”„«][^“”„«»"\n]*[“”»"]|"[^“”"\n]*[“”]|[‘’][^‘’\n]*[‘’]',
            "unclosed": '".*',
            "decimal": r"=[ \t\xa0]*[-+−–]?(?:\d+,\d+|[.,]\d+)(?:[eE][-+]?\d+)?(?=[ \t\xa0]*(?:$|[#}]|,[ \t]*[^\d\s]))",
            "semicolons": r"\[[-+\d,. \t]*+;[-+\d,.; \t]*+\]",
            "pairs": rf"\[[ \t]*{_PAIR}(?:,[ \t]+{_PAIR})+[ \t]*\]",
            "flag": r"=[ \t]*(?:True|TRUE|False|FALSE)\b",
            "dotted": rf"(?<![\w.-])(?:[\w-]++[ \t]*\.[ \t]*){{{DEEPEST_NESTING}}}",
            "bracket": r"[\[\]{}]",
            "sign": "[−–\xa0\u202f\u200b\ufeff]",
        }.items()
    ),
    re.MULTILINE,
)
_ESCAPED = re.compile(r'(?:[^\\]|\\[\\"btnfr]|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8})*+')
_PATH = re.compile(r"(?:[A-Za-z]:|\.\.?)\\.*|.*\.[A-Za-z]\w{0,4}")
_PATH_KEY = re.compile(r"(?i)(file|folder|path|projections|air|dark|flat)s?[ \t]*=[ \t]*$")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(without_stand_ins(_mended(text)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}{_advice(text, str(error))}") from error


def _mended(text: str) -> str:
    depth = 0

    def mend(token: re.Match[str]) -> str:
        nonlocal depth
        kind, word = token.lastgroup, token[0]
        depth += (word in "[{") - (word in "]}")
        try:
            if kind == "dotted" or depth > DEEPEST_NESTING:
                raise InputError(f"is nested more than {DEEPEST_NESTING} deep")
            return _mended_token(kind, word, text[max(0, token.start() - 40) : token.start()])
        except InputError as error:
            error.field = "line {}".format(text.count("\n", 0, token.start()) + 1)
            raise

    return _TOKENS.sub(mend, text)


def _mended_token(kind: str | None, word: str, before: str) -> str:
    if kind in ("folder", "curly") or (kind == "string" and _has_bare_backslashes(word[1:-1], before)):
        return '"{}"'.format(word[1:-1].replace("\\", "\\\\").replace('"', '\\"'))
    if kind == "decimal":
        return f"= {_decimal(word[1:])}"
    if kind == "semicolons":
        return f"[{', '.join(map(_decimal, word[1:-1].split(';')))}]"
    if kind == "pairs":
        raise InputError(f"the commas in {word[:60]} may mark decimals; write decimal points, or a space after each")
    if kind == "sign":
        return "-" if word in "−–" else " "
    return word.lower() if kind == "flag" else word


def _has_bare_backslashes(content: str, before: str) -> bool:
    r"""As in C:\scans, which is no valid string, and in C:\temp\new.csv, which would hold a tab."""
    if "\\" not in content:
        return False
    is_path = _PATH.fullmatch(content) or _PATH_KEY.search(before)
    return not _ESCAPED.fullmatch(content) or bool(is_path and re.search(r"\\[btnfr]", content.replace("\\\\", "")))


def _decimal(word: str) -> str:
    word = re.sub("[−–]", "-", word.strip())
    if MAYBE_THOUSANDS.fullmatch(word):
        raise InputError(f"the comma in '{word}' may mark decimals or thousands; write a decimal point, or no mark")
    return re.sub(r"(?<!\d)\.", "0.", word.replace(",", "."))


def _advice(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    value = line.partition("=")[2].partition("#")[0].strip()
    if text.startswith("{\\rtf"):
        return "; save it as plain text"
    if re.fullmatch(r"[-+]?[\d.,]+ *[^\d\s.,]+", value[:100]):
        return "; write the number alone, in the unit that its key names"
    if re.fullmatch(r"[-+\d.]+([,; ]+[-+\d.]+)+", value[:100]):
        return "; write a list in square brackets, as [1.5, 2], and a number with no mark for thousands"
    if value[:1].isalpha():
        return "; put text in double quotes"
    return "" if place else "; is the file cut short?"
