"""What the commands that measure volumes share: opening them, and delivering the report."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ctstudio.cli.columns import in_columns
from ctstudio.cli.status import warn
from ctstudio.cli.volume_flags import open_with_unsaid
from ctstudio.core.trust_text import with_materials
from ctstudio.core.volume import Volume
from ctstudio.io.report_file import save_report
from ctstudio.qa.comparison import BY_VOLUME
from ctstudio.qa.measures import ABOUT_BOUNDS
from ctstudio.qa.report import Report

XYZ = ("X", "Y", "Z")


def open_measured(path: Path, options: Namespace) -> Volume:
    volume = open_with_unsaid(path, options)
    return replace(volume, name=path.resolve().name) if len(options.volumes) > 1 else volume


def deliver(report: Report, outputs: Sequence[Path], *extras: Path | None, about: str = "") -> None:
    font_warnings = [text for path in outputs for text in save_report(report, path)]
    print(report.title + (f"\n{report.setup.placement}".replace("slice", "Slice", 1) if report.setup else ""))
    if about:
        print(about)
    if any(volume.assumed_materials or volume.uncertainty for volume in report.volumes):
        label = with_materials(report.volumes[0].label, *report.volumes)
        print(f"{label}.", *([ABOUT_BOUNDS] if report.volumes[0].uncertainty else []))
    for listing in report.sections[0].listings:
        print(f"\n{in_columns(listing)}")
    for section in report.sections[1:]:
        if section.title.endswith(BY_VOLUME):
            print(f"\n{section.title}", *map(in_columns, section.listings), sep="\n")
    if len(report.sections) > 1:
        print(f"\n{in_columns(report.summary())}")
    for text in dict.fromkeys([*report.warnings, *font_warnings]):
        warn(text)
    print(f"\n{report.headline}", *(f"Wrote {path}." for path in filter(None, (*outputs, *extras))))
