"""What is kept of a report, and the results of one machine that can be compared."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from itertools import chain

from ctstudio.common.digest import array_digest, bytes_digest
from ctstudio.common.errors import InputError
from ctstudio.common.undecodable import printable
from ctstudio.qa.history import BASELINE, Past, Reading, phantom_name, require_date, seconds_of
from ctstudio.qa.measures import Measure
from ctstudio.qa.report import Report

FigureName = tuple[str, str]  # the title of a test, and the name of one of its figures


@dataclass(frozen=True, order=True)
class Filing:
    """What a result is filed by. `quantity` is the volume's label, which has its unit and any energy."""

    machine: str
    protocol: str
    phantom: str
    quantity: str

    def __str__(self) -> str:
        return " · ".join(filter(None, astuple(self)))

    @property
    def key(self) -> tuple[str, ...]:
        return tuple(map(folded, astuple(self)))


@dataclass(frozen=True, kw_only=True)
class KeptResult:
    """The figures of one analysis. `scanned` and `digest` are empty where they are not known.

    `number` is its own in the file, once it is kept. `source` names the report's file, or the volume.
    """

    filing: Filing
    scanned: str
    made: str
    digest: str
    source: str
    figures: Mapping[FigureName, Measure]
    number: int = 0
    is_left_out: bool = False

    def __post_init__(self) -> None:
        require_date(self.made, "made")
        require_date(self.when, "acquired")

    @property
    def when(self) -> str:
        return self.scanned or self.made

    @cached_property
    def seconds(self) -> float:
        return seconds_of(self.when)

    @property
    def fingerprint(self) -> str:
        """The same for one analysis, whenever its report was written and whatever the file is called."""
        figures = [
            (*name, *(_digits(number) for number in (one.value, one.nominal, one.tolerance)))
            for name, one in sorted(self.figures.items())
        ]
        return bytes_digest(ascii((self.scanned, figures)).encode())

    def filed_under(self, machine: str, protocol: str) -> "KeptResult":
        return replace(self, filing=replace(self.filing, machine=tidied(machine), protocol=tidied(protocol)))

    def is_of_same_scan(self, other: "KeptResult") -> bool:
        """By the voxels' digest. Early reports have none, and are told by the time of their scan."""
        if self.digest and other.digest:
            return self.digest == other.digest and len({self.scanned, other.scanned} - {""}) < 2
        return "T" in self.scanned and self.scanned == other.scanned

    def as_past(self) -> Past:
        readings = tuple(
            Reading(test=test, name=name, value=one.value, allowed_change=one.allowed_change)
            for (test, name), one in self.figures.items()
            if math.isfinite(one.value)
        )
        file, filing = f"result {self.number} of {self.filing.machine}", self.filing
        return Past(file=file, phantom=filing.phantom, label=filing.quantity, when=self.when, readings=readings)


@dataclass(frozen=True)
class Series:
    """The results of one filing. `baselines` are the numbers of those that were chosen, in the order of choice."""

    filing: Filing
    results: tuple[KeptResult, ...] = ()
    baselines: tuple[int, ...] = ()

    @cached_property
    def latest_analyses(self) -> list[KeptResult]:
        """The last analysis of each scan that is not left out, by date of scan."""
        latest, by_mark = list[KeptResult](), defaultdict[str, list[KeptResult]](list)
        for result in sorted(self.results, key=lambda one: (seconds_of(one.made), one.number), reverse=True):
            rivals = [by_mark[mark] for mark in (result.digest, result.scanned) if mark]  # one scan's share either
            if not (result.is_left_out or any(map(result.is_of_same_scan, chain(*rivals)))):
                for results in (latest, *rivals):
                    results.append(result)
        return sorted(latest, key=lambda one: (one.seconds, one.number))

    @cached_property
    def _latest_ids(self) -> set[int]:
        return set(map(id, self.latest_analyses))

    @cached_property
    def _usable_baselines(self) -> list[KeptResult]:
        usable = {one.number: one for one in self.results if not one.is_left_out}
        return [usable[number] for number in self.baselines if number in usable]

    def baseline_of(self, result: KeptResult) -> KeptResult | None:
        """Return the baseline in force: the one chosen last, of those that were scanned no later than `result`."""
        earlier = (one for one in reversed(self._usable_baselines) if one.seconds <= result.seconds)
        return next(earlier, None)

    def until(self, result: KeptResult) -> "Series":
        """Return the series as it stands with `result` as its last. It stands in for other analyses of its scan."""
        earlier = [one for one in self.results if one.seconds <= result.seconds]
        made = max([result.made, *(one.made for one in earlier)], key=seconds_of)
        number = 1 + max((one.number for one in self.results), default=0)
        return replace(self, results=(*earlier, replace(result, made=made, number=number)))

    def standing(self, result: KeptResult) -> str:
        """Say what part a result has in the series; nothing for a plain one."""
        if result.is_left_out:
            return "left out"
        words = []
        if result.number in self.baselines:
            words.append("baseline" if result is self._usable_baselines[-1] else "earlier baseline")
        if id(result) not in self._latest_ids:
            words.append("analysed again")
        return ", ".join(words)


def is_machine_identified(report: Report) -> bool:
    """Whether the machine was typed, or has its station or serial number. A clinic may have two of one model."""
    said = report.volumes[0].acquisition
    return bool(report.typed_details.machine or (said and (said.station or said.serial)))


def filing_of(report: Report) -> Filing:
    """Return what a report is filed by. Its machine is empty unless that is identified."""
    machine = tidied(report.details.machine) if is_machine_identified(report) else ""
    return Filing(machine, tidied(report.details.protocol), phantom_name(report), report.volumes[0].label)


def result_of(report: Report) -> KeptResult:
    """Return what would be kept of a report. Its machine may be empty."""
    figures = own_figures((section.title, one) for section in report.sections for one in section.measures)
    volume = report.volumes[0]
    return KeptResult(
        filing=filing_of(report),
        scanned=time_of_scan(volume.acquired, report.details.scan_date),
        made=report.made,
        digest=array_digest(volume.values),
        source=tidied(volume.name.replace("\\", "/").rpartition("/")[2]),
        figures=figures,
    )


def own_figures(measures: Iterable[tuple[str, Measure]]) -> dict[FigureName, Measure]:
    """Return a report's figures without their changes from a baseline. Raises `InputError` if it has none."""
    figures = {(test, one.name): one for test, one in measures if test != BASELINE}
    if not figures:
        raise InputError("holds no figure that can be followed over time")
    return figures


def time_of_scan(acquired: str, stated: str) -> str:
    """A date that the tester stated wins over the volume's, unless it only says the same with less detail."""
    return acquired if acquired.startswith(stated) else stated


def _digits(number: float) -> str:
    return f"{float(number):z.10g}" if math.isfinite(number) else ""


def tidied(name: str) -> str:
    return " ".join(printable(unicodedata.normalize("NFC", name)).split())


def folded(name: str) -> str:
    """Names that differ only in case or spacing are one name."""
    return tidied(name).casefold()
