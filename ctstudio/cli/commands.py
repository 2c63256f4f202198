"""What each command does. Notes go to standard output; warnings and progress to standard error."""

import shlex
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ctstudio.cli.dual_outputs import DualOutputs
from ctstudio.cli.importing import open_any_scan
from ctstudio.cli.status import show_status, warn
from ctstudio.data.corrections import Calibration
from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.data.volume import Volume
from ctstudio.formats.atomic import replacing, require_writable
from ctstudio.formats.calibration_file import open_calibration
from ctstudio.formats.scan_file import save_scan
from ctstudio.formats.volume_file import is_volume_path, open_volume, require_savable, save_volume
from ctstudio.reconstruction.dual.settings import Dual, Scans, Volumes
from ctstudio.reconstruction.methods import ALL_METHODS, Subject, all_options, default_method, reconstruction_steps
from ctstudio.reconstruction.settings import Settings
from ctstudio.session.choices import flag, make_settings
from ctstudio.session.descriptions import describe_devices
from ctstudio.session.saved import open_session
from ctstudio.session.scanners import open_scanner
from ctstudio.session.storage import is_session_path
from ctstudio.simulation.demo import Demo
from ctstudio.simulation.demos import make_demo

HIGH = "high-"  # before a flag for the second scan


class Inputs:
    """One or two scans, two volumes, or a session, with the calibration and the settings that flags put on top."""

    def __init__(self, paths: Sequence[Path], options: Namespace) -> None:
        if len(paths) > 2:
            raise InputError("give one scan, or a low and a high one", file=paths[2])
        self._paths, self._options = paths, options
        self.saved = open_session(paths[0]) if len(paths) == 1 and is_session_path(paths[0]) else None
        self.rois = self.saved._rois if self.saved else ()
        self.typed = {name: text for name in all_options() if (text := getattr(options, name)) is not None}
        self._subjects: dict[bool, Subject] = {}
        self.has_two = len(paths) == 2 or bool(self.saved and self.saved._recipe.partner)

    def subject(self, method: type[Settings] | None) -> Subject:
        """A session of two scans gives the one in hand to a method for one energy."""
        takes_two = self.has_two and not (self.saved and method and not issubclass(method, Dual))
        if takes_two not in self._subjects:
            self._subjects[takes_two] = self._open_two() if takes_two else self._open_one()
        return self._subjects[takes_two]

    def require_not_overwritten(self, output: Path) -> None:
        for subject in self._subjects.values():
            for scan in [subject] if isinstance(subject, Scan) else subject:
                if isinstance(scan, Scan):
                    scan.require_not_overwritten(output)
        if output.resolve() in {path.resolve() for path in self._paths}:
            raise InputError("is an input; choose another name", field="output", file=output)

    def _open_one(self) -> Scan:
        if chosen_calibration(self._options, HIGH):
            raise InputError("needs two scans", field="--high-calibration or --high-scanner")
        return self._calibrated(self.saved.scan if self.saved else open_any_scan(self._paths[0]))

    def _open_two(self) -> Scans | Volumes:
        if self.saved:
            low, high = self.saved.scans
        elif session := next(filter(is_session_path, self._paths), None):
            raise InputError("is a session, which holds its own scans; give it alone", file=session)
        elif all(map(is_volume_path, self._paths)):
            if chosen_calibration(self._options) or chosen_calibration(self._options, HIGH):
                raise InputError("applies to scans, and not to volumes", field="--calibration or --scanner")
            first, second = map(_whole_volume, self._paths)
            return first, second
        elif any(map(is_volume_path, self._paths)):
            other = next(path for path in self._paths if not is_volume_path(path))
            cause = "is a scan, and the other is not; give two scans or two volumes"
            raise InputError(cause if other.exists() else "does not exist", file=other)
        else:
            low, high = map(open_any_scan, self._paths)
        return self._calibrated(low), self._calibrated(high, HIGH)

    def _calibrated(self, scan: Scan, prefix: str = "") -> Scan:
        calibration = chosen_calibration(self._options, prefix)
        return scan.with_calibration(calibration) if calibration else scan

    def settings(self, method: type[Settings]) -> Settings:
        return self.saved._overridden(method.method, self.typed) if self.saved else make_settings(method, self.typed)

    def warn_of_unused(self, runs: Sequence[Settings]) -> None:
        used = {name for one in runs for name in one.options_in_effect(getattr(one, "penalty", None))}
        if isinstance(subject := self._subjects.get(True), tuple) and isinstance(subject[0], Volume):
            for name in filter(self.typed.__contains__, ("window", "cutoff", "helix_rows", "oversample", "device")):
                warn(f"{flag(name)} has no effect on volumes.")
        for name in (name for name in self.typed if name not in used):
            is_known = any(name in one.options() for one in runs)
            where = "with this penalty" if is_known else f"on {' or '.join(one.method for one in runs)}"
            warn(f"{flag(name)} has no effect {where}.")


def _whole_volume(path: Path) -> Volume:
    try:
        return replace(open_volume(path), name=str(path))
    except InputError as error:
        if error.field not in ("series", "voxel_mm", "quantity", "energy_kev"):
            raise
        raise InputError(f"{error.cause}. Do that by importing it in the window, or in Python", file=path) from error


