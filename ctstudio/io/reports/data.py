"""A report as CSV for a spreadsheet, and as JSON for a program or a later comparison. See docs/qa.md."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from ctstudio.common.errors import InputError, error_context
from ctstudio.common.undecodable import printable, with_texts_changed
from ctstudio.io.common.json_file import decode_json, encode_json
from ctstudio.io.common.table import write_table
from ctstudio.io.common.text import read_text
from ctstudio.io.reports.record import packed_record, report_record
from ctstudio.io.volumes.sidecar import SIDECAR_ENDING
from ctstudio.io.volumes.trust_records import EstimateRecord, VerdictRecord
from ctstudio.qa.front_page import detail_facts, is_for_signing
from ctstudio.qa.history import BASELINE, Past, Reading, phantom_name
from ctstudio.qa.measures import LEGEND, RULE_SIGNS, Entry, Listing, Number, bound_heading
from ctstudio.qa.report import Report, Section
from ctstudio.qa.trends.results import is_machine_identified
from ctstudio.version import VERSION

REPORT_FORMAT = 1


class _PastReport(msgspec.Struct):
    """The part of the JSON that is read back."""

    phantom: str
    label: str
    acquired: str
    made: str
    measures: tuple[Reading, ...]


def write_csv(report: Report, path: Path) -> None:
    """Write one table, with a row for each row of the report and a column for each of its headings."""
    rows: list[dict[str, Any]] = [
        {"Test": section.title, "Name": row[0], **_named_values(listing.header[1:], row[1:])}
        | ({"Name": row[0].partition("  ")[2] or row[0]} if isinstance(row[0], str) else {})
        for section in report.sections
        for listing in (*section.listings, *section.long_listings)
        for row in listing.rows
    ]
    rows += [{"Test": one.title, "Verdict": one.outcome, "Note": one.about} for one in report.sections]
    rows.append({"Test": "Overall", "Verdict": report.verdict, "Note": report.headline})
    if is_for_signing(report):
        details = [*detail_facts(report), ("Comments", report.details.comments)]
        rows += [{"Test": "Details", "Name": name, "Note": text} for name, text in details if text]
    rows += [{"Test": "Warning", "Note": text} for text in report.warnings]
    rows += [{"Test": "Provenance", "Name": name, "Note": text} for name, text in report.provenance()]
    rows += [{"Test": "Provenance", "Name": "Record", "Note": word} for word in packed_record(report)]
    header = list(dict.fromkeys(key for row in rows for key in row))
    write_table(path, header, [[row.get(key) for key in header] for row in rows])


def write_json(report: Report, path: Path) -> None:
    if not report.volumes:
        raise InputError("a report that measures no volume cannot be saved as JSON; use .pdf, .html or .csv")
    volume, setup = report.volumes[0], report.setup
    stored = {
        "format": REPORT_FORMAT,
        "title": report.title,
        "verdict": report.verdict,
        **({"notice": report.notice} if report.notice else {}),
        "warnings": report.warnings,
        **report.data,
        "phantom": phantom_name(report),
        "placement": setup and asdict(setup.placement) | {"is_by_hand": setup.is_by_hand},
        "own_phantom_file": setup.phantom.own.file if setup else "",
        "moved_by_hand": setup.hand_moves() if setup else [],
        "quantity": volume.quantity,
        "unit": volume.unit,
        "label": volume.label,
        "assumed_materials": volume.assumed_materials,
        "estimates": list(map(EstimateRecord.of, volume.estimates)),
        "goodness_of_fit": volume.goodness_of_fit and VerdictRecord.of(volume.goodness_of_fit),
        "acquired": volume.acquired,
        "details": asdict(report.details),
        "is_machine_identified": is_machine_identified(report),
        "acquisition": volume.acquisition,
        "made": report.made,
        "made_by": VERSION,
        "provenance": report.provenance(),
        "record": report_record(report),
        "rois": [
            {"name": roi.name, **asdict(one), "bias": one.bias, "verdict": one.verdict, "centre_mm": roi.centre_mm}
            for roi, one in report.rois
        ],
        "measures": [
            {"test": section.title, **asdict(one), "verdict": one.verdict}
            for section in report.sections
            for one in section.measures
        ],
        "tests": [_test(section) for section in report.sections],
    }
    path.write_bytes(encode_json(with_texts_changed(stored, printable)))


def require_json_report(path: Path) -> None:
    if path.suffix.lower() != ".json":
        twin = path.parent / f"{path.stem}.json"
        raise InputError(
            "must be a report that was saved as .json, since no other kind holds its figures in full. "
            + (f"Choose {twin.name}, which lies beside it. Or open" if twin.is_file() else "Instead, open")
            + " that report's scan, analyse it, and keep the result as the baseline"
        )


def open_past(path: Path) -> Past:
    with error_context(file=path):
        require_json_report(path)
        stored = decode_json(read_text(path).encode(), _PastReport, REPORT_FORMAT)
        readings = tuple(one for one in stored.measures if one.test != BASELINE)
        return Past(
            file=path.name,
            phantom=stored.phantom,
            label=stored.label,
            when=stored.acquired or stored.made,
            readings=readings,
        )


def open_history(paths: list[Path]) -> tuple[Past, ...]:
    """Read reports, or folders of them. The descriptions of .npy volumes may lie among them."""
    files = [file for path in paths for file in (_reports_in(path) if path.is_dir() else [path])]
    return tuple(map(open_past, dict.fromkeys(files)))


def _reports_in(folder: Path) -> list[Path]:
    return sorted(file for file in folder.glob("*.json") if not file.name.endswith(SIDECAR_ENDING))


def _test(section: Section) -> dict[str, Any]:
    curves = [
        {"name": one.name, "x_label": chart.x_label, "y_label": chart.y_label}
        | {"x": np.asarray(one.x, float).tolist(), "y": np.asarray(one.y, float).tolist()}
        for chart in section.charts
        for one in chart.curves
    ]
    return {
        "name": section.title,
        "verdict": section.outcome,
        "about": section.about,
        "tables": list(map(_table, section.listings)),
        "curves": curves,
    }


def _table(listing: Listing) -> dict[str, Any]:
    table = {"header": listing.header, "rows": [list(map(_value, row)) for row in listing.rows]}
    bounds = [list(map(_bound, row)) for row in listing.rows]
    return table | {"bounds": bounds} if any(one is not None for row in bounds for one in row) else table


def _named_values(header: Sequence[str], row: Sequence[Entry]) -> dict[str, str | float]:
    """A bound, a rule and a mark have columns of their own, so that numbers stay numbers."""
    values: dict[str, str | float] = {}
    for heading, entry in zip(header, row, strict=True):
        values[heading] = _value(entry)
        if (bound := _bound(entry)) is not None:
            values[bound_heading(heading)] = bound
        if isinstance(entry, Number) and math.isfinite(entry.value):
            notes = {
                f"{heading} rule": RULE_SIGNS[entry.rule] and entry.rule,
                f"{heading} source": LEGEND.get(entry.mark),
            }
            values |= {name: note for name, note in notes.items() if note}
    return values


def _bound(entry: Entry) -> float | None:
    return float(entry.bound) if isinstance(entry, Number) and entry.has_bound else None


def _value(entry: Entry) -> str | float:
    return float(entry.value) if isinstance(entry, Number) else entry
