"""The regions: the tools that draw them, their table, and the fields of the chosen one."""

import math
from dataclasses import replace
from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QMenu, QToolButton

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.statistics import FROM_A_VOLUME, Statistics, measure, with_contrast
from ctstudio.app.document import Shown, named
from ctstudio.app.editing.region_edits import REGION_OPTIONS, copy_of, edited_region, region_texts, with_more
from ctstudio.common.errors import InputError
from ctstudio.core.trust_text import full_label
from ctstudio.gui import dialogs
from ctstudio.gui.files.exports import Data, export, export_button, export_report
from ctstudio.gui.files.region_import import take_regions
from ctstudio.gui.files.volume_export import export_structure_set
from ctstudio.gui.page import Page
from ctstudio.gui.region_table import COLUMNS, VOLUME, edited_cell, region_columns, region_rows, with_structure_cells
from ctstudio.gui.view.scene import ViewScene
from ctstudio.gui.widgets.parts import ElidedLabel, card, tip, tool_button
from ctstudio.gui.widgets.strict_form import StrictForm
from ctstudio.gui.widgets.table import CellTable
from ctstudio.gui.worker import Worker
from ctstudio.io.region_file import read_regions, save_regions
from ctstudio.qa.regions import REGION_COLUMNS, VOLUME_COLUMN, region_cells
from ctstudio.qa.report import bound_heading
from ctstudio.qa.reports import region_report

_TOOLS = {
    "circle": ("circle-outline", "Draw a circle in a slice, from its centre"),
    "ellipse": ("ellipse-outline", "Draw an ellipse in a slice"),
    "rectangle": ("rectangle-outline", "Draw a rectangle in a slice"),
    "polygon": ("vector-polygon", "Draw a polygon: click its corners and double-click the last, or drag round it"),
    "ring": ("circle-double", "Draw a ring in a slice, from its centre"),
    "sphere": ("sphere", "Draw a sphere, from its centre"),
    "cylinder": ("cylinder", "Draw a cylinder that stands on the slice, from its centre"),
    "threshold": ("contrast-circle", "Draw a cylinder that holds only the voxels whose values are like its centre's"),
    "profile": ("vector-line", "Draw the profile's line in a slice"),
}
_PLACES = ("Shape", "Plane", "x (mm)", "y (mm)", "z (mm)", "Width (mm)", "Height (mm)", "Voxels")
_TRUST = (bound_heading("Mean"), "Assumed materials")
Measured = tuple[Shown, Shown | None, tuple[Roi, ...]]