def add_calibration_choice(parser: ArgumentParser, file_use: str, scanner_use: str, prefix: str = "") -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        f"--{prefix}calibration", metavar="FILE", type=Path, help=f"a file from 'ctstudio calibrate', {file_use}"
    )
    choice.add_argument(f"--{prefix}scanner", metavar="NAME", help=f"a scanner profile, {scanner_use}")


def chosen_calibration(options: Namespace, prefix: str = "") -> Calibration | None:
    scanner, path = (getattr(options, (prefix + name).replace("-", "_")) for name in ("scanner", "calibration"))
    if scanner is not None:
        return open_scanner(scanner)
    return open_calibration(path) if path else None


def add_settings(parser: ArgumentParser) -> None:
    add_calibration_choice(parser, "in place of what the scan states", "likewise")
    add_calibration_choice(parser, "for the second of two scans", "likewise", HIGH)
    for name, option in all_options().items():
        users = [method for method, settings in ALL_METHODS.items() if name in settings.options()]
        others = [method for method in ALL_METHODS if method not in users]
        only = f" ({', '.join(users)})" if len(users) <= len(others) else f" (not {', '.join(others)})" * bool(others)
        parser.add_argument(
            flag(name),
            dest=name,
            metavar="{" + ",".join(option.choices) + "}" if option.kind == "choice" else option.kind.upper(),
            help=option.help + only,
        )


def reconstruct(options: Namespace) -> None:
    require_savable(options.output)
    inputs = Inputs(options.scans, options)
    chosen = ALL_METHODS.get(options.method or (inputs.saved._recipe.method if inputs.saved else ""))
    subject = inputs.subject(chosen)
    for path in filter(None, (options.output, options.report)):
        inputs.require_not_overwritten(path)
    started_s, settings = time.monotonic(), inputs.settings(chosen or default_method(subject))
    outputs = DualOutputs(options, isinstance(settings, Dual), inputs.rois)
    inputs.warn_of_unused([settings])
    if inputs.has_two and isinstance(subject, Scan):
        print(f"Of the session's two scans, this takes {subject.name}.")
    volume, _ = follow(subject, settings)
    save_volume(volume, options.output)
    for text in outputs.write(volume):
        warn(text)
    print(f"Wrote {options.output}: {volume.label}, {volume.grid}, in {time.monotonic() - started_s:.1f} s.")


def demo(options: Namespace) -> None:
    if options.output:
        if options.output.suffix.lower() != ".png" or options.save_scan:
            raise InputError("must end in .png, and cannot go with --save-scan", field="output", file=options.output)
        require_writable(options.output)
    example = make_demo(options.name)
    if options.save_scan:
        paths = _save_demo(example, options.save_scan)
        flags = [*["--method", example.method] * bool(example.method)]
        flags += [word for name, text in example.settings.items() for word in (flag(name), text)]
        print(f"Wrote {' and '.join(map(str, paths))}." + f" Reconstruct it with {shlex.join(flags)}." * bool(flags))
        return
    print(example.scan.name)
    subject = (example.scan, example.high) if example.high else example.scan
    volume, _ = follow(
        subject, make_settings(ALL_METHODS.get(example.method) or default_method(subject), example.settings)
    )
    comparison = example.compare(volume)
    print(f"\n{volume.label}\n{'':20}{'measured':>9}{'truth':>9}{'error':>9}")
    for region in comparison.regions:
        print(f"{region.name:20}{region.measured:9.3f}{region.truth:9.3f}{region.measured - region.truth:+z9.3f}")
    print(f"RMSE over all voxels: {comparison.rmse:.4f}")
    if options.output:
        from ctstudio.formats.picture import save_comparison_picture  # Matplotlib is slow to load

        save_comparison_picture(volume, comparison.truth, options.output)
        print(f"Wrote {options.output}.")


def _save_demo(example: Demo, folder: Path) -> list[Path]:
    if example.high is None:
        save_scan(example.scan, folder)
        return [folder / "scan.toml"]
    require_writable(folder, as_folder=True)
    scans = {"low": example.scan, "high": example.high}
    with replacing(folder) as temporary:
        temporary.mkdir()
        for name, scan in scans.items():
            save_scan(scan, temporary / name)
    return [folder / name / "scan.toml" for name in scans]


def doctor(_: Namespace) -> None:
    print(describe_devices())


def follow(scan: Subject, settings: Settings, *, is_quiet: bool = False) -> tuple[Volume, int]:
    """Reconstruct, saying each note and warning once. Also returns the epochs."""
    said: set[str] = set()
    for progress in reconstruction_steps(scan, settings):
        show_status("")
        for say, messages in ((print, progress.notes * (not is_quiet)), (warn, progress.warnings)):
            for message in messages:
                if message not in said:
                    say(message)
                    said.add(message)
        show_status(f"{progress.fraction:4.0%}  {progress.stage}")
    show_status("")
    assert progress.volume, "a method ends on its result"
    return progress.volume(), progress.epoch
