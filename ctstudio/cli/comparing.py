"""The command that runs several methods on one scan."""

import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ctstudio.cli.columns import in_columns
from ctstudio.cli.inputs import Inputs, add_settings
from ctstudio.cli.position_flag import add_position
from ctstudio.cli.reconstructing import follow
from ctstudio.cli.regions import REGIONS_HELP, regions_of
from ctstudio.cli.status import warn
from ctstudio.common.errors import InputError, require_choice
from ctstudio.core.scan import Scan
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.report_file import require_report_path, save_report
from ctstudio.io.truth_file import open_truth
from ctstudio.preprocess.channel import Channel
from ctstudio.qa.method_comparison import Trial, methods_report
from ctstudio.recon.chosen_fit import chosen_quantity
from ctstudio.recon.methods import ALL_METHODS, METHODS, plan, why_unsuited


def add_compare(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s SCAN [SCAN ...] [options]"
    parser.add_argument(
        "scans", metavar="SCAN", nargs="+", type=Path, help="a scan.toml, several at different energies, or a session"
    )
    parser.add_argument("--methods", metavar="LIST", help="such as polyquant,fbp; by default, all that suit the scan")
    parser.add_argument(
        "--truth", metavar="ARRAY", type=Path, help="true values on the grid; else the first method stands in"
    )
    parser.add_argument("--regions", metavar="FILE", type=Path, help=f"{REGIONS_HELP}; by default, a session's")
    parser.add_argument(
        "-o", "--output", metavar="REPORT", type=Path, action="append", default=[], help=".pdf, .html, .csv or .json"
    )
    add_position(parser)
    add_settings(parser)


def compare(options: Namespace) -> None:
    inputs, names = (
        Inputs(options.scans, options),
        list(dict.fromkeys((options.methods or "").replace(",", " ").split())),
    )
    subject = inputs.subject(ALL_METHODS.get(names[0]) if names else None)
    scans = [one for one in ([subject] if isinstance(subject, Scan) else subject) if isinstance(one, Scan)]
    if not scans:
        raise InputError("is a volume; only scans have methods to compare", file=options.scans[0])
    scan, geometries = scans[0], [one.geometry for one in scans]
    for path in options.output:
        require_report_path(path)
        require_writable(path)
        inputs.require_not_overwritten(path)
    reasons = {name: why_unsuited(one, geometries, scan.beam, scan.corrections) for name, one in ALL_METHODS.items()}
    reasons |= dict.fromkeys(METHODS if len(scans) > 1 else (), "takes one scan")
    for name in names:
        require_choice(name, ALL_METHODS, "--methods")
        if reasons[name]:
            raise InputError(f"{name} {reasons[name]}", field="--methods", file=scan.label)
    if not (names := names or [name for name, reason in reasons.items() if not reason]):
        raise InputError("is needed for dual energy", field="spectrum", file=scan.label)
    all_settings = [inputs.settings(ALL_METHODS[name]) for name in names]
    inputs.warn_of_unused(all_settings)
    rois = regions_of(options.regions) if options.regions else inputs.rois
    if options.truth and not (scan.beam or scan.corrections.water_curve):
        raise InputError("needs a spectrum or a calibration, or the volumes are no densities", field="--truth")
    truth = options.truth and replace(
        open_truth(options.truth, scan.grid, *chosen_quantity(all_settings[0])), name="Truth"
    )
    channels = list(map(Channel, scans))
    for settings in all_settings:  # any refusal comes before the long work
        plan(tuple(scans) if len(scans) > 1 else scan, settings, *channels)
    del channels

    trials = []
    for settings in all_settings:
        print(f"{settings.title}…", flush=True)
        started_s = time.monotonic()
        volume, epochs = follow(subject, settings, is_quiet=True)
        trials.append(Trial(replace(volume, name=settings.title), time.monotonic() - started_s, epochs))
    report = methods_report(trials, rois, truth or trials[0].volume, is_truth=bool(truth))
    print(f"\n{report.sections[0].about}\n\n{in_columns(report.sections[0].listings[0])}")
    for text in report.sections[0].warnings:
        warn(text)
    for path in options.output:
        save_report(report, path)
        print(f"Wrote {path}.")
