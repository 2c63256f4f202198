"""The growing image, beside the settings, the runs and what the chosen one has to say."""

from functools import cached_property, partial

from PyQt6.QtWidgets import QStackedWidget, QWidget

from ctstudio.app.editing.object_materials import doubt_from_calibration, offered_answers
from ctstudio.app.presenters.descriptions import AS_STATED
from ctstudio.app.presenters.estimates import estimates_data
from ctstudio.app.presenters.run_summary import SummaryRow, headline, summary_rows
from ctstudio.app.presenters.runs import Run, chosen_run, runs_of
from ctstudio.core.trust_text import with_materials
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export_button, export_data
from ctstudio.gui.materials.question import answer_buttons, other_button
from ctstudio.gui.page import Page
from ctstudio.gui.reconstruct.comparison import RunComparison
from ctstudio.gui.reconstruct.kept_estimates import keep_estimates
from ctstudio.gui.reconstruct.plots import LiveNll, RunPlots
from ctstudio.gui.reconstruct.residual_view import ResidualView
from ctstudio.gui.reconstruct.run_table import RunTable
from ctstudio.gui.reconstruct.settings_panel import SettingsPanel
from ctstudio.gui.reconstruct.summary import Summary
from ctstudio.gui.reconstruct.sweep_controls import SweepControls
from ctstudio.gui.reconstruct.truth import load_truth
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import (
    GAP,
    STRETCH,
    ElidedLabel,
    Segments,
    button,
    card,
    column,
    holder,
    row,
    scrolling,
    set_state,
    tip,
)
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.widgets.tab_order import order_tabs_around

SIDE_CHARACTERS = 50
_PLOTS = ("Convergence", "Regions", "Sweep")
_VIEWS = {
    "Image": "The chosen run's image, as it grows",
    "Plots": "How the runs converge, and sweeps of a setting",
    "Residuals": "What the result leaves unexplained in the projections. Dark is a good fit",
    "Compare": "What differs between two runs",
}


