"""Queueing a run for each of several smoothings, or for each source of scatter."""

import numpy as np
from PyQt6.QtWidgets import QWidget

from ctstudio.app.editing.choices import parse_options
from ctstudio.common.errors import InputError
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import STRETCH, button, column, row
from ctstudio.recon.settings import Option

FORM = "reconstruct.sweep"
_OPTIONS = {
    "least": Option(
        label="Least smoothing",
        kind="number",
        limits=(0.001, 100),
        help="the smoothing of the first run; 1 is the usual one",
        advice="Lower it if the first run is the best",
    ),
    "most": Option(
        label="Most smoothing",
        kind="number",
        limits=(0.001, 100),
        help="the smoothing of the last run; those between rise by a constant factor",
        advice="Raise it if the last run is the best",
    ),
    "runs": Option(
        label="Runs",
        kind="count",
        limits=(2, 25),
        help="each is a whole reconstruction, and is kept",
        advice="More find the best smoothing more exactly",
    ),
}
_DEFAULTS = {"least": "0.25", "most": "4", "runs": "5"}


class SweepControls(QWidget):
    """The controls that queue a sweep of the smoothing or of the scatter."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._studio, self.form = page.studio, Form(_OPTIONS)
        page.keep_texts(self.form, FORM)
        self.start = button(
            "Sweep the smoothing", "chart-line", "Queue these runs, with all else as it stands", self._start
        )
        self.start_scatter = button(
            "Sweep the scatter",
            "blur",
            "Queue a run with no scatter, and one with each source of scatter that the scan allows",
            self._start_scatter,
        )
        self.setLayout(column(self.form, row(self.start, self.start_scatter, STRETCH)))

    def refresh(self) -> None:
        session, review = self._studio.session, self._studio.review
        self.form.show_texts(session.document.texts(FORM), _DEFAULTS)
        for part in (self.form, self.start):
            part.setEnabled("smoothing" in session.recipe.setting_names() and session.loaded is not None)
        self.start_scatter.setEnabled(bool(review and len(review.scatter_sources) > 1))

    def _start_scatter(self) -> None:
        if review := self._studio.review:
            self._studio.start_jobs(lambda: self._studio.session.sweep_scatter(review.scatter_sources))

    def _start(self) -> None:
        self.form.commit()
        try:
            values = parse_options(_OPTIONS, _DEFAULTS) | parse_options(
                _OPTIONS, self._studio.session.document.texts(FORM)
            )
            if values["most"] <= values["least"]:
                raise InputError("must be more than the least", field="most")
        except InputError as error:
            self.form.show_problem(error)
            return
        self.form.show_problem(None)
        self._studio.start_jobs(
            lambda: self._studio.session.sweep(np.geomspace(values["least"], values["most"], values["runs"]))
        )
