"""The commands, their arguments and their exit statuses. With no command, the window opens."""

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from ctstudio.cli import (
    batching,
    calibrating,
    comparing,
    demos,
    doctor,
    dosing,
    exporting,
    importing,
    manual,
    path_lengths,
    phantom_qa,
    provenance,
    reconstructing,
    registering,
    self_test,
    trends,
)
from ctstudio.cli.leftovers import remove_leftovers
from ctstudio.cli.status import BAD_INPUT, warn
from ctstudio.cli.stopping import StopSignals
from ctstudio.cli.streams import ForgivingStream
from ctstudio.common.errors import InputError, suggestion
from ctstudio.common.free_memory import describe_lack, is_lack_of_memory
from ctstudio.common.reading_warnings import heard_by
from ctstudio.io.common.atomic import noting_written
from ctstudio.simulation.demos import DEMO_TITLES
from ctstudio.version import VERSION


class _Parser(argparse.ArgumentParser):
    """A parser of arguments that reports a mistake as an `InputError`."""

    def __init__(self, command: str, description: str, epilog: str | None = None) -> None:
        super().__init__(
            f"ctstudio {command}".strip(),
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation that works today would break with the next flag
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


def run_command(words: list[str], signals: StopSignals, output: ForgivingStream) -> int:
    """Run the command that the words name, and return its exit status."""
    options, written = argparse.Namespace(), list[Path]()
    signals.tidy, signals.remark = remove_leftovers, lambda: _about_written(written, options)
    try:
        if words and words[0] in _COMMANDS:
            options = _command_parser(words[0]).parse_intermixed_args(words[1:])
            signals.begin_work(can_unwind=True)
            with noting_written(written), heard_by(warn):
                status = options.run(options) or 0
        else:
            signals.begin_work(can_unwind=False)
            status = _open_window(words)
    except Exception as error:
        if signals.has_arrived or not (isinstance(error, InputError) or is_lack_of_memory(error)):
            raise
        cause = error if isinstance(error, InputError) else describe_lack()
        print(f"ctstudio: {cause}{_about_written(written, options)}", file=sys.stderr)
        return BAD_INPUT
    except SystemExit:  # after --help or --version
        if not output.fault():
            raise
        status = 0
    if fault := output.fault():
        print(f"ctstudio: standard output: cannot be written: {fault}", file=sys.stderr)
        return status if written else BAD_INPUT  # without a file, what was printed was the result
    return status


def _about_written(written: Sequence[Path], options: argparse.Namespace) -> str:
    """Name the outputs that a command wrote before it failed, since any others are now older than these."""
    given = [one for value in vars(options).values() for one in (value if isinstance(value, list) else [value])]
    names = [str(path) for path in dict.fromkeys(written) if path in given]
    return f" (written by then: {', '.join(names)})" if names else ""


def _command_parser(command: str) -> _Parser:
    purpose, run, add_options = _COMMANDS[command]
    parser = _Parser(command, purpose[0].upper() + purpose[1:] + ".")
    parser.set_defaults(run=run)
    if add_options:
        add_options(parser)
    return parser


# What each is for, what runs it, and what adds its arguments.
_COMMANDS: dict[str, tuple[str, Callable[[argparse.Namespace], int | None], Callable[[_Parser], None] | None]] = {
    "reconstruct": ("turn a scan into a volume", reconstructing.reconstruct, reconstructing.add_reconstruct),
    "batch": ("reconstruct and measure many scans, or sweep settings", batching.batch, batching.add_batch),
    "compare": (
        "run several methods on one scan, and table their errors and times",
        comparing.compare,
        comparing.add_compare,
    ),
    "calibrate": (
        "measure a scanner's beam, axis, pixels, scatter or density curve",
        calibrating.calibrate,
        calibrating.add_calibrate,
    ),
    "convert": ("write a scan as NumPy arrays, or for RTK", importing.convert, importing.add_convert),
    "export": ("write a volume as DICOM, or in another format", exporting.export, exporting.add_export),
    "register": ("shift and turn a volume to lie over another", registering.write_registered, registering.add_register),
    "scanners": (
        "list the scanner profiles, or print the record of one",
        calibrating.scanners,
        calibrating.add_scanners,
    ),
    "qa": ("test a phantom, or measure regions, and write a report", phantom_qa.qa, phantom_qa.add_qa),
    "trends": ("import, list and report each machine's kept QA results", trends.run_trends, trends.add_trends),
    "wepl": (
        "map the water-equivalent path length, or its difference between two volumes",
        path_lengths.wepl,
        path_lengths.add_wepl,
    ),
    "dose": ("plan on one volume, and compare that plan's dose in others", dosing.dose, dosing.add_dose),
    "provenance": (
        "print how a volume or a report was made, or repeat the run",
        provenance.provenance,
        provenance.add_provenance,
    ),
    "demo": ("reconstruct a simulated scan and print its errors", demos.demo, demos.add_demo),
    "doctor": ("list the devices and the dose engine, and why any cannot be used", doctor.doctor, doctor.add_doctor),
    "manual": ("open the manual in a web browser", manual.open_manual, manual.add_manual),
    "self-test": ("check that this installation works", self_test.self_test, self_test.add_self_test),
}


def _open_window(words: list[str]) -> int:
    listing = "".join(f"\n  {name:13}{purpose}" for name, (purpose, *_) in _COMMANDS.items())
    parser = _Parser("", "Open the CT Studio window.", f"commands, each with its own --help:{listing}")
    start = parser.add_mutually_exclusive_group()
    start.add_argument(
        "file", metavar="FILE", nargs="?", type=Path, help="projections, a scan.toml, a session or a volume"
    )
    start.add_argument("--demo", choices=DEMO_TITLES, help="open a demo scan")
    parser.add_argument("--version", action="version", version=f"CT Studio {VERSION}")
    if words and not words[0].startswith("-") and not os.path.exists(words[0]):
        raise InputError(f"is neither a file nor a command{suggestion(words[0], _COMMANDS)}", file=words[0])
    options = parser.parse_args(words)
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        raise InputError("there is no display for the window; see 'ctstudio --help' for commands that need none")
    try:
        from ctstudio.gui.application import run_window  # commands must work where Qt cannot load
    except ImportError as error:
        raise InputError(f"Qt cannot load ({error}); 'ctstudio manual install' lists the system libraries") from error
    return run_window(options.file, options.demo)
