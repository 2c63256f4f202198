"""The projections and a quick slice, beside the settings of the scan."""

from dataclasses import replace
from functools import partial

from PyQt6.QtWidgets import QStackedWidget

from ctstudio.app.presenters.descriptions import describe_geometry
from ctstudio.app.presenters.scan_view import air_region_in_use, describe_bad_pixels
from ctstudio.common.errors import InputError
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.core.scan import Scan
from ctstudio.core.volume import Volume
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.page import Page
from ctstudio.gui.scan.drawing import GeometryDrawing
from ctstudio.gui.scan.projections import Projections
from ctstudio.gui.scan.scatter_tab import ScatterTab
from ctstudio.gui.scan.settings_panel import ScanSettings
from ctstudio.gui.studio import Studio, explain
from ctstudio.gui.widgets.fold import Fold
from ctstudio.gui.widgets.parts import (
    GAP,
    ElidedLabel,
    Segments,
    button,
    card,
    column,
    holder,
    label,
    row,
    scrolling,
    set_state,
    splitter,
    tip,
)
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.worker import Latest
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.quick_slice import quick_slice

CENSUS_TIP = (
    "A zero reading is a ray that no photon passed. A saturated one is clipped at the largest count, and makes "
    "densities low. A dead pixel reads nothing in air, or in every view, and is left out"
)
WORKING = "Working. The very first time, this also compiles the kernels."
NO_SLICE = "There is no slice while this step needs an answer."
DRAWING_LINES = 16


class ScanPage(Page):
    """The Scan step."""

    step = "Scan"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.tabs = self.tab_bar = Segments(("Projections", "Scatter"), lambda _: self.follow())
        self.scatter, self._stack, self._name = ScatterTab(self), QStackedWidget(), ElidedLabel("faint")
        self.locate = button(
            "Locate…", "file-search-outline", "Point to where the scan is now", files.ask_to_locate_scan
        )
        self.replace = button(
            "Replace…",
            "swap-horizontal",
            "Work on another scan, keeping the materials, settings, calibration, results and regions",
            files.ask_to_replace_scan,
        )
        self.drop_view = button(
            "Drop this view",
            "",
            "Leave out the projection that is shown; a click in the sinogram shows one",
            self._drop_view,
        )
        self.settings = ScanSettings(self, self.drop_view)
        self.position, self.geometry_form = self.settings.position, self.settings.geometry
        self.reduction_form = self.settings.reduction
        self.projections = Projections(self.settings.set_air_region)
        self.drawing, self.preview = GeometryDrawing(), StackView()
        self.coverage, self.bad_pixels = label(wraps=True), ElidedLabel()
        self.bad_pixels.setToolTip(tip(CENSUS_TIP))
        self._layout: tuple[Geometry, Binning, Grid] | None = None
        self._slice = Latest[Volume](self, self._show_slice)
        self.preview.bar.hide()  # its values are no measurement, and the slice needs the width
        self.preview.setToolTip(
            tip("The middle slice by plain FBP, to judge the geometry by. Its values are uncorrected")
        )
        self.projections.moved.connect(self._draw)
        self._arrange()

    def _arrange(self) -> None:
        studio = self.studio
        self.drawing.setFixedHeight(DRAWING_LINES * self.fontMetrics().height())
        export_layout = export_button(studio, "layout", self.drawing, None)
        layout = Fold("Layout", self.coverage, self.drawing, tools=[export_layout], is_open=True)
        forms = scrolling(*self.settings.folds.values(), layout, characters=39)
        readings = card(
            "Projections",
            self.projections,
            tools=[export_button(studio, "projection", self.projections.stack, None)],
            note=self.bad_pixels,
            grow=self.projections,
        )
        quick = card("Quick slice", self.preview, grow=self.preview)
        views = splitter(studio.preferences, "scan.images", (readings, 52), (quick, 48))
        self._stack.addWidget(holder(row(forms, views, grow=views, gap=GAP)))
        self._stack.addWidget(self.scatter)
        top = row(self.tabs, self.scatter.controls, self._name, self.locate, self.replace, grow=self._name, gap=GAP)
        self.lay_out(column(top, self._stack, grow=self._stack))

    def refresh(self) -> None:
        source = self.recipe.source
        self._name.setText(f"{source.name}   {source.path}")
        self._name.setToolTip(tip(source.path))
        self.locate.setVisible(self.session.loaded is None)
        shows_scatter = self.tabs.current == "Scatter" and self.session.loaded is not None
        self.scatter.controls.setVisible(shows_scatter)
        self._stack.setCurrentIndex(int(shows_scatter))
        if shows_scatter:
            self.scatter.refresh()
            self.show_readiness(self.scatter.messages)
        else:
            self._refresh_projections()

    def show_projections(self) -> None:
        self.tabs.choose("Projections")
        self.follow()

    def _refresh_projections(self) -> None:
        loaded, review = self.session.loaded, self.studio.review
        self.settings.refresh()
        self._layout = self._valid_layout(loaded.scan) if loaded else None
        geometry, reduction, _ = self._layout or (None, None, None)
        if loaded:
            is_reviewed = review and review.recipe.source == loaded.source
            scan = (review.whole if review and is_reviewed else None) or loaded.scan
            air_region = air_region_in_use(self.recipe.channel, loaded.scan)
            self.projections.show_scan(loaded.source, scan, geometry or scan.geometry, reduction, air_region)
        else:
            self.projections.show_nothing()
        self._draw()
        counts = review.bad_pixels if review else None
        self.bad_pixels.setText(describe_bad_pixels(counts) if counts else "")
        is_faulty = counts and (counts.zero or counts.saturated or counts.dead)
        set_state(self.bad_pixels, "tone", "warning" if is_faulty else "faint")
        edited = review.scan if review else None
        self._slice.ask(edited, partial(quick_slice, edited) if edited else None)
        self._show_slice()
        self.settings.unfold_for(review.steps[self.step].problem if review else None)
        self.show_readiness()

    def _valid_layout(self, scan: Scan) -> tuple[Geometry, Binning, Grid] | None:
        for recipe in (self.recipe, replace(self.recipe, grid={}).with_active(readings={})):
            try:
                return recipe.layout(scan)
            except InputError:  # the review says why
                continue
        return None

    def _draw(self) -> None:
        is_view_shown = self.projections.kinds.current == "Projection"
        self.drop_view.setEnabled(
            bool(is_view_shown and self._layout and self.projections.view in self._layout[1].views)
        )
        if self._layout is None:
            self.drawing.show_nothing()
            self.coverage.clear()
            return
        whole, reduction, grid = self._layout
        geometry = reduction.geometry(whole)
        assert self.session.loaded
        to_scanner_axes = self.recipe.channel.positioned(self.session.loaded.scan).to_patient_axes.inverse
        self.drawing.show_layout(geometry, to_scanner_axes.grid(grid), whole.angles_deg[self.projections.view])
        self.coverage.setText(describe_geometry(geometry))

    def _show_slice(self) -> None:
        """The last slice stays while the next is made, so that the two can be compared."""
        latest, pane = self._slice, self.preview.pane
        if latest.is_working:
            pane.empty_text = WORKING
            pane.redraw()
        else:
            pane.empty_text = explain(latest.error) if latest.error else NO_SLICE if self.studio.review else WORKING
            self.preview.show_volume(latest.value)

    def _drop_view(self) -> None:
        listed = filter(None, [self.recipe.reduction.get("dropped_views"), str(self.projections.view)])
        self.studio.edit_recipe("Drop a view", self.recipe.with_texts("reduction", dropped_views=", ".join(listed)))
