"""The records of a calibration's parts, as its file and a session hold them. The field names are the format."""

from collections.abc import Mapping

import msgspec

from ctstudio.common.chart import Look
from ctstudio.common.errors import error_context, require_choice
from ctstudio.core.corrections import PART_NAMES
from ctstudio.core.part_record import PackedChart, PackedCurve, PartRecord, RecordedScan
from ctstudio.io.volumes.trust_records import EstimateRecord


class StoredCurve(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """One series of a plot."""

    name: str
    look: Look
    x: bytes
    y: bytes
    labels: tuple[str, ...] = ()


class StoredChart(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """One plot."""

    title: str
    x_label: str
    y_label: str
    curves: tuple[StoredCurve, ...]

    @classmethod
    def of(cls, chart: PackedChart) -> "StoredChart":
        curves = (
            StoredCurve(name=one.name, look=one.look, x=one.x, y=one.y, labels=one.labels) for one in chart.curves
        )
        return cls(title=chart.title, x_label=chart.x_label, y_label=chart.y_label, curves=tuple(curves))

    def restored(self) -> PackedChart:
        curves = (PackedCurve(name=one.name, look=one.look, x=one.x, y=one.y, labels=one.labels) for one in self.curves)
        return PackedChart(title=self.title, x_label=self.x_label, y_label=self.y_label, curves=tuple(curves))


class StoredScan(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """The scan that a part was measured on."""

    name: str
    digest: str
    origin: str
    scanner: str
    acquired: str = ""

    @classmethod
    def of(cls, scan: RecordedScan) -> "StoredScan":
        return cls(name=scan.name, digest=scan.digest, origin=scan.origin, scanner=scan.scanner, acquired=scan.acquired)

    def restored(self) -> RecordedScan:
        return RecordedScan(
            name=self.name, digest=self.digest, origin=self.origin, scanner=self.scanner, acquired=self.acquired
        )


class StoredPartRecord(msgspec.Struct, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """How one part was measured."""

    made: str
    release: str
    source: str
    summary: str
    warnings: tuple[str, ...] = ()
    scan: StoredScan | None = None
    inputs: dict[str, str] = {}
    conditions: dict[str, str] = {}
    figures: tuple[EstimateRecord, ...] = ()
    charts: tuple[StoredChart, ...] = ()

    @classmethod
    def of(cls, record: PartRecord) -> "StoredPartRecord":
        return cls(
            made=record.made,
            release=record.release,
            source=record.source,
            summary=record.summary,
            warnings=record.warnings,
            scan=StoredScan.of(record.scan) if record.scan else None,
            inputs=record.inputs,
            conditions=record.conditions,
            figures=tuple(map(EstimateRecord.of, record.figures)),
            charts=tuple(map(StoredChart.of, record.charts)),
        )

    def restored(self) -> PartRecord:
        return PartRecord(
            made=self.made,
            release=self.release,
            source=self.source,
            summary=self.summary,
            warnings=self.warnings,
            scan=self.scan.restored() if self.scan else None,
            inputs=self.inputs,
            conditions=self.conditions,
            figures=tuple(one.restored() for one in self.figures),
            charts=tuple(one.restored() for one in self.charts),
        )


def stored_records(records: Mapping[str, PartRecord]) -> dict[str, StoredPartRecord]:
    return {part: StoredPartRecord.of(record) for part, record in records.items()}


def restored_records(stored: Mapping[str, StoredPartRecord]) -> dict[str, PartRecord]:
    records = {}
    for part, record in stored.items():
        require_choice(part, PART_NAMES, "records")
        with error_context(section=f"records.{part}"):
            records[part] = record.restored()
    return records
