"""What a file says of how its volumes were made, in the form that programs read. See docs/provenance.md."""

import base64
import binascii
import re
import zlib
from typing import Any

import msgspec

from ctstudio.common.digest import array_digest
from ctstudio.common.errors import InputError, error_context, require_choice
from ctstudio.common.limits import LARGEST_TEXT_BYTES
from ctstudio.common.undecodable import printable, with_texts_changed
from ctstudio.core.provenance import InputRecord
from ctstudio.core.volume import ALL_QUANTITIES, Volume
from ctstudio.io.common.json_file import decode_json
from ctstudio.qa.report import Report
from ctstudio.version import VERSION

RECORD_FORMAT = 1
LONGEST_PIECE = 16_000  # a spreadsheet's cell holds 32,767 characters
_MARK = "CTStudio-record"
_PIECE = re.compile(rf"{_MARK}:(\d{{1,6}}):([A-Za-z0-9+/=]+)")


class VolumeRecord(msgspec.Struct, kw_only=True, frozen=True):
    """One volume that a file holds or measures. Its provenance has a format of its own."""

    name: str
    quantity: str
    energy_kev: float | None = None
    digest: str
    is_reference: bool = False
    provenance: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        require_choice(self.quantity, ALL_QUANTITIES, "quantity")


class FileRecord(msgspec.Struct, kw_only=True, frozen=True):
    """The release that wrote a file, and the volumes or scans that the file is about."""

    format: int = RECORD_FORMAT
    written_by: str
    volumes: tuple[VolumeRecord, ...] = ()
    scans: tuple[InputRecord, ...] = ()


def volume_record(volume: Volume, *, is_reference: bool = False) -> VolumeRecord:
    return VolumeRecord(
        name=volume.name,
        quantity=volume.quantity,
        energy_kev=volume.energy_kev and float(volume.energy_kev),
        digest=array_digest(volume.values),
        is_reference=is_reference,
        provenance=volume.provenance.to_dict() if volume.provenance else None,
    )


def report_record(report: Report) -> FileRecord:
    references = (volume_record(volume, is_reference=True) for volume in report.references)
    volumes = (*map(volume_record, report.volumes), *references)
    return with_texts_changed(FileRecord(written_by=VERSION, volumes=volumes, scans=tuple(report.scans)), printable)


def read_record(text: bytes) -> FileRecord:
    with error_context(section="record"):
        return decode_json(text, FileRecord, RECORD_FORMAT)


def packed_record(report: Report) -> list[str]:
    """Return the record as numbered words, which need no quoting in CSV, HTML or XML."""
    text = base64.b64encode(zlib.compress(msgspec.json.encode(report_record(report)))).decode()
    starts = range(0, len(text), LONGEST_PIECE)
    return [f"{_MARK}:{number}:{text[start : start + LONGEST_PIECE]}" for number, start in enumerate(starts, start=1)]


def unpacked_record(text: str) -> FileRecord | None:
    """Return the record whose words stand anywhere in `text`, if there are any."""
    pieces = sorted({(int(number), piece) for number, piece in _PIECE.findall(text)})
    if not pieces:
        return None
    if len(pieces) > len(dict(pieces)):
        raise InputError("holds the records of several reports; give one report")
    unpacker = zlib.decompressobj()
    try:
        record = unpacker.decompress(base64.b64decode("".join(piece for _, piece in pieces)), LARGEST_TEXT_BYTES)
    except (binascii.Error, zlib.error):
        raise InputError("is damaged", field="record") from None
    if not unpacker.eof:
        raise InputError("is cut short", field="record")
    return read_record(record)
