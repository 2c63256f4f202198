"""The projections, their geometry, and how much of them is used."""

from dataclasses import replace
from functools import partial

from PyQt6.QtWidgets import QStackedWidget, QWidget

from ctstudio.app.editing.scan_edits import GEOMETRY_OPTIONS, REDUCTION_OPTIONS, geometry_texts
from ctstudio.app.presenters.descriptions import counted, describe_geometry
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
from ctstudio.gui.studio import Studio, explain
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import (
    GAP,
    STRETCH,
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
    tool_button,
)
from ctstudio.gui.widgets.position_field import PositionField
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.worker import Worker
from ctstudio.preprocess.binning import Binning
from ctstudio.recon.quick_slice import quick_slice

CENSUS_TIP = (
    "A zero reading is a ray that no photon passed. A saturated one is clipped at the largest count, and makes "
    "densities low. A dead pixel reads nothing in air, or in every view, and is left out"
)


class ScanPage(Page):
    """The Scan step."""

    step = "Scan"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.projections, self.drawing, self.preview = Projections(), GeometryDrawing(), StackView()
        self.scatter, self._stack = ScatterTab(self), QStackedWidget()
        self.tabs = Segments(("Projections", "Scatter"), lambda _: self.follow())
        self.position = PositionField()
        self.orient = button(
            "Mirror or turn…",
            "flip-horizontal",
            "Import the scan's files again, with a preview in which to mirror or turn the image",
            files.import_scan_again,
        )
        self.geometry_form = Form(GEOMETRY_OPTIONS, marks_edits=True)
        self.reduction_form = Form(REDUCTION_OPTIONS, marks_edits=True)
        self.coverage, self.bad_pixels, self._name = label(wraps=True), label(wraps=True), ElidedLabel("faint")
        self.bad_pixels.setToolTip(tip(CENSUS_TIP))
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
        self._layout: tuple[Geometry, Binning, Grid] | None = None
        self._previewer, self._previewed = Worker(self), list[Scan]()
        self.preview.readout.hide()
        self.preview.setToolTip(
            tip("The middle slice by plain FBP, to judge the geometry by. Its values are uncorrected")
        )
        self.edit_texts(self.geometry_form, "geometry")
        self.edit_texts(self.reduction_form, "reduction")
        self.position.chosen.connect(self._choose_position)
        self.projections.moved.connect(self._draw)
        self._arrange()

    def _arrange(self) -> None:
        studio, preferences = self.studio, self.studio.preferences
        forms = scrolling(
            card("Patient", self.position, tools=[self.orient]),
            card("Geometry", self.geometry_form, tools=[self._reset_button("geometry", "geometry")]),
            card(
                "Binning, cropping and views",
                self.reduction_form,
                row(STRETCH, self.drop_view),
                tools=[self._reset_button("reduction", "pixels and views")],
            ),
            characters=41,
        )
        readings = card(
            "Projections",
            self._name,
            self.projections,
            self.bad_pixels,
            tools=[self.locate, self.replace, export_button(studio, "projection", self.projections.stack, None)],
            grow=self.projections,
        )
        drawing = card(
            "Layout",
            self.drawing,
            self.coverage,
            tools=[export_button(studio, "layout", self.drawing, None)],
            grow=self.drawing,
        )
        beside = splitter(
            preferences,
            "scan.side",
            (drawing, 58),
            (card("Quick slice", self.preview, grow=self.preview), 42),
            upright=True,
        )
        views = splitter(preferences, "scan", (beside, 45), (readings, 55))
        self._stack.addWidget(holder(row(forms, views, grow=views, gap=GAP)))
        self._stack.addWidget(self.scatter)
        self.lay_out(column(row(self.tabs, self.scatter.controls, STRETCH, gap=3 * GAP), self._stack, grow=self._stack))

    def refresh(self) -> None:
        if self.session.loaded is None:  # Locate… is there
            self.tabs.choose("Projections")
        self.scatter.controls.setVisible(self.tabs.current == "Scatter")
        if self.tabs.current == "Scatter":
            self._stack.setCurrentWidget(self.scatter)
            self.scatter.refresh()
            self.show_readiness(self.scatter.messages)
        else:
            self._stack.setCurrentIndex(0)
            self._refresh_projections()

    def _refresh_projections(self) -> None:
        recipe, loaded, review = self.recipe, self.session.loaded, self.studio.review
        self._name.setText(f"{recipe.source.name}   {recipe.source.path}")
        self._name.setToolTip(tip(recipe.source.path))
        self.locate.setVisible(loaded is None)
        for part in (self.position, self.geometry_form, self.reduction_form):
            part.setEnabled(loaded is not None)
        self.orient.setVisible(bool(loaded and loaded.is_imported))
        self.position.show_position(loaded.scan.patient_position if loaded else "", recipe.channel.patient_position)
        own = geometry_texts(loaded.scan.geometry) if loaded else {}
        unused = ["row_binning", "rows"] if recipe.source.shape[1] == 1 else []
        if (own | recipe.geometry).get("beam") == "parallel":
            unused += ["source_to_isocentre_mm", "source_to_detector_mm"]
        self.geometry_form.show_texts(recipe.geometry, own, unused)
        self.reduction_form.show_texts(recipe.reduction, hidden=unused)
        self._layout = self._valid_layout(loaded.scan) if loaded else None
        geometry, reduction, _ = self._layout or (None, None, None)
        self.projections.show_scan(loaded.scan if loaded else None, geometry, reduction)
        self._draw()
        if bad_pixels := review and review.bad_pixels:
            counts = (
                counted(bad_pixels.zero, "zero reading"),
                f"{bad_pixels.saturated:,} saturated",
                counted(bad_pixels.dead, "dead pixel"),
            )
            self.bad_pixels.setText(" · ".join(counts))
            set_state(
                self.bad_pixels,
                "tone",
                "warning" if bad_pixels.zero or bad_pixels.saturated or bad_pixels.dead else "faint",
            )
        else:
            self.bad_pixels.clear()
        self._request_preview(review.scan if review else None)
        axis = self.recipe.corrections.alignment
        in_use = (
            f"The calibrated centre of rotation is in use: a column offset of {axis.offset_mm:z.3f} mm." if axis else ""
        )
        self.show_readiness([("faint", in_use)] if axis else [])

    def _valid_layout(self, scan: Scan) -> tuple[Geometry, Binning, Grid] | None:
        for recipe in (self.recipe, replace(self.recipe, grid={})):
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

    def _request_preview(self, scan: Scan | None) -> None:
        def show(volume: Volume | None, instead: str = "") -> None:
            if self._previewed == [scan] or scan is None:
                self.preview.pane.empty_text = instead
                self.preview.show_volume(volume)

        if scan is None:
            self._previewed = []
            show(None)
        elif self._previewed != [scan]:
            self._previewed = [scan]
            self.preview.pane.empty_text = "Working. The very first time, this also compiles the kernels."
            self.preview.pane.redraw()
            self._previewer.submit_latest(partial(quick_slice, scan), show, lambda error: show(None, explain(error)))

    def _choose_position(self, position: str) -> None:
        self.studio.edit_recipe("Change the patient's position", self.recipe.with_position(position))

    def _drop_view(self) -> None:
        listed = filter(None, [self.recipe.reduction.get("dropped_views"), str(self.projections.view)])
        self.studio.edit_recipe("Drop a view", self.recipe.with_texts("reduction", dropped_views=", ".join(listed)))

    def _reset_button(self, part: str, words: str) -> QWidget:
        def reset() -> None:
            cleared = dict.fromkeys(getattr(self.recipe, part), "")
            self.studio.edit_recipe(f"Reset the {words}", self.recipe.with_texts(part, **cleared))

        return tool_button("restore", f"Go back to the scan's own {words}", reset)
