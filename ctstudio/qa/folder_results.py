"""The results of checking each series in a folder."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from ctstudio.analysis.reference import FAIL, PASS
from ctstudio.common.errors import require_type
from ctstudio.qa.details import ReportDetails
from ctstudio.qa.front_page import failed_figures
from ctstudio.qa.measures import Listing
from ctstudio.qa.report import Report

UNJUDGED, ERROR, SKIPPED, UNCHECKED = "not judged", "error", "skipped", "not checked"
_COUNTED = {PASS: "passed", FAIL: "failed", ERROR: "could not be checked", UNCHECKED: "not reached"}


@dataclass(frozen=True, kw_only=True)
class SeriesResult:
    """One row of a folder's summary. `note` has the figures that failed, or why there are none."""

    name: str
    status: str
    note: str = ""
    phantom: str = ""
    details: ReportDetails = field(default_factory=ReportDetails)
    warnings: tuple[str, ...] = ()
    reports: tuple[Path, ...] = ()

    @classmethod
    def of(cls, name: str, report: Report) -> "SeriesResult":
        notes = [f"{one.title}: {'; '.join(texts)}." for one in report.sections if (texts := failed_figures(one))]
        if not report.verdict:
            notes.append(report.headline)
        if not_run := [one.title for one in report.sections if one.outcome == "not run"]:
            notes.append(f"Not run: {', '.join(not_run)}.")
        return cls(
            name=name,
            status=report.verdict or UNJUDGED,
            note=" ".join(notes),
            phantom=report.setup.phantom.name if report.setup else "",
            details=report.details,
            warnings=report.warnings,
        )


@dataclass(frozen=True)
class FolderResults:
    """What came of checking each series in a folder. `check_folder` returns one.

    Parameters
    ----------
    series : tuple
        Each has a ``name``, a ``status`` (``"pass"``, ``"fail"``, ``"not judged"``, ``"error"`` or ``"skipped"``),
        a ``note`` on why, the ``phantom``, its ``details``, its ``warnings`` and the paths of its ``reports``.

    Attributes
    ----------
    verdict : str
        ``"pass"`` if there is a series, and all that were not skipped passed. Otherwise ``"fail"``.
    headline : str
        The verdict as a sentence.

    Raises
    ------
    TypeError
        If `series` is not a tuple.

    Examples
    --------
    >>> import ctstudio as ct
    >>> ct.FolderResults(()).verdict
    'fail'
    """

    series: tuple[SeriesResult, ...]

    def __post_init__(self) -> None:
        require_type(self.series, tuple, "series", "a tuple")

    @property
    def verdict(self) -> str:
        """Whether every series passed."""
        return PASS if {one.status for one in self.series} - {SKIPPED} == {PASS} else FAIL

    @property
    def headline(self) -> str:
        """The verdict as a sentence."""
        counts = Counter(one.status for one in self.series)
        order = (PASS, FAIL, UNJUDGED, ERROR, UNCHECKED, SKIPPED)
        words = ", ".join(f"{counts[status]} {_COUNTED.get(status, status)}" for status in order if counts[status])
        return f"{'Passed' if self.verdict == PASS else 'Failed'}: {words or 'no series'}."


def summary_of(results: FolderResults) -> Listing:
    header = "Series", "Verdict", "Phantom", "Scan date", "Machine", "Protocol", "Notes", "Warnings", "Reports"
    rows = [
        (
            one.name,
            one.status,
            one.phantom,
            one.details.scan_date.replace("T", " "),
            one.details.machine,
            one.details.protocol,
            one.note,
            " ".join(one.warnings),
            ", ".join(path.name for path in one.reports),
        )
        for one in results.series
    ]
    return Listing(header, rows)
