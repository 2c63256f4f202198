"""Reading which format a stored index is in, before the rest of it."""

import msgspec

from ctstudio.io.common.json_file import decode_json


class _IndexHeader(msgspec.Struct):
    """What the indexes of all formats have in common."""

    format: int


def stated_format(text: bytes, newest_format: int) -> int:
    """Raises `InputError` if the text is damaged, or is of a later format."""
    return decode_json(text, _IndexHeader, newest_format).format
