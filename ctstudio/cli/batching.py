"""The command that reconstructs and measures many scans, or one scan in many ways."""

import glob
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from ctstudio.analysis.reference import FAIL
from ctstudio.app.jobs import Job
from ctstudio.app.phantoms import named_phantom
from ctstudio.app.presenters.descriptions import counted, describe_duration, describe_job
from ctstudio.app.saved_work import SavedWork
from ctstudio.app.storage.session_file import is_session_path
from ctstudio.batch.changes import METHOD, combinations, require_valid, spelt
from ctstudio.batch.checks import Checks
from ctstudio.batch.ledger import Entry, Ledger
from ctstudio.batch.protocol import GivenCalibration, Protocol
from ctstudio.batch.runner import Runner
from ctstudio.batch.summary import SUMMARY, write_summary
from ctstudio.batch.transfer import left_behind
from ctstudio.cli.export_flags import add_export_flags, export_choices, require_quantity_suited
from ctstudio.cli.inputs import add_settings, chosen_calibrations, require_calibrations_fit, typed_settings
from ctstudio.cli.regions import REGIONS_HELP, regions_of
from ctstudio.cli.status import BAD_INPUT, OUT_OF_TOLERANCE, show_status, warn
from ctstudio.cluster.connection import Cluster
from ctstudio.common.errors import InputError, require_at_most
from ctstudio.common.limits import MOST_BATCH_RUNS, MOST_SCANS
from ctstudio.io.common.atomic import require_writable
from ctstudio.io.report_file import REPORT_ENDINGS
from ctstudio.io.reports.data import open_past
from ctstudio.io.volumes.export import TAKEN_FRAME
from ctstudio.io.volumes.planning_numbers import about_numbers
from ctstudio.recon.methods import ALL_METHODS
from ctstudio.recon.settings import DEFAULT_QUANTITY, SWITCH_ON

MOST_SUMMARIES = 200  # each has a row for every run, so a long batch does not write one after each
_FORMATS = {"dicom": ""} | {name: f".{name}" for name in ("nii.gz", "nii", "nrrd", "mha", "tif", "npy")}


