"""Checking the choices and computing the doses in the background, and keeping the result."""

from dataclasses import dataclass
from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal

from ctstudio.app.presenters.dose_form import DoseInputs
from ctstudio.app.presenters.dose_view import DoseView, view_doses
from ctstudio.app.task import Task
from ctstudio.common.reading_warnings import collected_warnings
from ctstudio.dose.plan import GammaCriteria
from ctstudio.dose.preparation import prepare_case
from ctstudio.dose.recompute import compare_doses
from ctstudio.gui.studio import Activity, Studio
from ctstudio.gui.worker import Latest, Worker

WILL_BE_STOPPED = "The doses that are being computed will be stopped."
WILL_BE_LOST = "The computed doses will be lost: a session holds only their choices, and no report of them was written."


@dataclass(eq=False)
class DoseResult:
    """Computed doses, with the inputs that they came from."""

    inputs: DoseInputs
    view: DoseView
    is_exported: bool = False


class DoseWork(QObject):
    """The slow work of the Dose tab. A result stays until the next one arrives, or other work is opened."""

    changed = pyqtSignal()
    arrived = pyqtSignal()

    def __init__(self, studio: Studio, parent: QObject) -> None:
        super().__init__(parent)
        self.result: DoseResult | None = None
        self.check = Latest[tuple[str, ...]](self, self.changed.emit)  # gives the warnings
        self.gamma = Latest[DoseView](self, self._take_view)
        self._studio, self._history, self._engine = studio, studio.session.history, Worker(self)
        self._activity: Activity | None = None
        self._failure: tuple[DoseInputs, BaseException] | None = None
        studio.unkept_work = self._unkept
        studio.work_changed.connect(self._forget_other_work)

    @property
    def is_computing(self) -> bool:
        return self._activity in self._studio.activities

    @property
    def task(self) -> Task | None:
        """Of the work that the user is waiting for."""
        if self._activity and self.is_computing:
            return self._activity.task
        return self.gamma.task if self.gamma.is_working else None

    def failure(self, inputs: DoseInputs | None) -> BaseException | None:
        """Why the last run failed, if it was of these inputs."""
        return self._failure[1] if self._failure and self._failure[0] == inputs else None

    def look_at(self, inputs: DoseInputs | None, criteria: GammaCriteria | None) -> None:
        """Check the inputs, and test the result at the criteria, unless that has been done."""
        task = Task()
        self.check.ask(inputs, partial(_warnings, inputs, task) if inputs else None, task)
        if (result := self.result) and criteria and criteria != result.view.criteria:
            task = Task()
            self.gamma.ask((result, criteria), partial(view_doses, result.view.comparison, criteria, task.report), task)
        else:
            self.gamma.forget()

    def compute(self, inputs: DoseInputs, criteria: GammaCriteria) -> None:
        task, self._failure = Task(), None

        def work() -> DoseResult:
            return DoseResult(
                inputs, view_doses(compare_doses(*inputs.arguments(), task.report), criteria, task.report)
            )

        def fail(error: BaseException) -> None:
            self._failure = inputs, error
            self._studio.notify("The doses could not be computed. The Dose tab of the QA step says why.")

        self._activity = self._studio.perform("Doses…", work, self._take, task=task, failed=fail, worker=self._engine)
        self.changed.emit()

    def cancel(self) -> None:
        if self._activity and self.is_computing:
            self._studio.cancel(self._activity)
        else:
            self.gamma.cancel()

    def _take(self, result: DoseResult) -> None:
        self.result = result
        self.gamma.forget()
        self._studio.notify("The doses are ready, in the Dose tab of the QA step.")
        self.arrived.emit()

    def _take_view(self) -> None:
        if self.result and self.gamma.value:
            self.result.view = self.gamma.value
        self.changed.emit()

    def _unkept(self) -> str:
        holds = {WILL_BE_STOPPED: self.is_computing, WILL_BE_LOST: self.result and not self.result.is_exported}
        return " ".join(sentence for sentence, does in holds.items() if does)

    def _forget_other_work(self) -> None:
        if self._history is not self._studio.session.history:
            self._history = self._studio.session.history
            self.cancel()
            self.result = self._failure = self.gamma.last = None
            self.look_at(None, None)


def _warnings(inputs: DoseInputs, task: Task) -> tuple[str, ...]:
    with collected_warnings() as of_table:
        arguments = inputs.arguments()
    return (*of_table, *prepare_case(*arguments, task.report).warnings)
