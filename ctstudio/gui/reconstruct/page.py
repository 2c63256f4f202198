"""The settings beside the queue, the growing image and the plots."""

from functools import partial

from PyQt6.QtWidgets import QSpinBox, QStackedWidget, QTextBrowser

from ctstudio.app.document import Record, Result
from ctstudio.app.presenters.descriptions import AS_STATED, describe_changes, describe_duration, describe_record
from ctstudio.app.presenters.estimates import summarise_findings
from ctstudio.common.errors import InputError
from ctstudio.core.trust_text import with_materials
from ctstudio.gui import dialogs
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.files.volume_export import export_volume
from ctstudio.gui.page import Page
from ctstudio.gui.reconstruct.plots import RunPlots
from ctstudio.gui.reconstruct.runs import Run, runs_of
from ctstudio.gui.reconstruct.settings_panel import SettingsPanel
from ctstudio.gui.reconstruct.sweep_controls import SweepControls
from ctstudio.gui.reconstruct.trust_panel import VERDICT_TONES, TrustPanel
from ctstudio.gui.studio import Studio
from ctstudio.gui.theme import set_icon
from ctstudio.gui.widgets.parts import (
    GAP,
    STRETCH,
    ElidedLabel,
    Segments,
    button,
    card,
    column,
    row,
    set_state,
    splitter,
    tip,
    tool_button,
)
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell
from ctstudio.io.truth_file import open_truth
from ctstudio.recon.chosen_fit import chosen_quantity

_COLUMNS = (
    Column("Run", tooltip="double-click to rename"),
    Column("State", tooltip="an asterisk marks a result whose inputs have changed since"),
    Column("Time", 6, is_number=True),
    Column("RMSE", 7, "over all voxels, where there is a truth", is_number=True),
)
_PLOTS = ("Convergence", "Regions", "Sweep")
_VIEWS = ("Runs", "Fit and estimates")
_ARRAYS = "Arrays (*.npy *.npz *.tif *.tiff);;All files (*)"


