"""Making the record of a part that has just been measured."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from ctstudio.calibration.finding import Finding
from ctstudio.common.digest import file_digest
from ctstudio.common.file_names import name_without_folders, text_without_folders
from ctstudio.core.frame_of_reference import readings_origin
from ctstudio.core.geometry import Geometry
from ctstudio.core.part_record import PackedChart, PartRecord, RecordedScan
from ctstudio.core.scan import Scan
from ctstudio.io.tables.sheets import split_sheet
from ctstudio.recon.provenance import plain, scan_digest


def describe_scanner(geometry: Geometry) -> str:
    """What stays the same from one scan of a protocol to the next. Records hold this text, and it is compared."""
    detector = f"{geometry.columns} × {geometry.rows} pixels of {geometry.column_pitch_mm:.3g} mm"
    return detector if geometry.is_parallel else f"{detector}, {geometry.source_to_detector_mm:.0f} mm from the source"


def recorded_scan(scan: Scan) -> RecordedScan:
    """Reads every projection."""
    return RecordedScan(
        name=name_without_folders(plain(scan.name)),
        digest=scan_digest(scan),
        origin=scan.first_readings or readings_origin(scan.signal),
        scanner=describe_scanner(scan.geometry),
        acquired=scan.acquired,
    )


def file_conditions(files: Iterable[Path]) -> dict[str, str]:
    """The digest of each file, under a heading."""
    paths = (split_sheet(path)[0] for path in files)
    return {f"Digest of {plain(path.name)}": file_digest(path) for path in paths if path.is_file()}


def record_of(
    finding: Finding,
    source: str,
    scan: RecordedScan | None,
    inputs: Mapping[str, str],
    conditions: Mapping[str, str],
) -> PartRecord:
    """Conditions without a text are left out."""
    return PartRecord(
        source=source,
        scan=scan,
        inputs=plain(inputs),
        conditions={heading: _for_others(text) for heading, text in conditions.items() if text},
        summary=_for_others(finding.summary),
        figures=tuple(one for one in finding.figures if math.isfinite(one.value)),
        warnings=tuple(map(_for_others, finding.warnings)),
        charts=tuple(map(PackedChart.of, finding.charts)),
    )


def _for_others(text: str) -> str:
    """A record goes to other computers, and a folder may name a patient or a user."""
    return text_without_folders(plain(text))
