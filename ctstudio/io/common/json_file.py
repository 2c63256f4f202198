"""Versioned JSON, checked against the types that it is read into."""

from typing import TypeVar

import msgspec

from ctstudio.common.errors import InputError
from ctstudio.common.limits import MOST_JSON_LISTS
from ctstudio.common.undecodable import has_stand_ins, with_stand_ins, with_texts_changed, without_stand_ins
from ctstudio.io.refusals import require_not_newer

Stored = TypeVar("Stored")


class _Versioned(msgspec.Struct):
    """The version of a stored file, which is read before the rest."""

    format: int


def encode_json(stored: object) -> bytes:
    """A file's name that is not Unicode is stored so that `decode_json` gives it back."""
    try:
        text = msgspec.json.encode(stored, enc_hook=float)
    except UnicodeEncodeError:
        text = msgspec.json.encode(with_texts_changed(stored, with_stand_ins), enc_hook=float)
    return msgspec.json.format(text, indent=1)


def decode_json(text: bytes, kind: type[Stored], newest_format: int) -> Stored:
    if text.count(b"[") + text.count(b"{") > MOST_JSON_LISTS:  # each takes twenty times its bytes in memory
        raise InputError(f"is over the limit for JSON, of {MOST_JSON_LISTS:,} lists and objects")
    try:
        require_not_newer(msgspec.json.decode(text, type=_Versioned).format, newest_format)
        stored = msgspec.json.decode(text, type=kind)
        return with_texts_changed(stored, without_stand_ins) if has_stand_ins(text) else stored
    except (msgspec.MsgspecError, RecursionError, UnicodeDecodeError) as error:
        raise InputError(f"is damaged: {error}") from error
