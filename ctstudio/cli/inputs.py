"""The scans, calibration and settings that several commands take."""

from argparse import ArgumentParser, Namespace
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path

from ctstudio.app.editing.choices import flag, make_settings
from ctstudio.app.saved_work import SavedWork
from ctstudio.app.storage.scanners import calibration_path, open_file_or_profile, open_scanner
from ctstudio.app.storage.session_file import is_session_path
from ctstudio.cli.importing import open_to_reconstruct
from ctstudio.cli.position_flag import chosen_position
from ctstudio.cli.status import warn
from ctstudio.common.errors import InputError, error_context, require_within
from ctstudio.common.limits import MOST_SCANS
from ctstudio.common.number_text import parse_count
from ctstudio.core.corrections import Calibration
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.volume_file import is_volume_path, read_volume
from ctstudio.recon.methods import ALL_METHODS, Subject, all_options
from ctstudio.recon.settings import SWITCH_OFF, SWITCH_ON, Scans, Settings
from ctstudio.recon.spectral.settings import Volumes

HIGH = "high-"  # before a flag for the second scan


class Inputs:
    """Scans of one object, two volumes, or a session, with the calibrations and settings that flags put on top."""

    def __init__(self, paths: Sequence[Path], options: Namespace) -> None:
        if len(paths) > MOST_SCANS:
            raise InputError(f"is one too many; give up to {MOST_SCANS} scans of one object", file=paths[MOST_SCANS])
        self._paths, self._options = paths, options
        self.saved = SavedWork.open(paths[0]) if len(paths) == 1 and is_session_path(paths[0]) else None
        self.rois = self.saved.opened.document.rois if self.saved else ()
        self.typed, self._position = typed_settings(options), chosen_position(options)
        self._subjects: dict[bool, Subject] = {}
        self.count = len(self.saved.recipe.channels) if self.saved else len(paths)

    def subject(self, method: type[Settings] | None) -> Subject:
        """What `method` is given. A session of several scans gives its active one to a method for one energy."""
        takes_all = self.count > 1 and not (self.saved and method and 1 in method.scan_counts)
        if takes_all not in self._subjects:
            self._subjects[takes_all] = self._open_all() if takes_all else self._open_one()
        return self._subjects[takes_all]

    def require_not_overwritten(self, output: Path) -> None:
        for subject in self._subjects.values():
            for scan in [subject] if isinstance(subject, Scan) else subject:
                if isinstance(scan, Scan):
                    scan.require_not_overwritten(output)
        if output.resolve() in {path.resolve() for path in self._paths}:
            raise InputError("is an input; choose another name", field="output", file=output)

    def _open_one(self) -> Scan:
        return self._calibrated([self.saved.active_scan() if self.saved else open_to_reconstruct(self._paths[0])])[0]

    def _open_all(self) -> Scans | Volumes:
        if self.saved:
            return self._calibrated(self.saved.all_scans())
        if session := next(filter(is_session_path, self._paths), None):
            raise InputError("is a session, which holds its own scans; give it alone", file=session)
        if all(map(is_volume_path, self._paths)):
            if self.count > 2:
                raise InputError("is a third volume; only two can be decomposed", file=self._paths[2])
            if chosen_calibrations(self._options):
                raise InputError("applies to scans, and not to volumes", field="--calibration or --scanner")
            first, second = map(_whole_volume, self._paths)
            return replace(first, patient_position=self._position or first.patient_position), second
        if any(map(is_volume_path, self._paths)):
            other = next(path for path in self._paths if not is_volume_path(path))
            wanted = "two scans or two volumes" if self.count == 2 else "only scans"
            cause = f"is a scan, and another input is not; give {wanted}"
            raise InputError(cause if other.exists() else "does not exist", file=other)
        for at, path in enumerate(self._paths):
            if self.count > 2 and path.resolve() in (one.resolve() for one in self._paths[:at]):
                raise InputError("is given twice; each scan must have its own spectrum", file=path)
        return self._calibrated(list(map(open_to_reconstruct, self._paths)))

    def _calibrated(self, scans: Sequence[Scan]) -> Scans:
        require_calibrations_fit(self._options, len(scans))
        scans = [scan.with_position(self._position or scan.patient_position) for scan in scans]
        pairs = zip_longest(scans, chosen_calibrations(self._options))
        return tuple(scan.with_calibration(calibration) if calibration else scan for scan, calibration in pairs)

    def settings(self, method: type[Settings]) -> Settings:
        return self.saved.settings_with(method.method, self.typed) if self.saved else make_settings(method, self.typed)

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
        return replace(read_volume(path), name=str(path))
    except InputError as error:
        if error.field not in ("series", "voxel_mm", "quantity", "energy_kev"):
            raise
        raise InputError(f"{error.cause}. Do that by importing it in the window, or in Python", file=path) from error


