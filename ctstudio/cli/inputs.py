"""The scans, calibration and settings that several commands take."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ctstudio.api.saved_session import open_session
from ctstudio.app.editing.choices import flag, make_settings
from ctstudio.app.storage.scanners import open_scanner
from ctstudio.app.storage.session_file import is_session_path
from ctstudio.cli.importing import open_any_scan
from ctstudio.cli.status import warn
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Calibration
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.io.calibration_file import open_calibration
from ctstudio.io.volume_file import is_volume_path, read_volume
from ctstudio.recon.methods import ALL_METHODS, Subject, all_options
from ctstudio.recon.settings import Settings
from ctstudio.recon.spectral.settings import Dual, Scans, Volumes

HIGH = "high-"  # before a flag for the second scan


class Inputs:
    """One or two scans, two volumes, or a session, with the calibration and the settings that flags put on top."""

    def __init__(self, paths: Sequence[Path], options: Namespace) -> None:
        if len(paths) > 2:
            raise InputError("give one scan, or a low and a high one", file=paths[2])
        self._paths, self._options = paths, options
        self.saved = open_session(paths[0]) if len(paths) == 1 and is_session_path(paths[0]) else None
        self.rois = self.saved._rois if self.saved else ()
        self.typed = typed_settings(options)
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
        return replace(read_volume(path), name=str(path))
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


def typed_settings(options: Namespace) -> dict[str, str]:
    return {name: text for name in all_options() if (text := getattr(options, name)) is not None}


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