class ReconstructPage(Page):
    """The Reconstruct step."""

    step = "Reconstruct"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.runs: list[Run] = []
        self.chosen: Run | None = None
        self.settings, self.sweep = SettingsPanel(self), SweepControls(studio)
        self.image, self.plots = StackView(), RunPlots(self.sweep)
        self.table, self.notes, self.more_epochs = CellTable(_COLUMNS, picks_one=True), QTextBrowser(), QSpinBox()
        self.tabs = Segments(_PLOTS, lambda name: self.plots.setCurrentIndex(_PLOTS.index(name)))
        self.trust, self.findings, self._stack = TrustPanel(self), ElidedLabel(), QStackedWidget()
        self.views = Segments(_VIEWS, lambda name: self._stack.setCurrentIndex(_VIEWS.index(name)))
        self.pause = tool_button("pause", "Pause or resume the run in hand (Ctrl+P)", self._toggle_pause)
        self.cancel = tool_button(
            "stop", "Cancel the chosen run, or else the one in hand, and keep its image so far", self._cancel
        )
        self.go_on = button("Continue", "", "", self._continue)
        self.more_epochs.setRange(1, 10_000)
        self.more_epochs.setValue(10)
        self.more_epochs.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
        self.more_epochs.setPrefix("+")
        self.more_epochs.setSuffix(" epochs")
        self.restore = tool_button("history", "Go back to the inputs and settings that made this result", self._restore)
        self.remove = tool_button("trash-can-outline", "Remove this result", self._remove)
        self.export = tool_button("tray-arrow-up", "Export this volume (Ctrl+Shift+E)", self._export)
        self.truth = button(
            "Truth…", "", "Load known values on this grid, in this quantity, to plot errors against", self._load_truth
        )
        self.view = button("View", "cube-scan", "Inspect this result", partial(studio.step_wanted.emit, "View"))
        self.table.picked.connect(self._choose)
        self.table.cell_edited.connect(lambda at, _, name: self.session.rename_result(self.runs[at].record.key, name))
        self.table.removal_wanted.connect(self._remove)
        studio.progressed.connect(self._follow_runs)
        self._arrange()

    def _arrange(self) -> None:
        preferences = self.studio.preferences
        self.notes.setMinimumHeight(2 * self.fontMetrics().height())
        self.notes.setMaximumHeight(5 * self.fontMetrics().height())
        controls = row(
            self.pause,
            self.cancel,
            self.go_on,
            self.more_epochs,
            STRETCH,
            self.restore,
            self.export,
            self.remove,
            gap=3,
        )
        image = card("Image", self.image, tools=[self.truth, self.view], grow=self.image)
        queue = card("", self.table, controls, self.notes, grow=self.table)
        middle = splitter(preferences, "runs.middle", (image, 58), (queue, 42), upright=True)
        top = row(self.tabs, STRETCH, export_button(self.studio, "plots", self.plots, self.plots.data))
        work = splitter(preferences, "runs", (middle, 57), (card("", top, self.plots, grow=self.plots), 43))
        self._stack.addWidget(work)
        self._stack.addWidget(self.trust)
        right = column(row(self.views, self.findings, grow=self.findings, gap=GAP), self._stack, grow=self._stack)
        self.lay_out(row(self.settings.widget, right, grow=right, gap=GAP))

    def refresh(self) -> None:
        self.settings.refresh()
        self.sweep.refresh()
        self.truth.setEnabled(self.recipe.gives_densities and self.session.loaded is not None)
        self._follow_runs()

    def _follow_runs(self) -> None:
        if not (self.isVisible() and self.session.document.recipe):
            return
        runs = self.runs = runs_of(self.session)
        run = self.chosen = next(
            (one for one in runs if one.record.key == self.studio.chosen_key), runs[-1] if runs else None
        )
        self.studio.chosen_key = run.record.key if run else None  # so that View and Export take what is shown here
        self.table.show_rows([_cells(one) for one in runs], [runs.index(run)] if run else [])
        self.image.pane.empty_text = f"{run.state}…" if run else "Press Reconstruct."
        self.image.pane.footnote = with_materials(run.record.name, *filter(None, [run.volume])) if run else ""
        self.image.show_volume(run.volume if run else None)
        self.plots.show_runs(runs, run)
        self._show_findings(run.result if run else None)
        notes = " ".join([*run.notes, describe_record(run.record)]) if run else ""
        if notes != self.notes.toPlainText():
            self.notes.setPlainText(notes)
        self._enable(run)
        messages = [("warning", f"{run.record.name}: {text}") for text in run.warnings] if run else []
        if run and run.changes:
            messages.append(("faint", describe_changes(run.record.name, run.changes)))
        if self.recipe.is_on("as_stated"):
            messages.append(("faint", AS_STATED))
        self.show_readiness(messages)

    def _show_findings(self, result: Result | None) -> None:
        fit = result.volume.goodness_of_fit if result else None
        self.trust.show_result(result)
        self.findings.setText(summarise_findings(result.volume) if result else "")
        set_state(self.findings, "tone", VERDICT_TONES[fit.verdict] if fit and fit.verdict != "good" else "faint")

    def _enable(self, run: Run | None) -> None:
        queue, is_done = self.session.queue, bool(run and run.result)
        job = queue.current
        self.pause.setEnabled(job is not None)
        self.cancel.setEnabled(job is not None)
        glyph = "play" if job and job.is_paused else "pause"
        if not self.pause.property("glyph").startswith(glyph):
            set_icon(self.pause, glyph)
        for part in (self.export, self.remove, self.view):
            part.setEnabled(is_done)
        self.restore.setEnabled(bool(run and run.result and self.recipe.changes_from(run.record.recipe)))
        for control in (self.go_on, self.more_epochs):
            control.setEnabled(bool(is_done and run and "epochs" in run.record.recipe.setting_names()))
        how = (
            "It goes on where it stopped"
            if run and queue.can_go_on(run.record.key)
            else "Its earlier epochs are run again first"
        )
        self.go_on.setToolTip(tip(f"Make a new result from the same inputs, with this many more epochs. {how}"))

    def _choose(self) -> None:
        for at in self.table.chosen_rows:
            self.studio.choose(self.runs[at].record.key)

    def _toggle_pause(self) -> None:
        self.session.queue.toggle_pause()
        self._follow_runs()

    def _cancel(self) -> None:
        if job := (self.chosen and self.chosen.job) or self.session.queue.current:
            self.session.queue.cancel(job)

    def _continue(self) -> None:
        if self.chosen and (result := self.chosen.result):
            self.more_epochs.interpretText()
            start = partial(self.session.continue_run, result, self.more_epochs.value())
            self.files.with_scan_of(result.record.recipe, lambda: self.studio.choose(start().record.key))

    def _restore(self) -> None:
        if self.chosen:
            recipe = self.chosen.record.recipe
            self.files.with_scan_of(recipe, partial(self.studio.edit_recipe, "Go back to a result's inputs", recipe))

    def _remove(self) -> None:
        if self.chosen and self.chosen.result:
            self.session.remove_result(self.chosen.record.key)

    def _export(self) -> None:
        if self.chosen and self.chosen.result:
            export_volume(self.studio, self, self.chosen.result)

    def _load_truth(self) -> None:
        recipe = self.recipe.as_run()
        if not (loaded := self.session.scans.get(recipe.source)):
            return
        try:
            grid, quantity = (
                recipe.layout(loaded.scan)[2],
                chosen_quantity(self.recipe.make_settings()),
            )
        except InputError as error:
            self.studio.show_error(error)
            return
        if path := dialogs.ask_to_open(
            self, f"Load the true {quantity[0].replace('-', ' ')}", self.studio.folder, _ARRAYS
        ):
            document, record = (
                self.session.document,
                Record(name=f"Truth from {path.name}", recipe=recipe, is_truth=True),
            )

            def read() -> tuple[Result, dict[str, float]]:
                truth = Result(record, open_truth(path, grid, *quantity))
                return truth, document.errors_against(truth)

            def use(outcome: tuple[Result, dict[str, float]]) -> None:
                self.session.add_truth(*outcome)
                self.studio.notify(f"{path.name} is now the truth for runs on this grid in {outcome[0].volume.label}.")

            self.studio.perform(f"Reading {path.name}…", read, use, bars_editing=True)


def _cells(run: Run) -> list[Cell]:
    tone = "warning" if run.warnings else "faint" if run.changes else ""
    changes = [describe_changes(run.record.name, run.changes)] if run.changes else []
    reasons = " ".join([*changes, *run.warnings])
    return [
        Cell(run.record.name, is_editable=run.result is not None, swatch=run.colour, tooltip=run.record.name),
        Cell(f"* {run.state}" if run.changes else run.state, tone=tone, tooltip=reasons),
        Cell(describe_duration(run.seconds) if run.seconds else ""),
        number_cell(run.rmse, ".4g"),
    ]
