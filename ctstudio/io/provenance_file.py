"""Reading the provenance out of an exported volume or report."""

from dataclasses import dataclass
from pathlib import Path

import msgspec

from ctstudio.common.errors import InputError, error_context
from ctstudio.core.provenance import Provenance
from ctstudio.core.volume import Volume
from ctstudio.io.common.json_file import decode_json
from ctstudio.io.common.text import read_text
from ctstudio.io.refusals import decoding
from ctstudio.io.report_file import REPORT_ENDINGS
from ctstudio.io.reports.data import REPORT_FORMAT
from ctstudio.io.reports.record import FileRecord, read_record, unpacked_record, volume_record
from ctstudio.io.volume_file import complete, read_stored
from ctstudio.io.volumes.sidecar import SIDECAR_ENDING, sidecar_of

_NO_RECORD = "holds no provenance: another program or an early release wrote it"


@dataclass(frozen=True)
class ExportedFile:
    """A file's record of its volumes, and the volume itself if the file is one."""

    path: Path
    record: FileRecord
    volume: Volume | None = None

    def provenances(self) -> list[Provenance | None]:
        """Return that of each volume in the record."""
        with error_context(file=self.path):
            plains = (volume.provenance for volume in self.record.volumes)
            return [None if plain is None else Provenance.from_dict(plain) for plain in plains]

    def chosen_index(self, number: int | None) -> int:
        """Return the place of the volume that `number` counts from 1. One that is measured alone needs no number."""
        volumes = self.record.volumes
        if number is None and sum(not volume.is_reference for volume in volumes) == 1:
            return 0
        if not volumes:
            raise InputError("is about no volume", file=self.path)
        if number is None or not 1 <= number <= len(volumes):
            listing = "; ".join(f"{place}: {volume.name}" for place, volume in enumerate(volumes, start=1))
            raise InputError(f"choose one of the report's volumes ({listing})", field="volume", file=self.path)
        return number - 1

    def provenance(self, number: int | None = None) -> Provenance:
        """Return that of one volume, or say why it has none."""
        index = self.chosen_index(number)
        if provenance := self.provenances()[index]:
            return provenance
        reasons = [text for text in self.volume.warnings if "provenance" in text] if self.volume else []
        why = " ".join(reasons) or "It was made by another program, or by an early release."
        raise InputError(f"the volume '{self.record.volumes[index].name}' has no provenance. {why}", file=self.path)


class _JsonReport(msgspec.Struct):
    """The part of a JSON report that holds its record."""

    record: msgspec.Raw = msgspec.Raw()


def open_exported(path: Path, series: int | None = None) -> ExportedFile:
    """Read a volume or a report. The description beside a .npy stands for the array, whose values are checked."""
    if path.name.lower().endswith(SIDECAR_ENDING):
        path = path.with_name(path.name[: -len(SIDECAR_ENDING)])
    with error_context(file=path):
        if path.suffix.lower() in REPORT_ENDINGS and not path.is_dir():
            return ExportedFile(path, _report_record(path))
        stored = read_stored(path, series)
        said = stored.description
        if not said.written_by:
            is_bare = path.suffix.lower() == ".npy"
            why = " ".join(stored.warnings) or f"No {sidecar_of(path).name} lies beside it."
            raise InputError(f"holds no provenance. {why}" if is_bare else _NO_RECORD)
        volume = complete(stored, path, said.quantity, None, None)
        return ExportedFile(path, FileRecord(written_by=said.written_by, volumes=(volume_record(volume),)), volume)


def _report_record(path: Path) -> FileRecord:
    if path.suffix.lower() == ".json":
        text = bytes(decode_json(read_text(path).encode(), _JsonReport, REPORT_FORMAT).record)
        record = read_record(text) if text else None
    elif path.suffix.lower() == ".pdf":
        with decoding("a report"):
            record = unpacked_record(path.read_bytes().decode("latin-1"))
    else:
        record = unpacked_record(read_text(path))
    if record is None:
        raise InputError(_NO_RECORD)
    return record
