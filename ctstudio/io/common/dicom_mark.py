"""Telling a DICOM file by its first bytes, without pydicom, which is slow to load."""

from pathlib import Path

PREAMBLE_BYTES = 132  # with the mark


def has_mark(start: bytes | bytearray) -> bool:
    return start[128:PREAMBLE_BYTES] == b"DICM"


def starts_as_dicom(start: bytes | bytearray) -> bool:
    """Judge by the mark after the preamble or, in old files, by their first group."""
    return has_mark(start) or (start[:2] in (b"\x08\x00", b"\x02\x00") and start[3:4] == b"\x00")


def is_dicom_file(path: Path) -> bool:
    with path.open("rb") as file:
        return starts_as_dicom(file.read(PREAMBLE_BYTES))
