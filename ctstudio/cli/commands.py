"""What each command does. Notes go to standard output; warnings and progress to standard error."""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from ctstudio.data.corrections import Calibration
from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.formats.atomic import require_writable
from ctstudio.formats.calibration_file import open_calibration
from ctstudio.formats.scan_file import open_scan, save_scan
from ctstudio.formats.volume_file import require_savable, save_volume
from ctstudio.reconstruction.methods import METHODS, all_options, default_method, reconstruction_steps
from ctstudio.reconstruction.settings import Settings
from ctstudio.session.choices import flag, make_settings
from ctstudio.session.descriptions import describe_devices
from ctstudio.session.saved import open_session
from ctstudio.session.scanners import open_scanner
from ctstudio.session.storage import is_session_path
from ctstudio.simulation.demos import make_demo


class Inputs:
    """A scan or a session, with the calibration and the settings that flags put on top."""

    def __init__(self, path: Path, options: Namespace) -> None:
        self.saved = open_session(path) if is_session_path(path) else None
        self.scan, self.rois = (self.saved.scan, self.saved._rois) if self.saved else (open_scan(path), ())
        if calibration := chosen_calibration(options):
            self.scan = self.scan.with_calibration(calibration)
        self.typed = {name: text for name in all_options() if (text := getattr(options, name)) is not None}

    def settings(self, method: type[Settings]) -> Settings:
        return self.saved._overridden(method.method, self.typed) if self.saved else make_settings(method, self.typed)

    def warn_of_unused(self, runs: Sequence[Settings]) -> None:
        used = {name for one in runs for name in one.options_in_effect(getattr(one, "penalty", None))}
        for name in (name for name in self.typed if name not in used):
            is_known = any(name in one.options() for one in runs)
            where = "with this penalty" if is_known else f"on {' or '.join(one.method for one in runs)}"
            warn(f"{flag(name)} has no effect {where}.")


def add_calibration_choice(parser: ArgumentParser, file_use: str, scanner_use: str) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--calibration", metavar="FILE", type=Path, help=f"a file from 'ctstudio calibrate', {file_use}"
    )
    choice.add_argument("--scanner", metavar="NAME", help=f"a scanner profile, {scanner_use}")


def chosen_calibration(options: Namespace) -> Calibration | None:
    if options.scanner is not None:
        return open_scanner(options.scanner)
    return open_calibration(options.calibration) if options.calibration else None


def add_settings(parser: ArgumentParser) -> None:
    add_calibration_choice(parser, "in place of what the scan states", "likewise")
    for name, option in all_options().items():
        users = [method for method, settings in METHODS.items() if name in settings.options()]
        others = [method for method in METHODS if method not in users]
        only = f" ({', '.join(users)})" if len(users) <= len(others) else f" (not {', '.join(others)})" * bool(others)
        parser.add_argument(
            flag(name),
            dest=name,
            metavar="{" + ",".join(option.choices) + "}" if option.kind == "choice" else option.kind.upper(),
            help=option.help + only,
        )


def reconstruct(options: Namespace) -> None:
    if len(options.scans) > 1:
        raise InputError("this version has no dual-energy method; give one scan", file=options.scans[1])
    require_savable(options.output)
    inputs = Inputs(options.scans[0], options)
    inputs.scan.require_not_overwritten(options.output)
    chosen = options.method or (inputs.saved and inputs.saved._recipe.method)
    method = METHODS[chosen] if chosen else default_method(inputs.scan)
    started_s, settings = time.monotonic(), inputs.settings(method)
    inputs.warn_of_unused([settings])
    volume, _ = follow(inputs.scan, settings)
    save_volume(volume, options.output)
    print(f"Wrote {options.output}: {volume.label}, {volume.grid}, in {time.monotonic() - started_s:.1f} s.")


def demo(options: Namespace) -> None:
    if options.output:
        if options.output.suffix.lower() != ".png" or options.save_scan:
            raise InputError("must end in .png, and cannot go with --save-scan", field="output", file=options.output)
        require_writable(options.output)
    example = make_demo(options.name)
    if options.save_scan:
        save_scan(example.scan, options.save_scan)
        hints = "".join(f" Reconstruct it with {flag(name)} {text}." for name, text in example.settings.items())
        print(f"Wrote {options.save_scan / 'scan.toml'}.{hints}")
        return
    print(example.scan.name)
    volume, _ = follow(example.scan, make_settings(default_method(example.scan), example.settings))
    comparison = example.compare(volume)
    print(f"\n{volume.label}\n{'':20}{'measured':>9}{'truth':>9}{'error':>9}")
    for region in comparison.regions:
        print(f"{region.name:20}{region.measured:9.3f}{region.truth:9.3f}{region.measured - region.truth:+z9.3f}")
    print(f"RMSE over all voxels: {comparison.rmse:.4f}")
    if options.output:
        from ctstudio.formats.picture import save_comparison_picture  # Matplotlib is slow to load

        save_comparison_picture(volume, comparison.truth, options.output)
        print(f"Wrote {options.output}.")


def doctor(_: Namespace) -> None:
    print(describe_devices())


def follow(scan: Scan, settings: Settings, *, is_quiet: bool = False) -> tuple[Volume, int]:
    """Reconstruct, saying each note and warning once. Also returns the epochs."""
    said: set[str] = set()
    for progress in reconstruction_steps(scan, settings):
        _show_status("")
        for say, messages in ((print, progress.notes * (not is_quiet)), (warn, progress.warnings)):
            for message in messages:
                if message not in said:
                    say(message)
                    said.add(message)
        _show_status(f"{progress.fraction:4.0%}  {progress.stage}")
    _show_status("")
    assert progress.volume, "a method ends on its result"
    return progress.volume(), progress.epoch


def _show_status(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{text:40}\r", end="", file=sys.stderr, flush=bool(text))


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
