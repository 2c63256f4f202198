"""Names of files that are not Unicode. Python holds each stray byte as a lone surrogate, which UTF-8 cannot encode.

Text for people shows a question mark for such a byte. A file that must find the name again holds a stand-in: the
character of private use at U+10FE00 plus the byte.
"""

import copy
import dataclasses
import re
from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

Held = TypeVar("Held")

_STAND_INS = {0xDC00 + byte: 0x10FE00 + byte for byte in range(0x80, 0x100)}
_STRAY_BYTES = {stand_in: stray for stray, stand_in in _STAND_INS.items()}
_ENCODED_STAND_IN = re.compile(rb"\xf4\x8f[\xba\xbb]")


def printable(text: str) -> str:
    return text.encode(errors="replace").decode()


def with_stand_ins(text: str) -> str:
    return text if text.isascii() else printable(text.translate(_STAND_INS))


def without_stand_ins(text: str) -> str:
    return text if text.isascii() else text.translate(_STRAY_BYTES)


def has_stand_ins(encoded: bytes) -> bool:
    return bool(_ENCODED_STAND_IN.search(encoded))


def with_texts_changed(held: Held, change: Callable[[str], str]) -> Held:
    """Return a copy of plain values, structures or dataclasses, with `change` made to each text at any depth."""

    def changed(value: Any) -> Any:
        if isinstance(value, str):
            return change(value)
        if isinstance(value, dict):
            return {changed(key): changed(one) for key, one in value.items()}
        if type(value) in (list, tuple, set, frozenset):
            return type(value)(map(changed, value))
        if isinstance(value, msgspec.Struct):
            fields = {name: changed(getattr(value, name)) for name in value.__struct_fields__}
            return msgspec.structs.replace(value, **fields)
        if dataclasses.is_dataclass(value):
            value = copy.copy(value)
            for one in dataclasses.fields(value):
                object.__setattr__(value, one.name, changed(getattr(value, one.name)))
        return value

    result: Held = changed(held)
    return result
