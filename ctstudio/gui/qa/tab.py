"""What the tabs of the QA step have in common: a report, worked out in the background."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QWidget

from ctstudio.app.document import Shown
from ctstudio.gui.page import Page
from ctstudio.gui.studio import explain
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.worker import Worker
from ctstudio.qa.report import Report


class Tab(QWidget):
    """A tab that works out a report in the background.

    `report` is of the inputs as they stand, or None; it never outlives them.
    """

    changed = pyqtSignal()

    def __init__(self, page: Page) -> None:
        super().__init__()
        self.page, self.studio, self.session, self.worker = page, page.studio, page.session, Worker(self)
        self.report: Report | None = None
        self.error, self.is_working = "", False
        self.make: Callable[[], Report] | None = None
        self._inputs: object = None

    @property
    def messages(self) -> list[Message]:
        warnings = self.report.warnings if self.report else ()
        errors = [("error", self.error)] if self.error else []
        return [*errors, *(("warning", text) for text in warnings)]

    def refresh(self, shown: Shown) -> None:
        raise NotImplementedError

    def explain(self, error: BaseException) -> str:
        return explain(error)

    def work_out(self, inputs: object, make: Callable[[], Report] | None) -> None:
        if inputs != self._inputs:
            self._inputs, self.report, self.error, self.is_working = inputs, None, "", make is not None
            self.make = make
            if make:
                self.worker.submit_latest(make, partial(self._take, inputs), partial(self._take, inputs))

    def _take(self, inputs: object, outcome: Report | BaseException) -> None:
        if inputs == self._inputs:
            self.report, self.error = (outcome, "") if isinstance(outcome, Report) else (None, self.explain(outcome))
            self.is_working = False
            self.changed.emit()
