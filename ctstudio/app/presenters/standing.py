"""How each step stands, in a word and a line."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum

from ctstudio.analysis.reference import FAIL
from ctstudio.app.document import Document
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.presenters.descriptions import counted, describe_error
from ctstudio.app.presenters.review import INPUT_STEPS, Readiness, Review
from ctstudio.app.presenters.window_words import window_words

NO_SCAN = Readiness("Needs a scan", is_idle=True)


class State(Enum):
    """Each value is the word that is shown."""

    DONE = "Done"
    READY = "Ready"
    ASSUMED = "Assumed"
    CHECK = "Check"
    ANSWER = "Needs an answer"
    FAILED = "Failed"
    IDLE = ""


@dataclass(frozen=True)
class Standing:
    """A step's state, with what is in use or assumed, and the reasons for a state that asks for something."""

    state: State
    detail: str = ""
    reasons: tuple[str, ...] = ()
    assumed: str = ""  # also where a warning decides the state

    @classmethod
    def of(cls, readiness: Readiness) -> "Standing":
        summary, assumed, warnings = readiness.summary, readiness.assumed, tuple(map(window_words, readiness.warnings))
        if readiness.is_idle:
            return cls(State.IDLE, summary)
        if readiness.problem:
            return cls(State.ANSWER, "", (window_words(describe_error(readiness.problem)), *warnings))
        if warnings:
            return cls(State.CHECK, counted(len(warnings), "warning"), (summary, *warnings), assumed)
        return cls(State.ASSUMED, assumed, (summary,), assumed) if assumed else cls(State.DONE, summary)

    @property
    def caption(self) -> str:
        return ": ".join(filter(None, (self.state.value, self.detail)))


def standings(document: Document, review: Review | None, phantom: str = "", verdict: str = "") -> dict[str, Standing]:
    """Of all the steps, in their order. `phantom` and `verdict` are those of the chosen volume's QA, if it has one."""
    waiting = Readiness("Checking…", is_idle=True) if document.recipe else NO_SCAN
    steps = {step: Standing.of(review.steps[step] if review and document.recipe else waiting) for step in INPUT_STEPS}
    is_run = any(not (document.changes_since(run) or run.record.given_up) for run in document.runs)
    if steps["Reconstruct"].state is State.DONE and not is_run:
        steps["Reconstruct"] = replace(steps["Reconstruct"], state=State.READY)
    return steps | {
        "View": _of_results(document),
        "QA": _of_qa(phantom, verdict),
        "Methods": Standing.of(Readiness("Compare them", is_idle=True) if document.recipe else NO_SCAN),
        "Calibrate": Standing.of(_of_calibration(document.recipe) if document.recipe else NO_SCAN),
        "Dual energy": Standing.of(_of_pair(document.recipe, review)),
    }


def assumptions(steps: Mapping[str, Standing]) -> str:
    """What these steps assume, in a sentence."""
    assumed = "; ".join(one.assumed for one in steps.values() if one.assumed)
    return assumed and f"{State.ASSUMED.value}: {assumed}."


def _of_results(document: Document) -> Standing:
    if document.runs:
        current = next((run for run in reversed(document.runs) if not document.changes_since(run)), None)
        summary = counted(len(document.runs), "result")
        if current is None:
            return Standing(State.CHECK, "out of date", ("No result was made from the inputs as they stand",))
        return Standing.of(Readiness(summary, warnings=document.warnings_of(current)))
    if document.imports:
        warnings = [text for one in document.imports for text in one.volume.warnings]
        return Standing.of(Readiness(counted(len(document.imports), "volume"), warnings=warnings))
    return Standing(State.IDLE, "No result yet")


def _of_qa(phantom: str, verdict: str) -> Standing:
    if verdict == FAIL:
        return Standing(State.FAILED, phantom, ("It is out of tolerance",))
    return Standing(State.DONE, phantom) if verdict else Standing(State.IDLE, phantom or "Not analysed yet")


def _of_calibration(recipe: Recipe) -> Readiness:
    if parts := len(recipe.corrections.parts) + bool(recipe.beam.calibration):
        return Readiness(recipe.scanner or f"{counted(parts, 'part')}, not saved")
    return Readiness("Not calibrated", is_idle=True)


def _of_pair(recipe: Recipe | None, review: Review | None) -> Readiness:
    if not (recipe and recipe.has_several_scans):
        return Readiness("Add a second scan" if recipe else "From two volumes", is_idle=True)
    summary = counted(len(recipe.channels), "scan")
    if not (review and review.others):
        return Readiness(summary, is_idle=True)
    own = review.steps["Reconstruct"].problem if recipe.is_dual else None
    if own and own.field in ("classes", "basis"):
        return Readiness(summary, own)
    problems = (step.problem for other in review.others for step in other.steps.values() if step.problem)
    return Readiness(summary, next(problems, None), review.warnings_of_others())