class Measures(QObject):
    """The panel that lists and edits the regions."""

    changed = pyqtSignal()

    def __init__(self, page: Page, scene: ViewScene) -> None:
        QObject.__init__(self, page)
        self._page, self._studio, self._session, self._scene = page, page.studio, page.session, scene
        self._worker, self.about = Worker(self), ElidedLabel("faint")
        self.table = CellTable(COLUMNS, picks_one=True, is_numbered=True)
        self.form, self.background = StrictForm(REGION_OPTIONS, self._edit_field), QCheckBox("Background")
        self.background.setToolTip(tip("The other regions' contrast-to-noise ratios are against this one"))
        self.tools = {name: self._tool(name, *words) for name, words in _TOOLS.items()}
        self.copy = tool_button("content-copy", "Copy the chosen region (Ctrl+D)", self.copy_roi)
        self._asked: Measured | None = None
        self._measured: tuple[Measured, list[Statistics]] | None = None
        remove = tool_button("trash-can-outline", "Remove the chosen region", self.remove_roi)
        self.load = tool_button(
            "folder-open-outline", "Add the regions of a file, or the structures of an RTSTRUCT", self._load
        )
        exports = export_button(page.studio, "regions", None, self._data)
        self.exports = menu = exports.menu() or QMenu()
        menu.addAction("Save regions…", self._save)
        menu.addAction("Structure set…", self._save_structure_set)
        menu.addAction("Report…", self._report)
        tools = [*list(self.tools.values())[:-1], self.copy, remove, self.load, exports]
        self.regions = card("Regions", self.table, tools=tools, note=self.about, grow=self.table)
        self.chosen = card("Chosen region", self.form, tools=[self.background])
        self.table.picked.connect(self._go_to_roi)
        self.table.cell_edited.connect(self._edit_cell)
        self.table.ticked.connect(self._show_outline)
        self.table.removal_wanted.connect(self.remove_roi)
        self.background.clicked.connect(self._set_background)

    def refresh(self, result: Shown, reference: Shown | None) -> None:
        rois, at = self._session.document.rois, self._scene.chosen_roi
        for name, tool in self.tools.items():
            tool.setChecked(name == self._scene.tool)
        # Only a table with structures has the ticks that would show a region again.
        self._scene.hidden_rois &= {roi.name for roi in rois} if any(roi.structure for roi in rois) else set()
        if self._asked != (asked := (result, reference, rois)):
            self._asked = asked
            self._worker.submit_latest(partial(_measure, asked, self._measured), self._take, self._studio.show_error)
        self._show_table()
        self.chosen.setVisible(at is not None)
        if at is not None:
            self.form.show_values(region_texts(rois[at], result.volume), subject=at)
            self.background.setChecked(rois[at].is_background)

    def remove_roi(self) -> None:
        rois, at = self._session.document.rois, self._scene.chosen_roi
        if at is not None:
            self._scene.chosen_roi = None
            self._session.edit("Remove a region", rois=(*rois[:at], *rois[at + 1 :]))

    def copy_roi(self) -> None:
        rois, at = self._session.document.rois, self._scene.chosen_roi
        if at is not None:
            self._scene.chosen_roi = len(more := with_more(rois, [copy_of(rois[at])])) - 1
            self._session.edit("Copy a region", rois=more)

    def _tool(self, name: str, glyph: str, tooltip: str) -> QToolButton:
        def toggle() -> None:
            self._scene.choose_tool("" if self._scene.tool == name else name)
            self.changed.emit()

        made = tool_button(glyph, tooltip, toggle)
        made.setCheckable(True)
        return made

    def _take(self, measured: tuple[Measured, list[Statistics]]) -> None:
        self._measured = measured
        self._show_table()

    def _show_table(self) -> None:
        """Figures are shown with the names of what they were measured on, which may lag a moment behind."""
        if self._measured is None:
            return
        ((result, reference, rois), figures), chosen = self._measured, self._scene.chosen_roi
        rows = region_rows(list(zip(rois, figures, strict=True)), result.volume)
        columns, hidden = region_columns(result.volume), self._scene.hidden_rois
        if any(roi.structure for roi in rois):
            columns = [*columns, VOLUME]
            rows = [
                with_structure_cells(cells, one, is_shown=roi.name not in hidden)
                for cells, one, roi in zip(rows, figures, rois, strict=True)
            ]
        self.table.show_columns(columns, is_numbered=True)
        self.table.show_rows(rows, [chosen] if chosen is not None and chosen < len(rows) else [])
        is_compared = any(one.reference_source == FROM_A_VOLUME for one in figures)
        against = f" against {reference.name}" if reference and is_compared else ""
        self.about.setText(
            f"{result.name}{against}. {full_label(result.volume)}." if rois else "Choose a shape, and drag in a slice."
        )

    def _data(self) -> Data:
        assert self._asked
        (result, reference, rois), figures = _measure(self._asked, self._measured)
        return ["Volume", "Quantity", "Reference volume", *REGION_COLUMNS, *_PLACES, *_TRUST, VOLUME_COLUMN], [
            [
                *(result.name, result.volume.label, reference.name if reference else "", roi.name),
                *(cell.value for cell in region_cells(one, result.volume)),
                *(one.verdict, roi.shape, roi.plane),
                *(*roi.centre_mm[::-1], *(2 * size_mm for size_mm in roi.half_sizes_mm[::-1]), one.voxels),
                *(one.bound, result.volume.assumed_materials, one.volume_cm3),
            ]
            for roi, one in zip(rois, figures, strict=True)
        ]

    def _go_to_roi(self) -> None:
        rois = self._session.document.rois
        self._scene.chosen_roi = next((at for at in self.table.chosen_rows if at < len(rois)), None)
        if self._scene.chosen_roi is not None:
            self._scene.move_to(rois[self._scene.chosen_roi].centre_mm)
        self.changed.emit()

    def _put(self, name: str, at: int, roi: Roi, gesture: str = "") -> None:
        rois = self._session.document.rois
        self._session.edit(name, gesture, rois=(*rois[:at], roi, *rois[at + 1 :]))

    def _edit_cell(self, at: int, column: int, text: str) -> None:
        rois, title = self._session.document.rois, f"Change a region's {REGION_COLUMNS[column].lower()}"
        if at < len(rois) and self._asked:
            volume, title = self._asked[0].volume, title if column else "Rename a region"
            self._studio.attempt(lambda: self._put(title, at, edited_cell(rois, at, column, text, volume)))

    def _edit_field(self, name: str, text: str) -> None:
        if (at := self._scene.chosen_roi) is not None and self._asked:
            roi = edited_region(self._session.document.rois[at], name, text, self._asked[0].volume)
            self._scene.move_to(roi.centre_mm)
            self._put("Change a region", at, roi, f"region.{name}")

    def _set_background(self, is_ticked: bool) -> None:
        rois, chosen = self._session.document.rois, self._scene.chosen_roi
        marked = tuple(replace(roi, is_background=is_ticked and at == chosen) for at, roi in enumerate(rois))
        self._session.edit("Choose the background", rois=marked)

    def _load(self) -> None:
        if self._asked:
            volume = self._asked[0].volume
            read = partial(read_regions, identity=volume.identity)
            take = partial(take_regions, self._page, self._studio, volume)
            self._page.ask_and_read("Load regions", dialogs.REGIONS, read, take)

    def _show_outline(self, at: int, is_shown: bool) -> None:
        for roi in self._session.document.rois[at : at + 1]:
            (self._scene.hidden_rois.discard if is_shown else self._scene.hidden_rois.add)(roi.name)
        self.changed.emit()

    def _save(self) -> None:
        if self._has_regions():
            save = partial(save_regions, self._session.document.rois)
            export(self._studio, self._page, "regions", {"Regions (*.toml)": ".toml"}, save)

    def _save_structure_set(self) -> None:
        if self._has_regions() and self._asked:
            self._studio.attempt(partial(export_structure_set, self._studio, self._page, self._asked[0]))

    def _report(self) -> None:
        if self._has_regions() and self._asked:
            result, reference, rois = self._asked
            make = partial(region_report, named(result), rois, named(reference) if reference else None)
            export_report(self._studio, self._page, f"regions {result.name}", make)

    def _has_regions(self) -> bool:
        if not self._session.document.rois:
            self._studio.show_error(InputError("There are no regions yet."))
        return bool(self._session.document.rois)


def _measure(asked: Measured, last: tuple[Measured, list[Statistics]] | None) -> tuple[Measured, list[Statistics]]:
    """Figures of the `last` time are used again, so that dragging a circle does not measure a whole body."""
    result, reference, rois = asked
    known = list(zip(last[0][2], last[1], strict=True)) if last and last[0][:2] == asked[:2] else []
    figures = [
        next((replace(one, cnr=math.nan) for old, one in known if old == roi), None)
        or measure(roi, result.volume, reference.volume if reference else None)
        for roi in rois
    ]
    return asked, with_contrast(rois, figures)
