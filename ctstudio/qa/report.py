"""What a report holds, apart from how the window or any file shows it. A figure that cannot be had is NaN."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.reference import FAIL, PASS, judge
from ctstudio.analysis.roi import Roi
from ctstudio.analysis.statistics import Statistics
from ctstudio.analysis.windows import Levels
from ctstudio.common.arrays import Floats
from ctstudio.common.chart import Chart
from ctstudio.core.density_table import DensityTable
from ctstudio.core.volume import Volume
from ctstudio.qa.placement import Setup
from ctstudio.version import VERSION


@dataclass(frozen=True)
class Number:
    value: float
    form: str

    def __str__(self) -> str:
        return format(self.value, self.form) if math.isfinite(self.value) else "–"


Entry = str | Number


@dataclass(frozen=True)
class Listing:
    """A table whose first column names its rows. A column headed "Verdict" holds verdicts."""

    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]


@dataclass(frozen=True)
class Measure:
    """A figure that can be judged, and followed over time. `allowed_change` is from a baseline."""

    name: str
    value: float
    unit: str
    decimals: int
    nominal: float = math.nan
    tolerance: float = math.nan
    allowed_change: float = math.nan

    @property
    def verdict(self) -> str:
        return judge(self.value, self.nominal, self.tolerance)


@dataclass(frozen=True, eq=False)
class Overlay:
    label: str
    lines: Sequence[Floats]
    verdict: str = ""


@dataclass(frozen=True, eq=False)
class Image:
    title: str
    picture: Picture
    levels: Levels
    scale_label: str
    overlays: Sequence[Overlay] = ()
    is_difference: bool = False
    axis_names: tuple[str, str] = ("y (mm)", "x (mm)")


@dataclass(frozen=True, kw_only=True, eq=False)
class Section:
    """One test. `about` says how it was done or, if it has no results, why not.

    A report cannot pass unless a section that `is_decisive` does: uniformity alone says nothing of the densities.
    """

    title: str
    about: str
    measures: Sequence[Measure] = ()
    listings: Sequence[Listing] = ()
    images: Sequence[Image] = ()
    charts: Sequence[Chart] = ()
    warnings: Sequence[str] = ()
    is_decisive: bool = False

    @property
    def verdict(self) -> str:
        return worst(one.verdict for one in self.measures)

    @property
    def outcome(self) -> str:
        return self.verdict or ("measured" if self.listings or self.charts or self.images else "not run")


@dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """The results of a QA. `verdict` is "pass", "fail", or empty if no region had a reference and a tolerance."""

    title: str
    volumes: Sequence[Volume]
    sections: Sequence[Section]
    setup: Setup | None = None
    rois: Sequence[tuple[Roi, Statistics]] = ()
    density_table: DensityTable | None = None
    made: str = field(default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds"))

    @property
    def verdict(self) -> str:
        verdict = worst(section.verdict for section in self.sections)
        is_unjudged = self.rois and not any(section.verdict for section in self.sections if section.is_decisive)
        return "" if verdict == PASS and is_unjudged else verdict

    @property
    def warnings(self) -> tuple[str, ...]:
        of_volumes = (
            f"{volume.name}: " * (len(self.volumes) > 1) + text for volume in self.volumes for text in volume.warnings
        )
        of_tests = (text for section in self.sections for text in section.warnings)
        return tuple(dict.fromkeys([*of_volumes, *(self.setup.warnings if self.setup else ()), *of_tests]))

    @property
    def means(self) -> dict[str, float]:
        """Of the inserts or regions, by name."""
        return {roi.name: figures.mean for roi, figures in self.rois}

    @property
    def sds(self) -> dict[str, float]:
        return {roi.name: figures.sd for roi, figures in self.rois}

    @property
    def headline(self) -> str:
        verdicts = [one.verdict for section in self.sections for one in section.measures if one.verdict]
        if self.verdict == FAIL:
            return f"Failed: out of tolerance in {verdicts.count(FAIL)} of {len(verdicts)} figures."
        if self.verdict == PASS:
            return f"Passed: within tolerance in all {len(verdicts)} figures."
        return "Not judged: no region has both a reference and a tolerance." if self.rois else "Measured, not judged."

    def summary(self) -> Listing:
        return Listing(("Test", "Verdict"), [(section.title, section.outcome) for section in self.sections])

    def provenance(self) -> list[tuple[str, str]]:
        facts = []
        for volume in self.volumes:
            facts += [("Volume", volume.name), ("Quantity", volume.label), ("Grid", str(volume.grid))]
            facts += [("Scanned", volume.acquired.replace("T", " ")), ("History", " ".join(volume.notes))]
        if setup := self.setup:
            how = "Set or corrected by hand" if setup.is_by_hand else "Found unaided"
            facts += [
                ("Phantom", " ".join([f"{setup.phantom.name}.", setup.phantom.source, *setup.edits])),
                (how, str(setup.placement)),
            ]
        facts.append(("Report", f"Made {self.made.replace('T', ' ')} by CT Studio {VERSION}, which is for research."))
        return [(name, text.strip()) for name, text in facts if text]


def worst(verdicts: Iterable[str]) -> str:
    given = set(verdicts)
    return FAIL if FAIL in given else PASS if PASS in given else ""


def decimals_of(volume: Volume) -> int:
    return 1 if volume.quantity == "hu" else 4


def short_unit(volume: Volume) -> str:
    return volume.unit.replace("relative to", "rel.")


def or_nan(limit: float | None) -> float:
    return math.nan if limit is None else limit


def listed(measures: Sequence[Measure], against: str = "Reference") -> Listing:
    rows = [
        (
            one.name,
            Number(one.value, form := f"z.{one.decimals}f"),
            one.unit,
            Number(one.nominal, form),
            Number(one.value - one.nominal, f"+{form}"),
            Number(one.tolerance, form),
            one.verdict,
        )
        for one in measures
    ]
    width = (
        7 if any(one.verdict for one in measures) else 5 if any(math.isfinite(one.nominal) for one in measures) else 3
    )
    header = "Figure", "Value", "Unit", against, "Difference", "Tolerance", "Verdict"
    return Listing(header[:width], [row[:width] for row in rows])
