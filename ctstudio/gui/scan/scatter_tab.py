"""The scatter that a run would use: where it is from, its pictures and its profiles."""

from dataclasses import replace

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QProgressBar, QSlider, QTextBrowser, QWidget

from ctstudio.app.presenters.descriptions import describe_error
from ctstudio.app.presenters.scatter_view import RATIO, ScatterFrame, ScatterView
from ctstudio.app.presenters.window_words import window_words
from ctstudio.gui import theme
from ctstudio.gui.files.exports import Data, export_button
from ctstudio.gui.page import Page
from ctstudio.gui.scan.scatter_pictures import ScatterPictures
from ctstudio.gui.scan.scatter_worker import ScatterWorker
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import (
    GAP,
    ElidedLabel,
    button,
    card,
    column,
    holder,
    label,
    row,
    set_state,
    splitter,
    tip,
)
from ctstudio.gui.widgets.plot import Plot, PlotSeries
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell
from ctstudio.recon.methods import all_options

COLOURS = dict(zip(("Reading", "Scatter", "Primary", RATIO), theme.SERIES, strict=False))
RATIO_COLUMNS = (Column("Scatter / primary"), Column("Median", 7, is_number=True), Column("99%", 6, is_number=True))
RATIO_TIP = (
    "The median and the 99th percentile of single pixels behind the object. The primary is the reading less the "
    "scatter, so noise raises the percentile. The figures for the whole scan are from a sample of its rays"
)


