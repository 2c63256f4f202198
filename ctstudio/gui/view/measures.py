"""The regions: their table, and the fields and the histogram of the chosen one."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QMenu

from ctstudio.analysis.roi import Roi
from ctstudio.app.document import Shown, named
from ctstudio.app.editing.region_edits import REGION_OPTIONS, copy_of, edited_region, region_texts, with_more
from ctstudio.app.presenters.region_figures import DATA_HEADER, RegionFigures, Subject, measured, subjects_of
from ctstudio.common.errors import InputError
from ctstudio.gui import dialogs
from ctstudio.gui.files.exports import Data, export, export_button, export_report
from ctstudio.gui.files.region_import import take_regions
from ctstudio.gui.files.volume_export import export_structure_set
from ctstudio.gui.page import Page
from ctstudio.gui.region_table import COLUMNS, edited_cell, full_table
from ctstudio.gui.view.histogram import HistogramPlot
from ctstudio.gui.view.scene import ViewScene
from ctstudio.gui.view.tools import tool_buttons
from ctstudio.gui.widgets.fold import Fold
from ctstudio.gui.widgets.parts import Choice, ElidedLabel, card, label, tip, tool_button
from ctstudio.gui.widgets.strict_form import StrictForm
from ctstudio.gui.widgets.table import CellTable
from ctstudio.gui.worker import Latest
from ctstudio.io.region_file import read_regions, save_regions
from ctstudio.qa.regions import REGION_COLUMNS
from ctstudio.qa.reports import region_report


class Measures(QObject):
    """The panels that list and edit the regions."""

    changed = pyqtSignal()

    def __init__(self, page: Page, scene: ViewScene) -> None:
        QObject.__init__(self, page)
        self._page, self._studio, self._session, self._scene = page, page.studio, page.session, scene
        self._figures, self.about = Latest[RegionFigures](self, self._take), ElidedLabel("faint")
        self.subjects: tuple[Subject, ...] = ()  # the first is the volume that is looked at
        self._measured: RegionFigures | None = None
        self._tabled: object = None
        self.tools = tool_buttons(page, scene, self.changed.emit)
        self.load = tool_button(
            "folder-open-outline", "Add the regions of a file, or the structures of an RTSTRUCT", self._load
        )
        self._make_table_panel()
        self._make_chosen_panel()

    def _make_table_panel(self) -> None:
        self.table = CellTable(COLUMNS, picks_one=True, is_numbered=True)
        self.against = Choice(
            tooltip="The reference volume. It gives Bias and RMSE to the regions that have no reference of their own",
            characters=8,
        )
        self.takes_all = QCheckBox("All volumes")
        self.takes_all.setToolTip(tip("Measure every volume of this quantity, to compare methods in one table"))
        self.copy = tool_button("content-copy", "Copy the chosen region (Ctrl+D)", self.copy_roi)
        remove = tool_button("trash-can-outline", "Remove the chosen region (Delete)", self.remove_roi)
        exports = export_button(self._studio, "regions", None, self._data)
        self.exports = menu = exports.menu() or QMenu()
        menu.addAction("Save regions…", self._save)
        menu.addAction("Structure set…", self._save_structure_set)
        menu.addAction("Report…", self._report)
        tools = [self.takes_all, label("  Against"), self.against, self.copy, remove, exports]
        self.regions = card("Regions", self.table, tools=tools, note=self.about, grow=self.table)
        self.against.activated.connect(self.changed)
        self.takes_all.clicked.connect(self.changed)
        self.table.picked.connect(self._go_to_roi)
        self.table.cell_edited.connect(self._edit_cell)
        self.table.ticked.connect(self._show_outline)
        self.table.removal_wanted.connect(self.remove_roi)

    def _make_chosen_panel(self) -> None:
        self.form, self.background = StrictForm(REGION_OPTIONS, self._edit_field), QCheckBox("Background")
        self.background.setToolTip(tip("The other regions' contrast-to-noise ratios are against this one"))
        self.background.clicked.connect(self._set_background)
        self.histogram = HistogramPlot()
        exports = export_button(self._studio, "histogram", self.histogram, self.histogram.bins)
        self.chosen = Fold("Chosen region", self.histogram, self.form, self.background, tools=[exports], is_open=True)

    def refresh(self, in_view: Sequence[Shown]) -> None:
        document, at, volume = self._session.document, self._scene.chosen_roi, in_view[0].volume
        rois = document.rois
        for name, tool in self.tools.items():
            tool.setChecked(name == self._scene.tool)
        # Only a table with structures has the ticks that would show a region again.
        self._scene.hidden_rois &= {roi.name for roi in rois} if any(roi.structure for roi in rois) else set()
        alike = [(one.name, one.key) for one in document.volumes if one.volume.label == volume.label]
        self.against.offer_or_first([("The truth" if document.truth_of(in_view[0]) else "No volume", ""), *alike])
        against = document.shown(self.against.currentData())
        self.subjects = subjects_of(document, in_view, against, takes_all=self.takes_all.isChecked())
        self._figures.ask((self.subjects, rois), partial(measured, self.subjects, rois, self._measured))
        self._show_figures()
        if at is not None:
            self.form.show_values(region_texts(rois[at], volume), subject=at)
            self.background.setChecked(rois[at].is_background)

    def remove_roi(self) -> None:
        rois, at = self._session.document.rois, self._scene.chosen_roi
        if at is not None:
            self._scene.chosen_roi = None
            self._session.edit("Remove a region", rois=(*rois[:at], *rois[at + 1 :]))

    def copy_roi(self) -> None:
        rois, at = self._session.document.rois, self._scene.chosen_roi
        if at is not None:
            self._scene.choose_roi(len(more := with_more(rois, [copy_of(rois[at])])) - 1)
            self._session.edit("Copy a region", rois=more)

    def _take(self) -> None:
        if self._figures.error:
            self._studio.show_error(self._figures.error)
        self._measured = self._figures.value or self._measured
        self._show_figures()

    def _show_figures(self) -> None:
        """Figures are shown with the names of what they were measured on, which may lag a moment behind."""
        figures, chosen, hidden = self._measured, self._scene.chosen_roi, frozenset(self._scene.hidden_rois)
        if figures is None or self._tabled == (figures, chosen, hidden):
            return
        self._tabled, (columns, rows) = (figures, chosen, hidden), full_table(figures, hidden)
        self.table.show_columns(columns, is_numbered=True)
        kept = [row for row in self.table.chosen_rows if row < len(rows)]
        of_chosen = [row for row in (*kept, *range(len(rows))) if self._region_of(row) == chosen]
        self.table.show_rows(rows, of_chosen[:1])
        self.table.keep_room_for(2)
        self.table.setVerticalHeaderLabels([str(self._region_of(row) + 1) for row in range(len(rows))])
        self.about.setText(figures.about)
        self.about.setToolTip(tip(figures.about))
        if chosen is not None and of_chosen:
            self.histogram.show_region(figures, chosen)

    def _region_of(self, row: int) -> int:
        """Each region has a row for each volume."""
        return row // len(self._measured.subjects) if self._measured else row

    def _data(self) -> Data:
        return DATA_HEADER, measured(self.subjects, self._session.document.rois, self._measured).data_rows()

    def _go_to_roi(self) -> None:
        rois = self._session.document.rois
        self._scene.choose_roi(
            next((at for at in map(self._region_of, self.table.chosen_rows) if at < len(rois)), None)
        )
        if self._scene.chosen_roi is not None:
            self._scene.move_to(rois[self._scene.chosen_roi].centre_mm)
        self.changed.emit()

    def _put(self, name: str, at: int, roi: Roi, gesture: str = "") -> None:
        rois = self._session.document.rois
        self._session.edit(name, gesture, rois=(*rois[:at], roi, *rois[at + 1 :]))

    def _edit_cell(self, row: int, column: int, text: str) -> None:
        rois, at = self._session.document.rois, self._region_of(row)
        if at < len(rois) and self._measured:
            subjects = self._measured.subjects
            if column and len(subjects) > 1:  # the volumes' names stand after the regions'
                column -= 1
            volume = subjects[row % len(subjects)].shown.volume
            title = f"Change a region's {REGION_COLUMNS[column].lower()}" if column else "Rename a region"
            self._studio.attempt(lambda: self._put(title, at, edited_cell(rois, at, column, text, volume)))

    def _edit_field(self, name: str, text: str) -> None:
        if (at := self._scene.chosen_roi) is not None and self.subjects:
            roi = edited_region(self._session.document.rois[at], name, text, self.subjects[0].shown.volume)
            self._scene.move_to(roi.centre_mm)
            self._put("Change a region", at, roi, f"region.{name}")

    def _set_background(self, is_ticked: bool) -> None:
        rois, chosen = self._session.document.rois, self._scene.chosen_roi
        marked = tuple(replace(roi, is_background=is_ticked and at == chosen) for at, roi in enumerate(rois))
        self._session.edit("Choose the background", rois=marked)

    def _load(self) -> None:
        if self.subjects:
            volume = self.subjects[0].shown.volume
            read = partial(read_regions, identity=volume.identity)
            take = partial(take_regions, self._page, self._studio, volume)
            self._page.ask_and_read("Load regions", dialogs.REGIONS, read, take)

    def _show_outline(self, row: int, is_shown: bool) -> None:
        at = self._region_of(row)
        for roi in self._session.document.rois[at : at + 1]:
            (self._scene.hidden_rois.discard if is_shown else self._scene.hidden_rois.add)(roi.name)
        self.changed.emit()

    def _save(self) -> None:
        if self._has_regions():
            save = partial(save_regions, self._session.document.rois)
            export(self._studio, self._page, "regions", {"Regions (*.toml)": ".toml"}, save)

    def _save_structure_set(self) -> None:
        if self._has_regions() and self.subjects:
            self._studio.attempt(partial(export_structure_set, self._studio, self._page, self.subjects[0].shown))

    def _report(self) -> None:
        if self._has_regions() and self.subjects:
            result, reference, rois = self.subjects[0].shown, self.subjects[0].reference, self._session.document.rois
            make = partial(region_report, named(result), rois, named(reference) if reference else None)
            export_report(self._studio, self._page, f"regions {result.name}", make)

    def _has_regions(self) -> bool:
        if not self._session.document.rois:
            self._studio.show_error(InputError("There are no regions yet."))
        return bool(self._session.document.rois)