def add_batch(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s [SESSION] [SCAN ...] -o FOLDER [options]"
    parser.add_argument(
        "inputs",
        metavar="INPUT",
        nargs="+",
        help="a session, whose settings and QA apply, and then the scans; either may be left out. "
        "For several energies, the scans of each run in turn",
    )
    parser.add_argument(
        "--scans-per-run",
        metavar="N",
        type=int,
        choices=range(2, MOST_SCANS + 1),
        help="how many scans of one object each run takes; by default as many as the session has, or else two",
    )
    parser.add_argument(
        "-o", "--output", metavar="FOLDER", required=True, type=Path, help="a new one, or that of a batch to go on with"
    )
    parser.add_argument(
        "--sweep",
        metavar=("NAME", "VALUE"),
        nargs="+",
        action="append",
        default=[],
        help="a run for each value, as in '--sweep smoothing 0.5 1 2'; several sweeps give every combination",
    )
    parser.add_argument("--cluster", metavar="ADDRESS", help="reconstruct on the workers of this Dask scheduler")
    parser.add_argument("--format", choices=_FORMATS, default="nii.gz", help="of the volumes; by default nii.gz")
    parser.add_argument(
        "--uncertainty-parts", action="store_true", help="as --uncertainty, and write each part of the bound too"
    )
    add_export_flags(parser, is_one_series=False)
    qa = parser.add_argument_group("QA, in place of the session's")
    qa.add_argument("--phantom", metavar="NAME", help="a name such as catphan504, a phantom's .toml, or auto")
    qa.add_argument("--regions", metavar="FILE", type=Path, help=REGIONS_HELP)
    qa.add_argument("--baseline", metavar="JSON", type=Path, help="an earlier report to judge changes from")
    qa.add_argument("--truth", metavar="ARRAY", type=Path, help="true values on the grid, for the RMSE")
    kinds = [ending.removeprefix(".") for ending in REPORT_ENDINGS]
    qa.add_argument("--report", choices=kinds, action="append", help="may be repeated; by default pdf and json")
    parser.add_argument("--method", choices=ALL_METHODS, help="by default the session's, or the best for each scan")
    add_settings(parser)


def batch(options: Namespace) -> int:
    paths = list(_expanded(options.inputs))
    saved = SavedWork.open(paths.pop(0)) if is_session_path(paths[0]) else None
    if stray := next(filter(is_session_path, paths), None):
        raise InputError("is a session; give one only, before the scans", file=stray)
    protocol, sweeps = _protocol(options, saved), combinations(options.sweep)
    about_export = _about_export(protocol, sweeps)
    ledger = Ledger(options.output, protocol, sweeps)
    groups = _groups([path for path in paths if path.resolve() != options.output.resolve()], protocol, sweeps, saved)
    require_at_most(len(groups) * len(sweeps), MOST_BATCH_RUNS, "runs", "batch")
    require_calibrations_fit(options, protocol.scans_a_run(sweeps[0]))
    own_name = saved.path.stem if saved else ""
    entries = {(one := ledger.entry_for(scans, swept, own_name)).name: one for scans in groups for swept in sweeps}
    waiting = [one for one in entries.values() if not ledger.is_done(one)]
    print(f"{counted(len(entries), 'run')}, of which {len(entries) - len(waiting)} are done. ", end="")
    print(f"Measured in each: {protocol.checks.summary}.", flush=True)
    for path in filter(Path.exists, ledger.damaged):
        warn(f"{path} is not as it was written, so its run is made again.")
    for text in about_export:
        print(text)
    if protocol.recipe and paths and (left := left_behind(protocol.recipe)):
        warn(f"These belong to the session's own scan, and are not used on others: {', '.join(left)}.")
    with ExitStack() as stack:
        cluster = stack.enter_context(closing(Cluster(options.cluster))) if options.cluster is not None else None
        if cluster:
            workers = counted(cluster.workers, "worker") if cluster.workers else "no worker yet; waiting for one"
            print(f"Connected to {cluster.address}, with {workers}.", flush=True)
        stack.enter_context(ledger.begun(waiting))
        require_writable(ledger.folder / SUMMARY)
        stack.callback(lambda: write_summary(ledger.entries.values(), ledger.folder / SUMMARY))
        ended = Runner(ledger.protocol, ledger, saved.opened if saved else None, cluster).run(waiting, _show_progress)
        for number, entry in enumerate(stack.enter_context(closing(ended)), start=len(entries) - len(waiting) + 1):
            _tell(entry, f"[{number}/{len(entries)}]")
            if number % (1 + len(entries) // MOST_SUMMARIES) == 0:
                with suppress(InputError):  # it may be open in a spreadsheet, and is written again at the end
                    write_summary(ledger.entries.values(), ledger.folder / SUMMARY)
    return _close([ledger.entries[name] for name in entries], ledger.folder)


def _expanded(words: Sequence[str]) -> Iterator[Path]:
    """Windows' shells leave patterns to the program."""
    for word in words:
        matches = [] if Path(word).exists() else sorted(glob.glob(word))
        yield from map(Path, matches or [word])


def _protocol(options: Namespace, saved: SavedWork | None) -> Protocol:
    flags = typed_settings(options) | ({METHOD: options.method} if options.method else {})
    if options.uncertainty_parts and flags.setdefault("uncertainty", SWITCH_ON) != SWITCH_ON:
        raise InputError("does not go with --no-uncertainty", field="--uncertainty-parts")
    require_valid(flags)
    checks = Checks.of(saved.opened.document) if saved else Checks()
    if options.phantom or options.regions:
        if options.phantom:
            named_phantom(options.phantom)
        checks = Checks(phantom=options.phantom or "", rois=regions_of(options.regions) if options.regions else ())
    if options.baseline:
        if not (checks.setup or checks.phantom or checks.rois):
            raise InputError("needs a phantom or regions to measure", field="--baseline")
        checks = replace(checks, baseline=open_past(options.baseline))
    if options.truth and not options.truth.is_file():
        raise InputError("does not exist", file=options.truth)
    return Protocol(
        recipe=saved.recipe.without_records() if saved else None,
        flags=flags,
        calibrations=tuple(GivenCalibration.of(one) if one else None for one in chosen_calibrations(options)),
        scans_per_run=options.scans_per_run,
        checks=checks,
        truth=str(options.truth.resolve()) if options.truth else "",
        volume_ending=_FORMATS[options.format],
        writes_uncertainty_parts=options.uncertainty_parts,
        export=export_choices(options),
        report_endings=tuple(f".{kind}" for kind in dict.fromkeys(options.report or ("pdf", "json"))),
    )


def _about_export(protocol: Protocol, sweeps: Sequence[dict[str, str]]) -> list[str]:
    """Refuse choices that no run could be written with. Return what whoever loads the series must know."""
    choices, own = protocol.export, protocol.recipe.settings if protocol.recipe else {}
    if protocol.volume_ending:
        if choices.needs_dicom:
            raise InputError("must be dicom, to hold a patient, a frame or numbers for planning", field="--format")
        return []
    quantities = dict.fromkeys((own | protocol.flags | swept).get("quantity", DEFAULT_QUANTITY) for swept in sweeps)
    for quantity in quantities:
        require_quantity_suited(choices, quantity)
    about = [about_numbers(quantity, choices.numbers) for quantity in quantities]
    return [*filter(None, about), *([TAKEN_FRAME] if choices.taken_frame else [])]


def _groups(
    paths: Sequence[Path], protocol: Protocol, sweeps: Sequence[dict[str, str]], saved: SavedWork | None
) -> list[Sequence[Path]]:
    """The scans of each run. None stands for the session's own."""
    if twice := protocol.flags.keys() & sweeps[0].keys():
        raise InputError("is swept too; give it once", field=f"--{spelt(twice.pop())}")
    count, *others = {protocol.scans_a_run(swept) for swept in sweeps}
    if others:
        raise InputError("cannot mix methods for one scan with those for two", field="--sweep")
    if protocol.scans_per_run and count == 1:
        raise InputError("needs a method for several scans", field="--scans-per-run")
    for method in filter(None, ((protocol.flags | swept).get(METHOD) for swept in sweeps)):
        if count not in ALL_METHODS[method].scan_counts:
            raise InputError(f"{method} cannot take {count} scans", field="--method")
    channels = protocol.own_channels(count)
    if saved and channels and len(channels) != count:
        held = "one scan" if len(channels) == 1 else f"{len(channels)} scans"
        raise InputError(f"holds {held}, and {'two' if count == 2 else count} are needed", file=saved.path)
    if saved and not paths:
        for channel in channels or saved.recipe.channels:  # which says that there is none
            saved.loaded(channel.source)
        return [()]
    if not paths:
        raise InputError("give a scan", field="INPUT")
    if len(paths) % count:
        cause = "give each low scan and then its high one" if count == 2 else f"give {count} scans for each run"
        raise InputError(cause, field="INPUT")
    return [paths[start : start + count] for start in range(0, len(paths), count)]


def _show_progress(jobs: Sequence[Job]) -> None:
    first, *others = jobs
    beside = "".join(f" | {job.state.fraction:.0%}" for job in others)
    show_status(f"{first.state.fraction:4.0%}  {first.record.name}: {describe_job(first)}{beside}")


def _tell(entry: Entry, place: str) -> None:
    show_status("")
    verdict, rmse = entry.verdict and f", QA: {entry.verdict}", "" if entry.rmse is None else f", RMSE {entry.rmse:.4g}"
    outcome = f"{entry.status}: {entry.problem}" if entry.problem else f"done in {describe_duration(entry.seconds)}"
    print(f"{place} {entry.name}: {outcome}{rmse}{verdict}", flush=True)
    for text in entry.warnings:
        warn(f"{entry.name}: {text}")


def _close(entries: Sequence[Entry], folder: Path) -> int:
    counts = {
        "failed": sum(one.status == "failed" for one in entries),
        "not measured": sum(one.status == "not measured" for one in entries),
        "out of tolerance": sum(one.verdict == FAIL for one in entries),
        "with warnings": sum(bool(one.warnings) for one in entries),
    }
    done = sum(one.status == "done" for one in entries)
    rest = "".join(f"; {count} {words}" for words, count in counts.items() if count)
    print(f"{done} of {len(entries)} done{rest}. Wrote {folder / SUMMARY}.")
    if done < len(entries):
        return BAD_INPUT
    return OUT_OF_TOLERANCE if counts["out of tolerance"] else 0
