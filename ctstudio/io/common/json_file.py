"""Versioned JSON, checked against the types that it is read into."""

from typing import TypeVar

import msgspec

from ctstudio.common.errors import InputError
from ctstudio.io.refusals import require_not_newer

Stored = TypeVar("Stored")


class _Versioned(msgspec.Struct):
    """The version of a stored file, which is read before the rest."""

    format: int


def encode_json(stored: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(stored, enc_hook=float), indent=1)


def decode_json(text: bytes, kind: type[Stored], newest_format: int) -> Stored:
    try:
        require_not_newer(msgspec.json.decode(text, type=_Versioned).format, newest_format)
        return msgspec.json.decode(text, type=kind)
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"is damaged: {error}") from error