def add_calibration_choice(parser: ArgumentParser, file_use: str, scanner_use: str, prefix: str = "") -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        f"--{prefix}calibration",
        metavar="FILE|NAME",
        type=calibration_path,
        help=f"a file from 'ctstudio calibrate', or a profile's name, {file_use}",
    )
    choice.add_argument(f"--{prefix}scanner", metavar="NAME", help=f"a scanner profile, {scanner_use}")


def chosen_calibration(options: Namespace, prefix: str = "") -> Calibration | None:
    scanner, path = (getattr(options, (prefix + name).replace("-", "_")) for name in ("scanner", "calibration"))
    if scanner is not None:
        return open_scanner(scanner)
    return open_file_or_profile(path) if path else None


def chosen_calibrations(options: Namespace) -> list[Calibration | None]:
    """The calibration that the flags give to each scan in order, up to the last scan that has one."""
    chosen = {at: one for at, prefix in enumerate(("", HIGH)) if (one := chosen_calibration(options, prefix))}
    for name, at, text in _numbered_calibrations(options):
        if at in chosen:
            raise InputError(f"scan {at + 1} has a calibration already", field=name)
        chosen[at] = open_scanner(text) if name == "--scanner-of" else open_file_or_profile(calibration_path(text))
    return [chosen.get(at) for at in range(1 + max(chosen, default=-1))]


def require_calibrations_fit(options: Namespace, count: int) -> None:
    """Refuse a calibration for a scan that is not there, or one that does not say which of many it is for."""
    has_high = options.high_calibration or options.high_scanner is not None
    if count == 1 and has_high:
        raise InputError("needs two scans, and a dual-energy method", field="--high-calibration or --high-scanner")
    if count > 2 and (has_high or options.calibration or options.scanner is not None):
        cause = f"does not say which of the {count} scans it is for; use --calibration-of or --scanner-of"
        raise InputError(cause, field="--calibration or --scanner")
    for name, at, _ in _numbered_calibrations(options):
        if at >= count:
            raise InputError(f"names scan {at + 1}, and this run has {count}", field=name)


def _numbered_calibrations(options: Namespace) -> Iterator[tuple[str, int, str]]:
    """Yield the flag, the index of the scan, and the file or profile."""
    for name, given in (("--calibration-of", options.calibration_of), ("--scanner-of", options.scanner_of)):
        for number, text in given:
            with error_context(field=name):
                require_within(parse_count(number), 1, MOST_SCANS, name)
            yield name, parse_count(number) - 1, text


def typed_settings(options: Namespace) -> dict[str, str]:
    return {name: text for name in all_options() if (text := getattr(options, name, None)) is not None}


def add_settings(parser: ArgumentParser, without: Collection[str] = ()) -> None:
    """`without` names the options for which the command has flags of its own."""
    add_calibration_choice(parser, "in place of what the scan states", "likewise")
    add_calibration_choice(parser, "for the second of two scans", "likewise", HIGH)
    for name, metavar, what in (("--calibration-of", "FILE", "a file"), ("--scanner-of", "NAME", "a scanner profile")):
        about = f"{what} for the Nth of several scans, counted from 1; may be repeated"
        parser.add_argument(name, metavar=("N", metavar), nargs=2, action="append", default=[], help=about)
    for name, option in all_options().items():
        if name in without:
            continue
        users = [method for method, settings in ALL_METHODS.items() if name in settings.options()]
        others = [method for method in ALL_METHODS if method not in users]
        only = f" ({', '.join(users)})" if len(users) <= len(others) else f" (not {', '.join(others)})"
        about = (option.help + only if others else option.help).replace("%", "%%")
        if option.kind == "switch":
            switch = partial(parser.add_mutually_exclusive_group().add_argument, dest=name, action="store_const")
            switch(flag(name), const=SWITCH_ON, help=about)
            switch(flag(name).replace("--", "--no-"), const=SWITCH_OFF, help="turn that off where a session has it on")
        else:
            metavar = "{" + ",".join(option.choices) + "}" if option.kind == "choice" else option.kind.upper()
            parser.add_argument(flag(name), dest=name, metavar=metavar, help=about)
