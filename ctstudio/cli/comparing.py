"""The command that runs several methods on one scan."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ctstudio.cli.commands import Inputs, add_settings, follow, warn
from ctstudio.cli.measuring import as_text
from ctstudio.data.errors import InputError, require_choice
from ctstudio.formats.atomic import require_writable
from ctstudio.formats.region_file import open_regions
from ctstudio.formats.report_file import require_report_path, save_report
from ctstudio.formats.truth_file import open_truth
from ctstudio.qa.method_comparison import Trial, methods_report
from ctstudio.reconstruction.chosen_fit import chosen_quantity
from ctstudio.reconstruction.inspection import Inspection
from ctstudio.reconstruction.methods import METHODS, plan, why_unsuited


def add_compare(parser: ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", type=Path, help="a scan.toml, or a .ctstudio session")
    parser.add_argument("--methods", metavar="LIST", help="such as polyquant,fbp; by default, all that suit the scan")
    parser.add_argument(
        "--truth", metavar="ARRAY", type=Path, help="true values on the grid; else the first method stands in"
    )
    parser.add_argument(
        "--regions", metavar="FILE", type=Path, help="regions saved from the window; by default, a session's"
    )
    parser.add_argument(
        "-o", "--output", metavar="REPORT", type=Path, action="append", default=[], help=".pdf, .html, .csv or .json"
    )
    add_settings(parser)


def compare(options: Namespace) -> None:
    inputs = Inputs(options.scan, options)
    scan, names = inputs.scan, list(dict.fromkeys((options.methods or "").replace(",", " ").split()))
    for path in options.output:
        require_report_path(path)
        require_writable(path)
        scan.require_not_overwritten(path)
    for name in names:
        require_choice(name, METHODS, "--methods")
        if reason := why_unsuited(METHODS[name], scan.geometry, scan.beam, scan.corrections):
            raise InputError(f"{name} {reason}", field="--methods", file=scan.label)
    suited = (
        name for name, method in METHODS.items() if not why_unsuited(method, scan.geometry, scan.beam, scan.corrections)
    )
    all_settings = [inputs.settings(METHODS[name]) for name in names or suited]
    inputs.warn_of_unused(all_settings)
    rois = open_regions(options.regions) if options.regions else inputs.rois
    if options.truth and not (scan.beam or scan.corrections.water_curve):
        raise InputError("needs a spectrum or a calibration, or the volumes are no densities", field="--truth")
    truth = options.truth and replace(
        open_truth(options.truth, scan.grid, *chosen_quantity(all_settings[0])), name="Truth"
    )
    inspection = Inspection(scan)
    for settings in all_settings:  # any refusal comes before the long work
        plan(scan, settings, inspection)
    del inspection

    trials = []
    for settings in all_settings:
        print(f"{settings.title}…", flush=True)
        started_s = time.monotonic()
        volume, epochs = follow(scan, settings, is_quiet=True)
        trials.append(Trial(replace(volume, name=settings.title), time.monotonic() - started_s, epochs))
    report = methods_report(trials, rois, truth or trials[0].volume, is_truth=bool(truth))
    print(f"\n{report.sections[0].about}\n\n{as_text(report.sections[0].listings[0])}")
    for text in report.sections[0].warnings:
        warn(text)
    for path in options.output:
        save_report(report, path)
        print(f"Wrote {path}.")
