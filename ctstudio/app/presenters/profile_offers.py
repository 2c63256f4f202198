"""The saved profiles as they are offered for a scan, and the name that is proposed for a new one."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path

from ctstudio.app.calibration_records import describe_scanner
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.editing.swaps import with_calibration
from ctstudio.app.presenters.descriptions import counted, describe_error
from ctstudio.app.storage.file_stamp import FileStamp, present_stamp
from ctstudio.app.storage.scanners import scanner_files, unused_scanner_name
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Calibration
from ctstudio.core.scan import Scan
from ctstudio.io.calibration_file import open_calibration

Shelf = tuple[tuple[Path, FileStamp | None], ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Offer:
    """A saved profile, with how it suits one scan. Without a `calibration` it cannot be used, and `about` says why."""

    name: str
    about: str
    calibration: Calibration | None = None
    doubt: str = ""  # why it may be of another scanner, though it can be used

    @property
    def suits(self) -> bool:
        return self.calibration is not None and not self.doubt

    @property
    def title(self) -> str:
        mark = "" if self.suits else " (another detector)" if self.calibration else " (does not suit)"
        return self.name + mark


def shelf() -> Shelf:
    """The files of the profiles as they are now. It reads none of them."""
    return tuple((path, present_stamp(path)) for path in scanner_files())


def offers(profiles: Shelf, recipe: Recipe, whole: Scan) -> list[Offer]:
    """For the recipe's active scan. Those that suit it come first."""
    made = (_offer(path, stamp, recipe, whole) for path, stamp in profiles)
    return sorted(made, key=lambda one: (not one.suits, one.calibration is None))


def check_scanner(calibration: Calibration, whole: Scan) -> str:
    """A warning if the records name another detector than the scan's; else empty text."""
    own, named = (
        describe_scanner(whole.geometry),
        (one.scan.scanner for one in calibration.records.values() if one.scan),
    )
    if other := next((scanner for scanner in named if scanner != own), None):
        return f"The calibration was measured with {other}, and this scan has {own}. Check that it is of this scanner."
    return ""


def check_voltage_unknown(calibration: Calibration, whole: Scan) -> str:
    """A reminder of the calibration's voltage, if the scan has none to compare it with; else empty text."""
    if (kvp := measured_kvp(calibration)) and not (whole.beam and whole.beam.known_kvp):
        return f"The calibration is for {kvp:.0f} kV, and this scan does not state its voltage."
    return ""


def measured_kvp(calibration: Calibration) -> float | None:
    """The tube voltage at which it was measured, as well as that is known."""
    typed = (record.inputs["kvp"] for record in calibration.records.values() if "kvp" in record.inputs)
    with suppress(StopIteration, ValueError):
        return float(next(typed))
    ends_kev = calibration.beam.known_kvp if calibration.beam else None
    return calibration.corrections.kvp or (math.ceil(ends_kev) if ends_kev else None)


def proposed_name(known: Calibration) -> str:
    """A name that no profile has yet. A profile is of a scanner, so the object of its scan plays no part."""
    kvp = measured_kvp(known)
    made = max((record.date for record in known.records.values()), default=date.today().isoformat())
    return unused_scanner_name(f"Scanner at {kvp:.0f} kV, {made}" if kvp else f"Scanner, {made}")


def _offer(path: Path, stamp: FileStamp | None, recipe: Recipe, whole: Scan) -> Offer:
    try:
        calibration = _opened(path, stamp)
        with_calibration(recipe, whole, calibration)
    except InputError as error:
        return Offer(
            name=path.stem, about=f"The profile '{path.stem}' does not suit this scan. {describe_error(error)}"
        )
    dates, doubt = [record.date for record in calibration.records.values()], check_scanner(calibration, whole)
    holds = f"{counted(len(calibration.parts), 'part')}, {f'measured {max(dates)}' if dates else 'with no record'}."
    about = " ".join(filter(None, [holds, doubt, check_voltage_unknown(calibration, whole)]))
    return Offer(name=path.stem, about=about, calibration=calibration, doubt=doubt)


@lru_cache(maxsize=64)
def _opened(path: Path, _stamp: FileStamp | None) -> Calibration:
    return open_calibration(path)
