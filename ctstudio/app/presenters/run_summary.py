"""What a run has to say, as short rows that each have more behind them."""

import re
import textwrap
from dataclasses import dataclass
from typing import Literal

from ctstudio.app.editing.coarse_runs import QUICK_LOOK
from ctstudio.app.editing.object_materials import are_tissues_assumed, has_confirmed_tissues
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.presenters.descriptions import counted, describe_record
from ctstudio.app.presenters.remedies import Advice, advise
from ctstudio.app.presenters.runs import Run
from ctstudio.app.presenters.window_words import window_words
from ctstudio.core.estimate import Estimate
from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.core.volume import Volume
from ctstudio.recon.trust.materials import NOT_A_PATIENT

# What a row offers besides the remedies of its warning.
Offer = Literal["", "materials", "residuals", "estimates", "inputs", "full run"]
LONGEST_TITLE = 96
VERDICT_TONES = {"good": "good", "fair": "warning", "poor": "error"}
ABOUT_MISFIT = (
    "The misfit is what the model leaves of the projections, over what noise and a sound model would leave. "
    "A good fit does not prove a density, since some errors leave no residual."
)
MATERIALS_QUESTION = "What is the object made of? It does not look like a patient, but tissues are assumed."
_POOR_FIT = "The fit is poor"


@dataclass(frozen=True)
class SummaryRow:
    """One line with a mark, and the paragraphs that it unfolds to. `key` tells the same row of another run."""

    key: str
    tone: str
    title: str
    details: tuple[str, ...] = ()
    advice: Advice | None = None
    offer: Offer = ""


def summary_rows(run: Run, present: Recipe) -> list[SummaryRow]:
    """The cause of a failure or the verdict, then the warnings, and then all that needs no action."""
    volume = run.result.volume if run.result else None
    fit = volume and volume.goodness_of_fit
    rows = [_failure_row(run)] if run.failure else [_verdict_row(fit)] if fit else []
    rows += [_warning_row(text) for text in run.warnings if not (fit and text.startswith(_POOR_FIT))]
    if run.changes:
        title = _shortened(f"Changed since: {', '.join(run.changes)}")
        about = f"This result was not made from the inputs as they stand. They differ in: {', '.join(run.changes)}."
        rows.append(SummaryRow("changes", "faint", title, (about,), offer="inputs"))
    if volume and volume.assumed_materials and not any(row.offer == "materials" for row in rows):
        rows.append(_materials_row(volume, run.record.recipe, present))
    if volume:
        rows.append(_estimates_row(volume.estimates, is_as_stated=run.record.recipe.is_on("as_stated")))
    notes = (*map(window_words, run.notes), describe_record(run.record))
    return [*rows, SummaryRow("notes", "faint", counted(len(notes), "note"), notes)]


def headline(run: Run) -> tuple[str, str]:
    """A tone, and the run's verdict with the number of its warnings."""
    fit = run.result and run.result.volume.goodness_of_fit
    parts = [f"{fit.verdict.capitalize()} fit" if fit else run.state]
    parts += [counted(len(run.warnings), "warning")] if run.warnings else []
    tones = {VERDICT_TONES[fit.verdict] if fit else "error" if run.failure else "", "warning" if run.warnings else ""}
    return next((tone for tone in ("error", "warning") if tone in tones), "faint"), f"{', '.join(parts)} ({run.name})"


def _failure_row(run: Run) -> SummaryRow:
    assert run.failure
    advice, stage = advise(run.failure.cause), run.failure.stage
    details = [advice.text, *([f"It had reached the stage '{stage}'."] if stage else [])]
    details += ["The image is its last one. It is unfinished, and cannot be measured."] if run.volume else []
    return SummaryRow("failure", "error", _shortened(f"Failed: {_opening(advice.text)}"), tuple(details), advice)


def _verdict_row(fit: GoodnessOfFit) -> SummaryRow:
    advice = advise(" ".join(fit.causes)) if fit.verdict != "good" else None
    title = f"The fit is {fit.verdict}, with a misfit of {fit.misfit:.1f}"
    details = (*map(window_words, fit.causes), ABOUT_MISFIT)
    return SummaryRow("verdict", VERDICT_TONES[fit.verdict], title, details, advice, "residuals")


def _warning_row(text: str) -> SummaryRow:
    advice = advise(text)
    if text.startswith(NOT_A_PATIENT):
        return SummaryRow("question", "warning", MATERIALS_QUESTION, (advice.text,), offer="materials")
    title = _shortened(_opening(advice.text))
    if text.startswith(QUICK_LOOK):
        return SummaryRow("quick look", "warning", title, (advice.text,), offer="full run")
    return SummaryRow(title, "warning", title, () if title == advice.text.rstrip(".") else (advice.text,), advice)


def _materials_row(volume: Volume, made_from: Recipe, present: Recipe) -> SummaryRow:
    is_default = are_tissues_assumed(made_from) and not has_confirmed_tissues(made_from, present)
    title = _shortened(f"Assumes {volume.assumed_materials}{', by default' if is_default else ''}")
    about = f"The values hold for {volume.assumed_materials}. Any other material is read wrongly."
    return SummaryRow("materials", "faint", title, (about,), offer="materials" if is_default else "")


def _estimates_row(estimates: tuple[Estimate, ...], *, is_as_stated: bool) -> SummaryRow:
    if not estimates:
        title = "Nothing was estimated" + (", since the scan was taken as stated" if is_as_stated else "")
        return SummaryRow("estimates", "faint", title)
    applied = ", ".join(dict.fromkeys(one.name for one in estimates if one.is_applied))
    title = f"Estimated and applied: {applied}" if applied else f"{counted(len(estimates), 'estimate')}, none needed"
    ordered = sorted(estimates, key=lambda one: not one.is_applied)
    return SummaryRow("estimates", "faint", _shortened(title), tuple(map(_described, ordered)), offer="estimates")


def _described(estimate: Estimate) -> str:
    evidence = f", from {estimate.evidence}" if estimate.evidence else ""
    return f"{estimate.name}: {estimate.text} ({'applied' if estimate.is_applied else 'not applied'}){evidence}."


def _opening(text: str) -> str:
    return re.split(r"(?<=[^\s.]{2})[.;](?:\s|$)", text, maxsplit=1)[0].rstrip(".")


def _shortened(text: str) -> str:
    return textwrap.shorten(text, LONGEST_TITLE, placeholder="…")
