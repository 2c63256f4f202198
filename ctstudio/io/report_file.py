"""Saving a report in the format that its path's ending names."""

from os import PathLike
from pathlib import Path

from ctstudio.common.errors import InputError
from ctstudio.io.common.atomic import replacing, require_writable
from ctstudio.io.reports.data import write_csv, write_json
from ctstudio.qa.report import Report

REPORT_ENDINGS = (".pdf", ".html", ".csv", ".json")


def save_report(report: Report, path: str | PathLike[str]) -> None:
    """Write ``.pdf``, ``.html``, ``.csv`` or ``.json``."""
    require_report_path(Path(path))
    with replacing(Path(path)) as temporary:
        if (ending := temporary.suffix.lower()) in (".csv", ".json"):
            write = write_csv if ending == ".csv" else write_json
        else:
            from ctstudio.io.reports import html_page, pdf_pages

            write = pdf_pages.write if ending == ".pdf" else html_page.write
        write(report, temporary)


def require_report_path(path: Path) -> None:
    if path.suffix.lower() not in REPORT_ENDINGS:
        raise InputError(f"'{path.suffix}' is not one of {', '.join(REPORT_ENDINGS)}", field="output", file=path)
    require_writable(path)