class ReconstructPage(Page):
    """The Reconstruct step."""

    step = "Reconstruct"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.runs: list[Run] = []
        self.chosen: Run | None = None
        self.views, self._stack = Segments(list(_VIEWS), lambda _: self._follow_runs()), QStackedWidget()
        self.findings, self.image = ElidedLabel(), StackView()
        self.truth = button(
            "Truth…",
            "",
            "Load known values on this grid, in this quantity, to plot errors against",
            partial(load_truth, self),
        )
        self.view = button("View", "cube-scan", "Inspect this result in the View step", self._inspect)
        self.sweep = SweepControls(self)
        self.plots, self.nll = RunPlots(self.sweep), LiveNll()
        self.tabs = Segments(_PLOTS, lambda name: self.plots.setCurrentIndex(_PLOTS.index(name)))
        self.settings, self.controls = SettingsPanel(self), RunTable(self)
        self.table, self.summary = self.controls.table, Summary(self._offered, after=self.controls.remove)
        self.question = Summary(lambda _: [*answer_buttons(studio), other_button(studio)], after=self.image.slider)
        self.image.pane.setAccessibleName("The run's image")
        self.image.slider.setAccessibleName("Slice")
        for name, one in self.views.buttons.items():
            one.setToolTip(tip(_VIEWS[name]))
        self.table.picked.connect(self._choose)
        studio.progressed.connect(self._follow_runs)
        self._arrange()

    def _arrange(self) -> None:
        tools = row(self.tabs, STRETCH, self.truth, export_button(self.studio, "plots", self.plots, self.plots.data))
        self._plots_view = holder(column(tools, self.plots, grow=self.plots))
        self._stack.addWidget(self.image)
        self._stack.addWidget(self._plots_view)
        top = row(self.views, self.findings, self.view, grow=self.findings, gap=GAP)
        main = card("", top, self._stack, grow=self._stack)
        self._result, self._live = card("", self.summary), card("", self.nll)
        side = scrolling(
            self.question,
            self.settings.widget,
            self.controls.widget,
            self._result,
            self._live,
            *self.settings.folds,
            characters=SIDE_CHARACTERS,
        )
        self.lay_out(row(main, side, grow=main, gap=GAP))

    @cached_property
    def residuals(self) -> ResidualView:
        """Made when it is first asked for, like the comparison, since pictures are slow to make."""
        view = ResidualView()
        self._add_view(view)
        return view

    @cached_property
    def comparison(self) -> RunComparison:
        view = RunComparison(self)
        self._add_view(view)
        return view

    def _add_view(self, view: QWidget) -> None:
        self._stack.addWidget(view)
        order_tabs_around(self)

    def show_view(self, name: str) -> None:
        self.views.choose(name)
        self._follow_runs()

    def refresh(self) -> None:
        recipe = self.recipe
        self.settings.refresh()
        self.sweep.refresh()
        self.truth.setEnabled(recipe.gives_densities and self.session.loaded is not None)
        self._follow_runs()
        self.show_readiness([("faint", AS_STATED)] if recipe.is_on("as_stated") else [])

    def _follow_runs(self) -> None:
        if not (self.isVisible() and self.session.document.recipe):
            return
        runs = self.runs = runs_of(self.session)
        run = self.chosen = chosen_run(runs, self.session.document, self.studio.chosen_key)
        self._stack.setCurrentWidget(self._filled_view(run))
        self.controls.show_runs(runs, run, self.comparison.pair or () if self.views.current == "Compare" else ())
        self.view.setEnabled(bool(run.result if run else self.session.document.shown(self.studio.chosen_key)))
        tone, words = headline(run) if run else ("faint", "")
        self.findings.setText(words)
        set_state(self.findings, "tone", tone)
        self._show_rows(run)
        self._live.setVisible(bool(run and run.epochs) and self.views.current != "Plots")
        if run and self.nll.isVisible():
            self.nll.show_run(run)

    def _filled_view(self, run: Run | None) -> QWidget:
        """Only the view that is shown is kept up to date."""
        match self.views.current:
            case "Plots":
                self.plots.show_runs(self.runs, run)
                return self._plots_view
            case "Residuals":
                self.residuals.show_residuals(run.result.volume if run and run.result else None)
                return self.residuals
            case "Compare":
                self.comparison.show_runs(self.runs, run)
                return self.comparison
        self._show_image(run)
        return self.image

    def _show_image(self, run: Run | None) -> None:
        """With no run chosen, it is the truth or the imported volume that is, as in View and for an export."""
        shown, pane = run or self.session.document.shown(self.studio.chosen_key), self.image.pane
        volume, name = (shown.volume, shown.name) if shown else (None, "")
        if run is None:
            pane.empty_text = "Press Reconstruct, or Quick look."
        else:
            pane.empty_text = f"{run.state}…" if run.job else run.state
            name = f"{name}, failed and unfinished" if run.failure else name
        pane.footnote = with_materials(name, *filter(None, [volume]))
        self.image.show_volume(volume)

    def _show_rows(self, run: Run | None) -> None:
        recipe = self.recipe
        rows, answers = summary_rows(run, recipe) if run else [], offered_answers(recipe)
        self.summary.show_rows(rows, (answers, run and run.key))
        self._result.setVisible(bool(rows))
        doubt = "" if any(one.key == "question" for one in rows) else doubt_from_calibration(recipe)
        self.question.show_rows([SummaryRow("question", "warning", doubt)] if doubt else [], answers)
        self.question.setVisible(bool(doubt))

    def _offered(self, said: SummaryRow) -> list[QWidget]:
        result = self.chosen and self.chosen.result
        if said.offer == "materials":
            afterwards = "If that changes the materials, the scan is reconstructed again"
            return [*answer_buttons(self.studio, self._repeat_if_needed, afterwards), other_button(self.studio)]
        if said.offer == "residuals":
            return [button("Residuals", "", _VIEWS["Residuals"], partial(self.show_view, "Residuals"))]
        if said.offer == "full run":
            start = partial(self.studio.start_jobs, self.session.queue_runs)
            return [button("Reconstruct in full", "", "Queue a run with the settings as they stand (Ctrl+R)", start)]
        if said.offer == "inputs":
            return [button("Go back to its inputs", "", "Undo brings the present ones back", self.controls.go_back)]
        if not (said.offer == "estimates" and result):
            return []
        keep = button(
            "Keep as calibration",
            "",
            "Save the estimates that would hold for the scanner's next scan as a new profile, and use that here",
            partial(self.files.with_scan_of, result.record.recipe, partial(keep_estimates, self.studio, result)),
        )
        keep.setEnabled(result.volume.calibration is not None)
        export = partial(export_data, self.studio, self, "estimates", partial(estimates_data, result.volume.estimates))
        return [keep, button("Export…", "", "Write the estimates as a table", export)]

    def _repeat_if_needed(self) -> None:
        if self.chosen and "materials" in self.recipe.changes_from(self.chosen.record.recipe):
            self.studio.start_jobs(self.session.quick_look if self.chosen.record.given_up else self.session.queue_runs)

    def _choose(self) -> None:
        """A second run that is picked is compared with the chosen one."""
        picked, chosen = [self.runs[at].key for at in self.table.chosen_rows], self.chosen and self.chosen.key
        if len(picked) > 1 and chosen in picked:
            current = self.runs[self.table.currentRow()].key
            self.comparison.other_key = current if current != chosen else next(key for key in picked if key != chosen)
            self.show_view("Compare")
        elif picked:
            self.studio.choose(picked[0])

    def _inspect(self) -> None:
        if self.chosen:
            self.studio.choose(self.chosen.key)
        self.studio.step_wanted.emit("View")
