"""The table of runs, with the controls of the chosen one."""

from collections.abc import Sequence
from functools import partial

from PyQt6.QtCore import QSignalBlocker
from PyQt6.QtWidgets import QAbstractItemView, QSpinBox

from ctstudio.app.presenters.descriptions import describe_changes, describe_duration
from ctstudio.app.presenters.runs import Run
from ctstudio.app.presenters.window_words import window_words
from ctstudio.gui.files.volume_export import export_volume
from ctstudio.gui.page import Page
from ctstudio.gui.theme import set_icon
from ctstudio.gui.widgets.parts import STRETCH, button, card, row, tip, tool_button
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell

FORM, USUAL_MORE_EPOCHS = "reconstruct.continue", 10
MOST_ROWS_IN_VIEW = 5
_COLUMNS = (
    Column("Run", 14, "double-click to rename; Ctrl+click a second run to compare the two"),
    Column("State", tooltip="an asterisk marks a result whose inputs have changed since, and (!) one with warnings"),
    Column("Time", 5, is_number=True),
    Column("RMSE", 7, "over all voxels, against the truth", is_number=True),
)


class RunTable:
    """The runs, and the buttons that pause, cancel, continue, restore, export and remove one."""

    def __init__(self, page: Page) -> None:
        self._page, self._session = page, page.session
        self._runs: Sequence[Run] = ()
        self._chosen: Run | None = None
        self.table, self.more_epochs = CellTable(_COLUMNS, picks_one=True), QSpinBox()
        self.table.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.table.setAccessibleName("Runs")
        self.pause = tool_button("pause", "Pause or resume the run in hand (Ctrl+P)", self._toggle_pause)
        self.cancel = tool_button(
            "stop", "Cancel the chosen run, or else the one in hand, and keep its image so far", self._cancel
        )
        self.go_on = button("Continue", "", "", self._continue)
        self.more_epochs.setRange(1, 10_000)
        self.more_epochs.setButtonSymbols(QSpinBox.ButtonSymbols.NoButtons)
        self.more_epochs.setPrefix("+")
        self.more_epochs.setSuffix(" epochs")
        self.more_epochs.setKeyboardTracking(False)
        self.more_epochs.setValue(USUAL_MORE_EPOCHS)
        self.more_epochs.setAccessibleName("Epochs to add")
        self.more_epochs.setToolTip(tip("How many epochs Continue adds. Raise it if the image was far from settled"))
        self.restore = tool_button("history", "Go back to the inputs and settings that made this run", self.go_back)
        self.export = tool_button("tray-arrow-up", "Export this volume (Ctrl+Shift+E)", self._export)
        self.remove = tool_button("trash-can-outline", "Remove this run (Del)", self._remove)
        self.more_epochs.valueChanged.connect(self._set_more_epochs)
        self.table.cell_edited.connect(lambda at, _, name: self._session.rename_result(self._runs[at].key, name))
        self.table.removal_wanted.connect(self._remove)
        tools = self.pause, self.cancel, self.go_on, self.more_epochs, STRETCH, self.restore, self.export, self.remove
        self.widget = card("", self.table, row(*tools, gap=3))

    def show_runs(self, runs: Sequence[Run], chosen: Run | None, compared: Sequence[Run]) -> None:
        """Both of the `compared` runs stay marked, if they were picked in the table."""
        self._runs, self._chosen, table = runs, chosen, self.table
        is_pair = bool(compared) and sorted(map(runs.index, compared)) == table.chosen_rows
        table.show_rows([_cells(one) for one in runs], None if is_pair else [runs.index(chosen)] if chosen else [])
        table.setColumnHidden(len(_COLUMNS) - 1, all(run.rmse is None for run in runs))
        header = table.horizontalHeader()
        assert header is not None
        rows_height = min(len(runs), MOST_ROWS_IN_VIEW) * table.rowHeight(0)
        table.setFixedHeight(header.sizeHint().height() + rows_height + 2 * table.frameWidth())
        self.widget.setVisible(bool(runs))
        typed = self._session.document.texts(FORM).get("epochs", "")
        if (epochs := int(typed) if typed.isdecimal() else USUAL_MORE_EPOCHS) != self.more_epochs.value():
            with QSignalBlocker(self.more_epochs):
                self.more_epochs.setValue(min(epochs, self.more_epochs.maximum()))
        self._enable(chosen)

    def go_back(self) -> None:
        if self._chosen:
            recipe, name = self._chosen.record.recipe, f"Go back to the inputs of {self._chosen.name}"
            self._page.files.with_scan_of(recipe, partial(self._page.studio.edit_recipe, name, recipe))

    def _enable(self, run: Run | None) -> None:
        queue, has_ended = self._session.queue, bool(run and not run.job)
        job = queue.current
        self.pause.setEnabled(job is not None)
        self.cancel.setEnabled(job is not None)
        glyph = "play" if job and job.is_paused else "pause"
        if not self.pause.property("glyph").startswith(glyph):
            set_icon(self.pause, glyph)
        self.export.setEnabled(bool(run and run.result))
        self.remove.setEnabled(has_ended)
        self.restore.setEnabled(bool(run and has_ended and self._page.recipe.changes_from(run.record.recipe)))
        for control in (self.go_on, self.more_epochs):
            control.setEnabled(bool(run and run.result and "epochs" in run.record.recipe.setting_names()))
        is_held = run and queue.can_go_on(run.key)
        how = "It goes on where it stopped" if is_held else "Its earlier epochs are run again first"
        self.go_on.setToolTip(tip(f"Make a new result from the same inputs, with this many more epochs. {how}"))

    def _set_more_epochs(self, epochs: int) -> None:
        typed = {"epochs": "" if epochs == USUAL_MORE_EPOCHS else str(epochs)}
        self._session.edit_texts("Change the epochs to add", FORM, typed, FORM)

    def _toggle_pause(self) -> None:
        self._session.queue.toggle_pause()
        self._page.follow()

    def _cancel(self) -> None:
        if job := (self._chosen and self._chosen.job) or self._session.queue.current:
            self._session.queue.cancel(job)

    def _continue(self) -> None:
        if self._chosen and (result := self._chosen.result):
            self.more_epochs.interpretText()
            start = partial(self._session.continue_run, result, self.more_epochs.value())
            self._page.files.with_scan_of(result.record.recipe, lambda: self._page.studio.choose(start().record.key))

    def _remove(self) -> None:
        if self._chosen and not self._chosen.job:
            self._session.remove_result(self._chosen.key)

    def _export(self) -> None:
        if self._chosen and self._chosen.result:
            export_volume(self._page.studio, self._page, self._chosen.result)


def _cells(run: Run) -> list[Cell]:
    tone = "error" if run.failure else "warning" if run.warnings else "faint" if run.changes else ""
    reasons = [run.failure.cause] if run.failure else [describe_changes(run.name, run.changes)] if run.changes else []
    state = ("* " if run.changes else "") + run.state + (" (!)" if run.result and run.warnings else "")
    return [
        Cell(run.name, is_editable=run.result is not None, swatch=run.colour, tooltip=run.name),
        Cell(state, tone=tone, tooltip=window_words(" ".join([*reasons, *run.warnings]))),
        Cell(describe_duration(run.seconds) if run.seconds else ""),
        number_cell(run.rmse, ".4g"),
    ]
