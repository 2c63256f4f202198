"""What a run estimated, as a table for the window and the command line."""

from collections.abc import Sequence

from ctstudio.core.estimate import Estimate
from ctstudio.core.volume import Volume
from ctstudio.qa.report import Listing

ESTIMATE_COLUMNS = ("Estimate", "Value ± SD", "Applied", "Evidence")


def estimates_listing(estimates: Sequence[Estimate]) -> Listing:
    rows = [(one.name, one.text, "yes" if one.is_applied else "no", one.evidence) for one in estimates]
    return Listing(ESTIMATE_COLUMNS, rows)


def summarise_findings(volume: Volume) -> str:
    """The verdict and the estimates that were applied, in one line."""
    sentences = [f"The fit is {volume.goodness_of_fit.verdict}."] if volume.goodness_of_fit else []
    if applied := [one.name for one in volume.estimates if one.is_applied]:
        sentences.append(f"Estimated and applied: {', '.join(dict.fromkeys(applied))}.")
    elif volume.estimates:
        sentences.append("No estimate had to be applied.")
    return " ".join(sentences)
