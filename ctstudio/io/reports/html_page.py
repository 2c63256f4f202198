"""A report as one HTML file that needs no other, and runs no script."""

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path

from ctstudio.io.reports.figures import VERDICT_COLOURS, ends_in_strip, figures_of
from ctstudio.io.reports.record import packed_record
from ctstudio.qa.front_page import BY_HAND, SIGNERS, FrontPage, front_page, is_for_signing
from ctstudio.qa.measures import Entry, Listing, Number
from ctstudio.qa.report import Report

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = f"""
body {{ font: 15px/1.45 system-ui, sans-serif; color: #1c2128; max-width: 980px; margin: 2em auto; padding: 0 1em;
  overflow-wrap: anywhere }}
h2 {{ margin: 1.6em 0 .2em; border-bottom: 1px solid #c5cbd4 }}
table {{ border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums; overflow-wrap: break-word }}
th, td {{ padding: .2em .7em; border-bottom: 1px solid #e1e5ea; text-align: left; vertical-align: top }}
th {{ background: #eef0f4 }} .number {{ text-align: right }} .about {{ color: #5d6673 }}
.pass {{ color: {VERDICT_COLOURS["pass"]}; font-weight: bold }}
.fail {{ color: {VERDICT_COLOURS["fail"]}; font-weight: bold }}
.headline {{ font-size: 1.2em }} .warning {{ background: #fff4d6; padding: .4em .7em; margin: .4em 0 }}
h3 {{ margin: .8em 0 .1em; font-size: 1em }} td {{ unicode-bidi: plaintext }}
.signatures {{ width: 100%; table-layout: fixed; border-collapse: separate; border-spacing: 1em 3em; margin: 0;
  break-after: page }}
.signatures td {{ border: 0; border-top: 1px solid; padding-left: 0; font-size: .85em }}
@media print {{ body {{ font-size: 8.5pt; margin: 0 }} }}
img {{ width: 485px; max-width: 100% }} .strip img:last-child {{ width: 970px }}
 section {{ break-inside: avoid }}
"""


def write(report: Report, path: Path, warnings: Sequence[str]) -> None:
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        *(f'<meta name="provenance" content="{word}">' for word in packed_record(report)),
        f"<title>{escape(report.title)}</title><style>{_STYLE}</style></head><body>",
        f'<h1>{escape(report.title)}</h1><p class="headline {report.verdict}">{escape(report.headline)}</p>',
    ]
    if report.notice not in report.headline:
        parts.append(_warning(report.notice))
    if is_for_signing(report):
        parts += _front(front_page(report, warnings))
    else:
        parts += [*map(_warning, warnings), *([_table(report.summary())] if report.has_summary else [])]
    for section in report.sections:
        parts.append('<section class="strip">' if ends_in_strip(section) else "<section>")
        parts.append(f'<h2>{escape(section.title)}</h2><p class="about">{escape(section.about)}</p>')
        parts += map(_table, section.listings)
        for about, png in figures_of(section):
            parts.append(f'<img alt="{escape(about)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">')
        parts.append("</section>")
    parts += ["<h2>Provenance</h2>", _table(Listing((), report.provenance())), "</body></html>\n"]
    path.write_text("\n".join(parts), encoding="utf-8", errors="replace")


def _front(page: FrontPage) -> list[str]:
    signatures = "".join(f"<tr><td>{signer}'s signature</td><td>Name</td><td>Date</td></tr>" for signer in SIGNERS)
    return [
        _table(Listing((), page.facts)),
        _table(page.tests),
        *map(_warning, page.warnings),
        f"<h3>{BY_HAND}</h3>",
        *map(_line, page.by_hand),
        "<h3>Comments</h3>",
        *map(_line, page.comments),
        f'<table class="signatures">{signatures}</table>',
        *map(_warning, page.later_warnings),
        *map(_line, page.later_by_hand),
    ]


def _warning(text: str) -> str:
    return f'<p class="warning">Warning: {escape(text)}</p>'


def _line(text: str) -> str:
    return f'<div dir="auto">{escape(text)}</div>'


def _table(listing: Listing) -> str:
    def kind(at: int, entry: Entry) -> str:
        if listing.header[at : at + 1] == ("Verdict",) and entry in VERDICT_COLOURS:
            return f' class="{entry}"'
        return ' class="number"' if isinstance(entry, Number) else ""

    is_number = [isinstance(entry, Number) for entry in listing.rows[0]] if listing.rows else []
    header = "".join(
        f'<th class="{"number" if right else ""}">{escape(name)}</th>'
        for name, right in zip(listing.header, is_number, strict=False)
    )
    rows = (
        "".join(f"<td{kind(at, entry)}>{escape(str(entry))}</td>" for at, entry in enumerate(row))
        for row in listing.rows
    )
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in (header, *rows) if row)}</table>"
