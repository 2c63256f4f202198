"""Phantom QA by name, with the user's own phantoms beside the bundled ones."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, reduce
from os import PathLike, fspath
from pathlib import Path

from ctstudio.app.document import Qa, Shown, named
from ctstudio.app.storage.preferences import home_folder
from ctstudio.common.errors import InputError, issue_warnings, require_type
from ctstudio.core.volume import Volume
from ctstudio.io.phantom_file import BUNDLED_PHANTOMS, open_phantom, phantom_path, phantom_paths, save_phantom
from ctstudio.qa.details import ReportDetails
from ctstudio.qa.history import with_history
from ctstudio.qa.phantom import PhantomDefinition, Plug
from ctstudio.qa.placement import NotFound, PlacedPhantom
from ctstudio.qa.recognition import find_model, recognise
from ctstudio.qa.report import Report
from ctstudio.qa.reports import Memory, phantom_report
from ctstudio.qa.search_volume import SearchVolume

AUTOMATIC = "auto"
_open_bundled = cache(open_phantom)  # every search reads them all, and they do not change


def own_phantoms_folder() -> Path:
    return home_folder() / "phantoms"


def own_phantom_paths() -> dict[str, Path]:
    return {name: path for name, path in phantom_paths(own_phantoms_folder()).items() if _is_own(path)}


def make_own_phantoms_folder() -> Path:
    with suppress(OSError):  # the user may still save elsewhere
        own_phantoms_folder().mkdir(parents=True, exist_ok=True)
    return own_phantoms_folder()


def keep_phantom(phantom: PhantomDefinition, path: Path) -> str:
    """Save it, and give the name by which it is asked for."""
    save_phantom(phantom, path)
    return path.stem if _is_own(path) else str(path)


def known_phantoms() -> tuple[dict[str, PhantomDefinition], list[InputError]]:
    """By name, the user's first; and what is wrong with any file that could not be read."""
    phantoms, errors = {}, []
    paths = phantom_paths(own_phantoms_folder())
    for name in sorted(paths, key=lambda name: not _is_own(paths[name])):
        try:
            phantoms[name] = _opened(paths[name])
        except InputError as error:
            errors.append(error)
    return phantoms, errors


def named_phantom(name: str) -> PhantomDefinition | None:
    """None stands for whichever is recognised."""
    return _opened(path) if (path := named_phantom_path(name)) else None


def named_phantom_path(name: str) -> Path | None:
    return None if name.lower() == AUTOMATIC else phantom_path(name, own_phantoms_folder())


def find_named(search_volume: SearchVolume, phantom: PhantomDefinition) -> PlacedPhantom:
    """Find this phantom, or say which of the known ones the volume holds instead."""
    return find_model(search_volume, phantom, list(known_phantoms()[0].values()))


def locate(search_volume: SearchVolume, phantom: PhantomDefinition | None) -> PlacedPhantom:
    if phantom:
        setup = find_named(search_volume, phantom)
        return replace(setup, warnings=(*setup.warnings, *_check_own_versions(phantom)))
    phantoms, errors = known_phantoms()
    if errors:  # or a bundled phantom, with other values, would silently stand in for the user's
        raise errors[0]
    setup = recognise(search_volume, list(phantoms.values()))
    own = [phantoms[name] for name in own_phantom_paths()]
    for rival in own if setup.phantom.name in (one.name for one in own) else ():
        with suppress(NotFound):
            if rival.name != setup.phantom.name and recognise(search_volume, [rival]):
                warning = f"'{rival.name}' fits as well as '{setup.phantom.name}', whose values were used."
                setup = replace(setup, warnings=(*setup.warnings, warning))
    return setup


def certified(setup: PlacedPhantom, lines: Sequence[Plug], file: str) -> PlacedPhantom:
    """In a fixed layout, a line that names no insert is likely a slip, and leaves a nominal value in force."""
    phantom, unmatched = setup.phantom.with_certificate(lines)
    warning = f"These lines of {file} name no insert, and were not used: {', '.join(unmatched)}."
    warnings = (*setup.warnings, warning) if unmatched and not phantom.is_free else setup.warnings
    return replace(setup.edited(phantom, f"Values are from the certificate {file}."), warnings=warnings)


def with_earlier_values(
    found: PlacedPhantom, own: PlacedPhantom | None, others: Sequence[PlacedPhantom]
) -> PlacedPhantom:
    """Certificates and limits hold for the phantom in every volume; an arrangement of plugs only where it was seen."""
    others = sorted(others, key=lambda one: len(one.edits))  # the last counts, and typing reaches them all
    earlier = [*(() if found.phantom.is_free else others), *filter(None, [own])]
    found = reduce(PlacedPhantom.with_values_of, earlier, found)
    return reduce(PlacedPhantom.with_limits_of, [*others, *earlier], found)


class Examiner:
    """A maker of phantom reports. It keeps the survey of the last volume, which takes a moment to make."""

    def __init__(self) -> None:
        self._last: tuple[Shown, SearchVolume] | None = None
        self._memory = Memory()

    def search_volume(self, shown: Shown) -> SearchVolume:
        if not (last := self._last) or last[0] != shown:
            last = self._last = shown, SearchVolume(named(shown))
        return last[1]

    def report(self, shown: Shown, setup: PlacedPhantom, truth: Shown | None, qa: Qa, details: ReportDetails) -> Report:
        """A baseline of another phantom does not stand in the way of this one's results."""
        reference = named(truth, briefly=True) if truth else None
        report = phantom_report(self.search_volume(shown), setup, reference, self._memory)
        report = replace(report, typed_details=details)
        if qa.baseline and (mismatch := qa.baseline.mismatch(report)):
            warning = f"The baseline was not used: {qa.baseline.file} {mismatch}."
            report = replace(report, setup=replace(setup, warnings=(*setup.warnings, warning)))
            return with_history(report, None, qa.history)
        return with_history(report, qa.baseline, qa.history)


def check_phantom(volume: Volume, phantom: str | PathLike[str] = AUTOMATIC) -> Report:
    """Find a phantom, given by its name or its file, and run its tests. Raises `InputError` if it is not found."""
    require_type(volume, Volume, "volume", "from reconstruct or open_volume")
    known, search_volume = named_phantom(fspath(phantom)), SearchVolume(volume)
    report = phantom_report(search_volume, locate(search_volume, known))
    issue_warnings(report.warnings)
    return report


def _check_own_versions(phantom: PhantomDefinition) -> Iterator[str]:
    """One that was saved from a bundled phantom keeps its source, and may have tighter tolerances."""
    phantoms, paths = known_phantoms()[0], own_phantom_paths()
    own = {name: one for name, one in phantoms.items() if name in paths}
    if any(one.name == phantom.name for name, one in phantoms.items() if name not in own):
        for name, one in own.items():
            if one.source.startswith(phantom.source) and (phantom.is_free or len(one.inserts) == len(phantom.inserts)):
                yield f"The nominal values of '{phantom.name}' were used. For your own, choose the phantom '{name}'."


def _opened(path: Path) -> PhantomDefinition:
    """A user's file is read afresh, since it may have been edited."""
    return _open_bundled(path) if path.parent == BUNDLED_PHANTOMS else open_phantom(path)


def _is_own(path: Path) -> bool:
    return path.parent.resolve() == own_phantoms_folder().resolve()
