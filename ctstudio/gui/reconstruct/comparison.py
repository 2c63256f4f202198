"""Two runs side by side: a table of what differs, above the difference of their values."""

from collections.abc import Sequence
from functools import partial

from PyQt6.QtWidgets import QWidget

from ctstudio.analysis.pictures import Picture, slice_picture
from ctstudio.app.presenters.run_differences import Difference, ValueDifferences, run_differences, value_differences
from ctstudio.app.presenters.runs import Run
from ctstudio.app.task import Task
from ctstudio.core.volume import Volume
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.page import Page
from ctstudio.gui.studio import explain
from ctstudio.gui.widgets.image_pane import DIFFERENCES
from ctstudio.gui.widgets.parts import STRETCH, Choice, column, label, row, splitter
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.widgets.table import Cell, CellTable, Column
from ctstudio.gui.worker import Latest

TOO_FEW = "Two runs can be compared here, once both have ended."


class RunComparison(QWidget):
    """The chosen run against another, which is at first the one before it."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self.other_key = page, ""
        self.pair: tuple[Run, Run] | None = None
        self.first, self.second = (
            Choice(tooltip=text, characters=12) for text in ("The chosen run", "The run to compare it with")
        )
        self.table, self.image = CellTable(_columns("", "")), StackView(colours=DIFFERENCES)
        self.table.setAccessibleName("What differs")
        self.image.pane.setAccessibleName("The difference of the values")
        self.image.slider.setAccessibleName("Slice")
        self._values = Latest[ValueDifferences](self, page.follow)
        self._drawn: ValueDifferences | None = None
        self._values.progressed.connect(self._show_image)
        self.first.activated.connect(lambda: page.studio.choose(self.first.currentData()))
        self.second.activated.connect(self._choose_other)
        self.exporter = export_button(page.studio, "differences", self.image.screen_area, self.table.data)
        parts = splitter(page.studio.preferences, "runs.compare", (self.table, 50), (self.image, 50), upright=True)
        self.setLayout(
            column(row(self.first, label("against"), self.second, STRETCH, self.exporter), parts, grow=parts)
        )

    def show_runs(self, runs: Sequence[Run], chosen: Run | None) -> None:
        ended = [run for run in runs if not run.job]
        first = chosen if chosen in ended else next(reversed(ended), None)
        others = [run for run in ended if run is not first]
        before = others[max(ended.index(first) - 1, 0)] if first and others else None
        second = next((run for run in others if run.key == self.other_key), before)
        self.pair = (first, second) if first and second else None
        self.first.offer([(run.name, run.key) for run in ended], first and first.key)
        self.second.offer([(run.name, run.key) for run in others], second and second.key)
        self._ask_for_values()
        lines = run_differences(*self.pair, self._page.session.scans) if self.pair else []
        self.table.show_columns(_columns(*(run.name for run in self.pair)) if self.pair else _columns("", ""))
        self.table.show_rows(list(map(_cells, [*lines, *(self._values.value.lines if self._values.value else ())])))
        self._show_image()

    def _choose_other(self) -> None:
        self.other_key = self.second.currentData()
        self._page.follow()

    @property
    def _volumes(self) -> list[Volume]:
        return [run.result.volume for run in self.pair or () if run.result]

    def _ask_for_values(self) -> None:
        volumes, rois, task = self._volumes, self._page.session.document.rois, Task()
        work = partial(value_differences, volumes[0], volumes[1], rois, task.report) if len(volumes) == 2 else None
        self._values.ask(([run.key for run in self.pair or ()], rois), work, task)

    def _show_image(self) -> None:
        values, error = self._values.value, self._values.error
        if values is None or self.pair is None:
            waiting = f"Comparing the values… {self._values.task.share or 0:.0%}"
            idle = "A failed run has no values to compare." if self.pair else TOO_FEW
            self.image.pane.empty_text = explain(error) if error else waiting if self._values.is_working else idle
            self.image.show_nothing()
        else:
            first, second = self._volumes
            self.image.pane.footnote = " less ".join(run.name for run in self.pair)
            if values is not self._drawn:
                levels = -values.reach, values.reach
                self.image.show_stack(partial(_picture, first, second), len(first.values), first.label, levels)
        self._drawn = values


def _picture(first: Volume, second: Volume, at: int) -> tuple[Picture, str]:
    return slice_picture(first, "Axial", at, less=second), f"z {first.grid.centres_mm(0)[at]:z.1f} mm"


def _columns(first: str, second: str) -> list[Column]:
    return [Column("Kind", 8), Column("What differs"), Column(first), Column(second)]


def _cells(line: Difference) -> list[Cell]:
    return [Cell(line.kind, tone="faint"), *(Cell(text, tooltip=text) for text in line[1:])]
