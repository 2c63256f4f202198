"""What a report holds, apart from how the window or any file shows it. A figure that cannot be had is NaN."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.reference import FAIL, PASS
from ctstudio.analysis.roi import Roi
from ctstudio.analysis.statistics import Statistics
from ctstudio.analysis.windows import Levels
from ctstudio.common.arrays import Floats
from ctstudio.common.chart import Chart
from ctstudio.common.digest import array_digest
from ctstudio.core.density_table import DensityTable
from ctstudio.core.implausible_volumes import warnings_with_doubts
from ctstudio.core.provenance import InputRecord
from ctstudio.core.provenance_text import input_facts, provenance_facts
from ctstudio.core.trust_text import trust_facts
from ctstudio.core.volume import Volume
from ctstudio.qa.details import ReportDetails, stated_details, typed_over
from ctstudio.qa.measures import LEGEND, Listing, Measure, Number
from ctstudio.qa.placement import PlacedPhantom
from ctstudio.version import VERSION

AXIAL_NAMES = "y (mm)", "x (mm)"


@dataclass(frozen=True, eq=False)
class Overlay:
    """The labelled outline of a region on an image. One with a `handle` can be dragged; see `Exam.moved`."""

    label: str
    lines: Sequence[Floats]
    verdict: str = ""
    colour: str = ""  # with one of its own, the label is in a legend
    handle: str = ""


@dataclass(frozen=True, eq=False)
class Image:
    """A picture in a report, with its window, colour scale and outlines. It may be a wash over a grey `backdrop`."""

    title: str
    picture: Picture
    levels: Levels
    scale_label: str
    overlays: Sequence[Overlay] = ()
    is_difference: bool = False
    axis_names: tuple[str, str] = AXIAL_NAMES
    colours: Literal["grey", "dose", "gamma", "spread"] = "grey"  # unless it is a difference
    backdrop: "Image | None" = None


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
    long_listings: Sequence[Listing] = ()  # too long for a page, and so only in CSV
    module: tuple[str, float] | None = None  # the name and z, in mm, of the phantom's module that it measures
    handles: frozenset[str] = frozenset()  # of the regions that it placed, even if it was then not run

    @property
    def verdict(self) -> str:
        return worst(one.verdict for one in self.measures)

    @property
    def outcome(self) -> str:
        return self.verdict or ("measured" if self.listings or self.charts or self.images else "not run")


@dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """The results of measuring one or more volumes.

    `measure`, `check_phantom` and `check_energies` return one, and `save_report` writes it.

    Attributes
    ----------
    title : str
        The heading of the report.
    verdict : str
        ``"pass"``, ``"fail"``, or empty if no region had both a reference and a tolerance.
    headline : str
        The verdict as a sentence.
    means, sds : dict of str to float
        The mean and the standard deviation in each region or insert, by its name, in the first volume's unit.
    bounds : dict of str to float
        The 95 % bound on the error of each of those means. It is NaN if the volume has no uncertainty.
    warnings : tuple of str
        Why some figures may be wrong. They include the volumes' own warnings.
    volumes : sequence of Volume
        What was measured. Regions are those of the first.
    references : sequence of Volume
        Other volumes that the figures were compared with.
    details : ReportDetails
        The machine, the protocol, the scan's date, the phantom's serial number, the tester and the comments.
    made : str
        When the report was made, in ISO 8601.
    notice : str
        A notice for every reader, such as that a dose is not for treatment. It is on every page.

    Notes
    -----
    The other attributes (`sections`, `setup`, `rois`, `density_table`, `scans`, `subject` and `data`) serve the window
    and the writers, and may change.
    A report saved as JSON gives every figure in a form that stays the same.

    Examples
    --------
    >>> import numpy as np
    >>> import ctstudio as ct
    >>> grid = ct.Grid(shape=(1, 32, 32), voxel_mm=(2, 2, 2))
    >>> volume = ct.Volume(values=np.ones(grid.shape), grid=grid, quantity="mass-density", name="Tank")
    >>> report = ct.measure(volume, [ct.Region(name="Centre", radius_mm=10)])
    >>> report.title, report.means
    ('Regions: Tank', {'Centre': 1.0})
    """

    title: str
    volumes: Sequence[Volume]
    sections: Sequence[Section]
    references: Sequence[Volume] = ()
    scans: Sequence[InputRecord] = ()  # where projections were measured, and not a volume
    setup: PlacedPhantom | None = None
    rois: Sequence[tuple[Roi, Statistics]] = ()
    density_table: DensityTable | None = None
    notice: str = ""
    subject: str = "regions"  # where there is no phantom; a history holds reports of one subject
    data: Mapping[str, Any] = field(default_factory=dict)  # further keys of the JSON, as plain values
    made: str = field(default_factory=lambda: datetime.now().astimezone().isoformat(timespec="seconds"))
    typed_details: ReportDetails = field(default_factory=ReportDetails)

    @property
    def details(self) -> ReportDetails:
        """The machine, the protocol and the rest: what was typed, and otherwise what the first volume says."""
        return typed_over(stated_details(self.volumes[0]), self.typed_details) if self.volumes else self.typed_details

    @property
    def verdict(self) -> str:
        """The worst verdict of any test. A pass needs a judged density."""
        verdict = worst(section.verdict for section in self.sections)
        is_unjudged = self.rois and not any(section.verdict for section in self.sections if section.is_decisive)
        return "" if verdict == PASS and is_unjudged else verdict

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of the volumes, of the phantom's placement and of the tests, each once."""
        of_volumes = (
            f"{volume.name}: {text}" if len(self.volumes) > 1 else text
            for volume in self.volumes
            for text in warnings_with_doubts(volume)
        )
        of_matches = (f"{one.name}: {text}" for one in self.references if one.coverage for text in one.warnings)
        of_tests = (text for section in self.sections for text in section.warnings)
        return tuple(dict.fromkeys([*of_volumes, *of_matches, *(self.setup.warnings if self.setup else ()), *of_tests]))

    @property
    def means(self) -> dict[str, float]:
        """The mean in each insert or region, by its name."""
        return {roi.name: figures.mean for roi, figures in self.rois}

    @property
    def sds(self) -> dict[str, float]:
        """The standard deviation in each insert or region, by its name."""
        return {roi.name: figures.sd for roi, figures in self.rois}

    @property
    def bounds(self) -> dict[str, float]:
        """The 95 % bound on the error of the mean in each insert or region, by its name."""
        return {roi.name: figures.bound for roi, figures in self.rois}

    @property
    def headline(self) -> str:
        """The verdict as a sentence."""
        verdicts = [one.verdict for section in self.sections for one in section.measures if one.verdict]
        if self.verdict == FAIL:
            return f"Failed: out of tolerance in {verdicts.count(FAIL)} of {len(verdicts)} figures."
        if self.verdict == PASS:
            return f"Passed: within tolerance in all {len(verdicts)} figures."
        return "Not judged: no region has both a reference and a tolerance." if self.rois else "Measured, not judged."

    @property
    def has_summary(self) -> bool:
        """Whether its pages start with a table of its tests."""
        return len(self.sections) > 1

    def summary(self) -> Listing:
        """Return a table of the tests and their verdicts."""
        return Listing(("Test", "Verdict"), [(section.title, section.outcome) for section in self.sections])

    def typed_values(self) -> Listing:
        """Return a table of the references and tolerances that were typed or certified, with the defaults."""
        rows = [
            (f"{section.title}: {one.name}", heading, own, default, one.unit, LEGEND[own.mark])
            for section in self.sections
            for one in section.measures
            for heading, (own, default) in one.replacements().items()
        ]
        return Listing(("Figure", "Changed", "Used", "Default", "Unit", "Source"), rows)

    def own_changes(self) -> list[str]:
        """Return sentences on what else is the user's: the phantom's file, and what was moved by hand."""
        if not (setup := self.setup):
            return []
        sentences = []
        if file := setup.phantom.own.file:
            sentences.append(f"The phantom's file, {file}, is the user's own, and so are its references and limits.")
        if moves := setup.hand_moves():
            sentences.append(f"Moved by hand: {'; '.join(moves)}.")
        return sentences

    def provenance(self) -> list[tuple[str, str]]:
        """Return how each volume and the report itself were made, as headings with their text."""
        facts = [fact for volume in self.volumes for fact in _volume_facts(volume, "Volume")]
        facts += [fact for volume in self.references for fact in _volume_facts(volume, "Reference")]
        facts += [fact for record in self.scans for fact in input_facts(record)]
        if setup := self.setup:
            how = "Set or corrected by hand" if setup.is_by_hand else "Found unaided"
            facts += [
                ("Phantom", " ".join([f"{setup.phantom.name}.", setup.phantom.source, *setup.edits])),
                (how, str(setup.placement)),
                *(("The user's own", sentence) for sentence in self.own_changes()),
            ]
        facts += [
            (str(source).capitalize(), f"{figure}. {what} {own} {unit}".strip() + f", where the default is {default}.")
            for figure, what, own, number, unit, source in self.typed_values().rows
            for default in ["none" if isinstance(number, Number) and math.isnan(number.value) else number]
        ]
        facts.append(("Report", f"Made {self.made.replace('T', ' ')} by CT Studio {VERSION}, which is for research."))
        return [(name, text.strip()) for name, text in facts if text]


def _volume_facts(volume: Volume, role: str) -> list[tuple[str, str]]:
    return [
        (role, volume.name or "unnamed"),
        ("Quantity", volume.label),
        ("Grid", str(volume.grid)),
        ("Digest", array_digest(volume.values)),
        ("Scanned", volume.acquired.replace("T", " ")),
        *trust_facts(volume),
        ("History", " ".join(volume.notes)),
        *(provenance_facts(volume.provenance) if volume.provenance else [("Method", "not recorded")]),
    ]


def other_references(references: Iterable[Volume | None], volumes: Sequence[Volume]) -> list[Volume]:
    """Return each reference volume once, unless it is one of the measured volumes."""
    return [one for one in dict.fromkeys(references) if one is not None and one not in volumes]


def worst(verdicts: Iterable[str]) -> str:
    given = set(verdicts)
    return FAIL if FAIL in given else PASS if PASS in given else ""