class ScatterTab(QWidget):
    """The Scan step's view of the scatter. The page puts its `controls` beside its tabs."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._studio = page, page.studio
        self.worker, self.pictures = ScatterWorker(page.studio, self), ScatterPictures()
        self.form = Form({"scatter": replace(all_options()["scatter"], label="Source")}, label_characters=6)
        self.compute = button(
            "Compute", "", "Compute the scatter by photon transport, and keep it for later runs", self.worker.compute
        )
        self.cancel = button("Cancel", "stop", "Stop computing the scatter", self.worker.cancel)
        self.progress, self.notes, self.ratios = QProgressBar(), QTextBrowser(), CellTable(RATIO_COLUMNS)
        self.views, self.rows = QSlider(Qt.Orientation.Horizontal), QSlider(Qt.Orientation.Horizontal)
        self.profile = Plot("Column", "Reading", log_y=True, legend="above")
        self.ratio_profile = Plot("Column", RATIO)
        self.readout, self._view_name, self._row_name = ElidedLabel("faint"), label(), label()
        self.controls = holder(row(self.form, self.compute, self.progress, self.cancel, gap=GAP))
        self._shown: ScatterView | None = None
        self._frame: ScatterFrame | None = None
        self._shape: tuple[int, ...] = ()
        self.form.edited.connect(self._choose_source)
        self.worker.changed.connect(page.follow)
        self.views.valueChanged.connect(self._show_view)
        self.rows.valueChanged.connect(self._show_row)
        self.pictures.stepped.connect(lambda steps: self.views.setValue(self.views.value() + steps))
        self.pictures.row_chosen.connect(lambda index: self._line_slider.setValue(index))
        self.pictures.pointed.connect(self.readout.setText)
        page.studio.progressed.connect(self._follow_runs)
        self._arrange()

    @property
    def messages(self) -> list[Message]:
        problem = self._studio.review and self._studio.review.scatter_problem
        error = describe_error(problem) if problem else self.worker.error
        warnings = [("warning", text) for text in self._shown.warnings] if self._shown else []
        return [("error", error), *warnings] if error else warnings

    def refresh(self) -> None:
        worker, review = self.worker, self._studio.review
        worker.look()
        self.form.show_texts(self._page.recipe.settings, {"scatter": "auto"})
        set_state(self.form.editors["scatter"], "bad", bool(review and review.scatter_problem))
        view, is_computing = worker.view if review else None, worker.share is not None
        self.compute.setVisible(bool(worker.can_compute and (view or worker.error)))
        for part in (self.progress, self.cancel):
            part.setVisible(is_computing)
        self.progress.setValue(round(100 * (worker.share or 0)))
        if is_computing:
            words = f"Computing the scatter, {worker.share:.0%}. The very first time, this also compiles the kernels."
            instead = "Computing…"
        elif view:
            words, instead = " ".join(view.notes), "Not computed yet" if view.is_pending else "No scatter"
        elif review and (review.scatter is None or worker.error):
            words, instead = worker.error or review.why_no_scatter, "Nothing to show"
        else:
            words = instead = "Working it out…"
        if (words := window_words(words)) != self.notes.toPlainText():
            self.notes.setPlainText(words)
        self.pictures.show_instead(instead)
        self.ratio_profile.empty_text = instead
        self.ratio_profile.viewport().update()
        if view is not self._shown or view is None:
            self._take(view)

    def _arrange(self) -> None:
        studio, character = self._studio, self.fontMetrics().horizontalAdvance("0")
        self.progress.setTextVisible(False)
        self.progress.setFixedWidth(16 * character)
        self.form.setFixedWidth(28 * character)
        self.notes.setMinimumHeight(2 * self.fontMetrics().height())
        self.ratios.setFixedHeight(4 * (self.fontMetrics().height() + 10))
        self.ratios.setToolTip(tip(RATIO_TIP))
        self.compute.setProperty("isMain", True)
        theme.set_icon(self.compute, "play", "white")
        self.views.setAccessibleName("View")
        self.rows.setAccessibleName("Row of the profiles")
        self._view_name.setMinimumWidth(19 * character)
        self._row_name.setMinimumWidth(9 * character)
        sliders = row(self._view_name, self.views, self._row_name, self.rows)
        sliders.setStretchFactor(self.views, 2)
        sliders.setStretchFactor(self.rows, 1)
        pictures = card(
            "Projection and scatter",
            self.pictures,
            sliders,
            tools=[export_button(studio, "scatter", self.pictures, None)],
            note=self.readout,
            grow=self.pictures,
        )
        plots = holder(row(self.profile, self.ratio_profile))
        profiles = card(
            "Profiles", plots, tools=[export_button(studio, "scatter profiles", plots, self._data)], grow=plots
        )
        words = card("What is done", self.notes, self.ratios, grow=self.notes)
        words.setFixedWidth(44 * character)
        below = holder(row(words, profiles, grow=profiles, gap=GAP))
        self.setLayout(column(splitter(studio.preferences, "scan.scatter", (pictures, 55), (below, 45), upright=True)))

    @property
    def _line_slider(self) -> QSlider:
        """The one that chooses the line of the pictures along which the profiles go."""
        return self.views if self._shown and self._shown.is_sinogram else self.rows

    def _take(self, view: ScatterView | None) -> None:
        """The view and the row stay as they are while the scan keeps its shape."""
        self._shown = None
        if view and view.geometry.shape != self._shape:
            self._shape = views, rows, _ = view.geometry.shape
            self.views.setMaximum(views - 1)
            self.views.setValue(0)
            self.rows.setMaximum(rows - 1)
            self.rows.setValue(rows // 2)
        self._shown = view
        for slider in (self.views, self.rows):
            slider.setEnabled(view is not None)
        for part in (self.rows, self._row_name):
            part.setVisible(self.rows.maximum() > 0)
        self.ratios.setVisible(bool(view and view.has_scatter))
        self._show_view()

    def _show_view(self) -> None:
        view, index = self._shown, self.views.value()
        self._frame = view.frame(index) if view else None
        if view and self._frame:
            self.pictures.show_pictures(view.pictures(self._frame), view.levels)
            self._view_name.setText(f"View {index}, at {view.geometry.angles_deg[index]:z.1f}°")
        else:
            self.pictures.show_pictures({}, {})
            self._view_name.setText("View")
        self._show_row()

    def _show_row(self) -> None:
        view, frame, index = self._shown, self._frame, self._line_slider.value()
        self._row_name.setText(f"  Row {index}" if view else "  Row")
        self.pictures.show_row(index)
        charts = [chart.curves for chart in view.profiles(frame, index)] if view and frame else [(), ()]
        for plot, curves in zip((self.profile, self.ratio_profile), charts, strict=True):
            plot.show_series([PlotSeries(one.name, one.x, one.y, COLOURS[one.name]) for one in curves])
        figures = view.ratio_figures(frame, index) if view and frame else {}
        self.ratios.show_rows(
            [[Cell(rays), *(number_cell(one, ".2f") for one in own)] for rays, own in figures.items()]
        )

    def _data(self) -> Data:
        series = [*self.profile.series, *self.ratio_profile.series]
        columns = [one.x for one in series[:1]] + [one.y for one in series]
        return ["Column", *(one.name for one in series)], np.array(columns, float).T.tolist()

    def _choose_source(self, name: str, text: str) -> None:
        self._studio.edit_recipe("Change scatter", self._page.recipe.with_texts("settings", **{name: text}))

    def _follow_runs(self) -> None:
        if self.isVisible():
            self.worker.look()
