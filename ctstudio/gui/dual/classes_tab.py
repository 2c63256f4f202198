"""Thresholds on a histogram, the classes that they make on the image, and each class's materials."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from PyQt6.QtGui import QPainter
from PyQt6.QtWidgets import QCheckBox, QWidget

from ctstudio.analysis.windows import sampled_values
from ctstudio.app.editing import class_edits
from ctstudio.app.editing.recipe import Recipe
from ctstudio.app.presenters.pair_view import beams_behind, latest_dual_result, low_beam, low_image
from ctstudio.common.arrays import Floats
from ctstudio.common.limits import MOST_SCANS
from ctstudio.core.volume import Volume
from ctstudio.gui import theme
from ctstudio.gui.dual.overlay import draw_labels
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.page import Page
from ctstudio.gui.studio import explain
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.widgets.knee_lines import KneeLines
from ctstudio.gui.widgets.parts import Choice, ElidedLabel, card, column, label, row, splitter, tip, tool_button
from ctstudio.gui.widgets.plot import Plot, PlotSeries
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.widgets.table import Cell, CellTable, Column
from ctstudio.gui.worker import Latest
from ctstudio.physics.tissue_classes import ClassText
from ctstudio.recon.quick_slice import quick_ct_numbers

BINS, LOWEST_HU, LEAST_HIGHEST_HU = 200, -1100.0, 600.0
OPACITY = 0.4
MOST_IN_A_CLASS = 3
HINT = "Drag a line · Ctrl+click: add · Right-click: remove"
MATERIALS_TIP = (
    "The list has the constituents of tissue, and the Materials step's rows. Change it if the class holds others"
)
_COLUMNS = (
    Column("Class", 14, "double-click to rename"),
    Column("From (HU)", 10, "the CT number in the low image at which the class starts", is_number=True),
    Column("Materials", tooltip="two, whose density is free; or three, whose volumes add up"),
)
_BASIS = ClassText("Basis images", "", ())


class ClassesTab(QWidget):
    """The tab that edits the tissue classes and the basis."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._studio, self._low = page, page.studio, Latest[Volume](self, self._take_image)
        self._shown: Volume | None = None
        self._histogram: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)
        self._rows, self._class_count = list[ClassText](), 0
        self.image, self.table, self.overlay = StackView(), CellTable(_COLUMNS, picks_one=True), QCheckBox("Overlay")
        self.plot = Plot("CT number of the low image (HU)", "Voxels", log_y=True)
        self.lines, self._origin, hint = KneeLines(self.plot), ElidedLabel("faint"), ElidedLabel("faint")
        self.materials = [
            Choice(tooltip=f"Material {at + 1} of the chosen row. {MATERIALS_TIP}", characters=5)
            for at in range(MOST_SCANS)
        ]
        self._pluses = [label("+") for _ in self.materials[1:]]
        self.add = tool_button("plus", "Add a class", partial(self._edit, "Add a class", class_edits.with_new_class))
        self.remove = tool_button("minus", "Remove this class", lambda: self._remove(self._chosen))
        self.reset = tool_button("restore", "Go back to the usual classes and basis", self._reset)
        hint.setText(HINT)
        self.overlay.setChecked(True)
        self.overlay.setToolTip(tip("Colour each voxel by its class. Turn it off to see the image alone"))
        self.image.pane.decorate = self._draw_overlay
        self._connect()
        tools = [export_button(self._studio, "histogram", self.plot, self.plot.data)]
        histogram = card("Thresholds", self.plot, note=hint, tools=tools, grow=self.plot)
        mixture = row()
        mixture.addWidget(self.materials[0], 1)
        for plus, choice in zip(self._pluses, self.materials[1:], strict=True):
            mixture.addWidget(plus)
            mixture.addWidget(choice, 1)
        self._show_choices(MOST_IN_A_CLASS)
        classes = card("Classes", self.table, mixture, tools=[self.add, self.remove, self.reset], grow=self.table)
        left = splitter(self._studio.preferences, "classes.left", (histogram, 58), (classes, 42), upright=True)
        image = card("Low image", self.image, note=self._origin, tools=[self.overlay], grow=self.image)
        self.setLayout(column(splitter(self._studio.preferences, "classes", (left, 48), (image, 52))))

    def _connect(self) -> None:
        self.overlay.toggled.connect(self.image.pane.redraw)
        self.table.picked.connect(self._show_materials)
        self.table.cell_edited.connect(self._edit_cell)
        self.table.removal_wanted.connect(lambda: self._remove(self._chosen))
        for choice in self.materials:
            choice.activated.connect(self._choose_materials)
        self.lines.dragged.connect(
            lambda places: self._edit("Move a threshold", class_edits.with_thresholds, places, gesture="threshold")
        )
        self.lines.dropped.connect(lambda: self._page.session.history.end_gesture())
        self.lines.added.connect(partial(self._edit, "Add a class", class_edits.with_new_class))
        self.lines.removed.connect(
            lambda place: self._remove(1 + int(np.argmin(np.abs(np.subtract(self._places, place)))))
        )

    @property
    def _chosen(self) -> int:
        return next(iter(self.table.chosen_rows), 0)

    @property
    def _places(self) -> list[float]:
        return class_edits.thresholds_hu(self._rows[: self._class_count])

    def refresh(self) -> list[Message]:
        recipe = self._page.session.document.recipe
        self.setEnabled(bool(recipe and recipe.has_several_scans))
        if not (recipe and recipe.has_several_scans):
            self._low.forget()
            self._show_image("Classes need two or more scans.")
            self.table.show_rows([])
            return []
        self._rows = class_edits.class_rows(recipe)
        count = self._class_count = len(self._rows)
        if "basis" in recipe.setting_names():
            self._rows.append(replace(_BASIS, materials=class_edits.basis_names(recipe)))
        cells = [
            [
                Cell(one.name, is_editable=at < count, swatch=theme.series_colour(at) if at < count else ""),
                Cell(one.from_hu, is_editable=0 < at < count),
                Cell(" + ".join(one.materials)),
            ]
            for at, one in enumerate(self._rows)
        ]
        self.table.show_rows(cells, [min(self._chosen, len(cells) - 1)])
        self._show_materials()
        self._request_image()
        self._draw()
        if "basis" in recipe.setting_names():
            return [
                ("faint", "With this method, the classes give only mass density, stopping power and atomic number.")
            ]
        return [] if recipe.is_dual else [("faint", f"{recipe.method_type.title} has no classes.")]

    def _show_materials(self) -> None:
        if not self.table.chosen_rows:
            return
        recipe, own = self._page.recipe, self._rows[self._chosen].materials
        is_class = self._chosen < self._class_count
        # The class of air has two materials. A basis has at most as many as there are scans.
        most = (MOST_IN_A_CLASS if self._chosen else 2) if is_class else len(recipe.channels)
        count = min(max(MOST_IN_A_CLASS, len(own), min(len(own) + 1, most)), MOST_SCANS)
        self._show_choices(count)
        names = class_edits.material_names(recipe)
        for at, choice in enumerate(self.materials):
            name = own[at] if at < len(own) else ""
            agents = class_edits.CONTRAST_AGENTS if at >= 2 and not is_class else ()
            items = [(one, one) for one in dict.fromkeys([*agents, *names, *own])]
            if at >= 2:
                items.insert(0, ("Nothing more", ""))
            choice.offer(items if at < count else [], name)
            choice.setEnabled(at < most or bool(name))
        self.remove.setEnabled(is_class and self._chosen > 0)

    def _show_choices(self, count: int) -> None:
        for at, (plus, choice) in enumerate(zip(self._pluses, self.materials[1:], strict=True), start=1):
            plus.setHidden(at >= count)
            choice.setHidden(at >= count)

    def _request_image(self) -> None:
        result, review = latest_dual_result(self._page.session.document), self._studio.review
        beams = beams_behind(review) if review and not result else []
        scan = low_beam(self._page.recipe, beams).review.scan if beams else None
        if result or review:  # or else the last image stays until the next review
            work = partial(low_image, result) if result else partial(quick_ct_numbers, scan) if scan else None
            self._low.ask(result or scan, work)
            self._origin.setText(
                "of the last result" if result else "by FBP, where bone still reads low" if scan else ""
            )
        if not self._low.error:
            self._show_image("Working…" if self._low.is_working else "This needs all the scans, with their spectra.")

    def _take_image(self) -> None:
        self._show_image(explain(self._low.error) if self._low.error else "")

    def _show_image(self, instead: str) -> None:
        volume, self.image.pane.empty_text = self._low.value, instead
        if volume and volume is self._shown:
            return
        self._shown, self._histogram = volume, (np.zeros(0), np.zeros(0))
        if volume:
            values = sampled_values(volume.values)
            counts, edges_hu = np.histogram(
                values, BINS, (LOWEST_HU, max(1.05 * float(values.max()), LEAST_HIGHEST_HU))
            )
            self._histogram = (
                (edges_hu[1:] + edges_hu[:-1]) / 2,
                np.maximum(counts * volume.values.size / values.size, 1),
            )
        self.image.show_volume(volume, "Bone")
        self._draw()

    def _draw(self) -> None:
        (places_hu, counts), thresholds_hu = self._histogram, self._places
        labels = np.searchsorted(sorted(thresholds_hu), places_hu, "right")
        spans = [np.flatnonzero(labels == at) for at in range(len(thresholds_hu) + 1)]
        spans = [np.arange(max(span[0] - 1, 0), span[-1] + 1) if span.size else span for span in spans]
        self.plot.show_series(
            [
                PlotSeries(one.name, places_hu[span], counts[span], theme.series_colour(at), "filled")
                for at, (one, span) in enumerate(zip(self._rows, spans, strict=False))
            ]
        )
        self.lines.show_knees(thresholds_hu if counts.size else [], places_hu.max(initial=0), lowest=-1000.0)
        self.image.pane.redraw()

    def _draw_overlay(self, painter: QPainter) -> None:
        if self.overlay.isChecked() and (picture := self.image.pane.picture):
            colours = [theme.tint(theme.series_colour(at), OPACITY) for at in range(len(self._places) + 1)]
            draw_labels(
                self.image.pane, painter, np.searchsorted(sorted(self._places), picture.values, "right"), colours
            )

    def _edit(self, name: str, change: Callable[..., Recipe], *arguments: object, gesture: str = "") -> None:
        self._studio.attempt(lambda: self._studio.edit_recipe(name, change(self._page.recipe, *arguments), gesture))

    def _edit_cell(self, at: int, place: int, text: str) -> None:
        self._edit(
            "Change a threshold" if place else "Rename a class",
            class_edits.with_threshold_typed if place else class_edits.with_name,
            at,
            text,
        )

    def _choose_materials(self) -> None:
        names = tuple(filter(None, (one.currentData() for one in self.materials)))
        if self._chosen < self._class_count:
            self._edit("Change a class's materials", class_edits.with_materials, self._chosen, names)
        else:
            self._edit("Change the basis", class_edits.with_basis, names)

    def _remove(self, at: int) -> None:
        self._edit("Remove a class", class_edits.without_class, at)

    def _reset(self) -> None:
        self._studio.edit_recipe("Reset the classes", self._page.recipe.with_texts("settings", classes="", basis=""))
