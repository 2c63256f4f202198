"""Importing SpekPy without holding up the other threads.

It parses 38 MB of JSON as it is imported. Python's own parser keeps the interpreter's lock throughout, which would
freeze a window for a third of a second. So for that moment `json.load` is one that works in pieces.
"""

import json
import threading
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import Any

import msgspec

LARGEST_PIECE_BYTES = 1 << 20
_lock = threading.Lock()


@cache
def import_spekpy() -> ModuleType:
    with _lock:
        usual, json.load = json.load, _load
        try:
            import spekpy
        finally:
            json.load = usual
    return spekpy


def decoded_in_pieces(text: bytes | msgspec.Raw) -> Any:
    if len(text) > LARGEST_PIECE_BYTES:
        with suppress(msgspec.ValidationError):  # one long string has no pieces
            pieces = msgspec.json.decode(text, type=dict[str, msgspec.Raw] | list[msgspec.Raw])
            if isinstance(pieces, dict):
                return {key: decoded_in_pieces(piece) for key, piece in pieces.items()}
            return [decoded_in_pieces(piece) for piece in pieces]
    return msgspec.json.decode(text)


def _load(fp: Any, **options: Any) -> Any:
    """What `json.load` gives, since another thread may call it meanwhile."""
    text = fp.read()
    if not options and len(text) > LARGEST_PIECE_BYTES:
        with suppress(msgspec.DecodeError):
            return decoded_in_pieces(text.encode() if isinstance(text, str) else text)
    return json.loads(text, **options)
