"""The three jobs that the window leads through. They are goals here, because a `Job` is a run."""

from collections.abc import Mapping
from dataclasses import dataclass

from ctstudio.app.document import Document
from ctstudio.app.presenters.standing import Standing, State


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What the user came to do, and the few steps that it takes."""

    title: str
    about: str
    steps: tuple[str, ...]  # for work that has a scan
    first_step: str  # where a scan that has just been opened is shown
    first_step_of_volume: str = "View"

    def path(self, document: Document) -> tuple[str, ...]:
        """Its steps for this work. A volume from a file needs no scan and no run."""
        if document.recipe:
            return self.steps
        return tuple(dict.fromkeys(("View", self.first_step_of_volume)))

    def opening_step(self, document: Document) -> str:
        """Where work that has just been opened is shown."""
        if not document.recipe:
            return self.first_step_of_volume
        return self.steps[-1] if document.runs else self.first_step

    def forward_steps(self, document: Document, standings: Mapping[str, Standing]) -> list[str]:
        """The steps that are shown in full: those of its path, and any other that asks for something."""
        path = self.path(document)
        asking = {State.ANSWER, State.CHECK} if "Reconstruct" in path else {State.ANSWER}
        wanted = {*path, *(step for step, standing in standings.items() if standing.state in asking)}
        if document.recipe and document.recipe.has_several_scans:
            wanted.add("Dual energy")
        return [step for step in standings if step in wanted]


RECONSTRUCT = Goal(
    title="Reconstruct a scan",
    about="From a scanner's projections to densities that you can measure and export.",
    steps=("Scan", "Reconstruct", "View"),
    first_step="Scan",
)
CALIBRATE = Goal(
    title="Calibrate a scanner",
    about="Measure the beam on a scan of a known object, and keep it for other scans.",
    steps=("Scan", "Calibrate"),
    first_step="Calibrate",
)
CHECK_PHANTOM = Goal(
    title="Check a phantom",
    about="Test a CT series or a scan of a QA phantom, and write the report.",
    steps=("Scan", "Reconstruct", "QA"),
    first_step="Scan",
    first_step_of_volume="QA",
)
GOALS = (RECONSTRUCT, CALIBRATE, CHECK_PHANTOM)


def likely_goal(document: Document) -> Goal:
    """For work that was opened without choosing a job."""
    return CHECK_PHANTOM if document.qa.setups or not document.recipe else RECONSTRUCT
