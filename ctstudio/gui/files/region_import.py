"""Adding the regions of a file to the work, and choosing among the structures of a structure set."""

from collections.abc import Sequence
from pathlib import Path

from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QWidget

from ctstudio.analysis.roi import OpenedRegions, Roi
from ctstudio.app.editing.region_edits import with_more
from ctstudio.common.errors import InputError
from ctstudio.core.volume import Volume
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.banner import Banner, Message
from ctstudio.gui.widgets.parts import STRETCH, button, column, label, row, size_dialog
from ctstudio.gui.widgets.table import Cell, CellTable, Column
from ctstudio.qa.structure_checks import check_belonging

_COLUMNS = (Column("Structure"), Column("Type", 18), Column("Slices", 7, is_number=True))


class StructureChoice(QDialog):
    """The dialog in which the structures to add are ticked."""

    manual_topic = "structures.md"

    def __init__(self, parent: QWidget, question: str, rois: Sequence[Roi], messages: Sequence[Message]) -> None:
        super().__init__(parent)
        self.setWindowTitle("Structures")
        self._rois, self._ticks = rois, [True] * len(rois)
        self.table, self.banner = CellTable(_COLUMNS, picks_one=True), Banner()
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Cancel)
        self.add = button("Add", "", "Add the ticked structures to the regions", self.accept)
        self.all = button("All", "", "Tick every structure", lambda: self._tick(range(len(rois)), True))
        self.none = button("None", "", "Tick no structure", lambda: self._tick(range(len(rois)), False))
        buttons.addButton(self.add, QDialogButtonBox.ButtonRole.ActionRole)
        below = row(self.all, self.none, STRETCH, buttons)
        layout = column(label(question, wraps=True), self.table, self.banner, below, grow=self.table, gap=10)
        layout.setContentsMargins(14, 14, 14, 14)
        self.setLayout(layout)
        self.add.setDefault(True)
        size_dialog(self, 80, 28)
        self.banner.show_messages(messages)
        buttons.rejected.connect(self.reject)
        self.table.ticked.connect(lambda at, is_ticked: self._tick([at], is_ticked))
        self._tick([], True)

    @property
    def chosen(self) -> list[Roi]:
        return [roi for roi, is_ticked in zip(self._rois, self._ticks, strict=True) if is_ticked]

    def _tick(self, rows: Sequence[int], is_ticked: bool) -> None:
        for at in rows:
            self._ticks[at] = is_ticked
        self.add.setEnabled(any(self._ticks))
        self.table.show_rows(list(map(_row, self._rois, self._ticks)))


def take_regions(parent: QWidget, studio: Studio, volume: Volume, opened: OpenedRegions) -> None:
    """Add the regions of a file. Structures are offered first."""
    if all(roi.structure for roi in opened.rois):
        _offer(parent, studio, "Add which structures to the regions?", opened, volume)
    else:
        _add(studio, opened.rois)
        studio.warn(opened.warnings)


def offer_structures(parent: QWidget, studio: Studio, path: Path, volume: Volume) -> None:
    """Offer the structures that lie with the DICOM volume that was read from `path`, if there are any."""

    def read() -> OpenedRegions:
        from ctstudio.io.structure_sets.reader import structures_with  # pydicom is slow to load

        try:
            return structures_with(path, volume.identity)
        except InputError as error:  # the volume is whole all the same
            return OpenedRegions(warnings=(f"It cannot be used: {error}.",))

    def take(opened: OpenedRegions) -> None:
        if any(roi not in studio.session.document.rois for roi in opened.rois):
            _offer(parent, studio, "A structure set lies with this volume. Add which structures?", opened, volume)
        elif opened.warnings and not opened.rois:
            studio.said.emit("faint", " ".join(["A structure set lies with this volume.", *opened.warnings]))

    studio.perform("Looking for structures…", read, take, bars_editing=True)


def _offer(parent: QWidget, studio: Studio, question: str, opened: OpenedRegions, volume: Volume) -> None:
    messages = [("warning", text) for text in check_belonging(opened.rois, volume)]
    dialog = StructureChoice(parent, question, opened.rois, [*messages, *(("faint", one) for one in opened.warnings)])
    if dialog.exec() == QDialog.DialogCode.Accepted:
        _add(studio, dialog.chosen)
    dialog.deleteLater()


def _add(studio: Studio, rois: Sequence[Roi]) -> None:
    studio.session.edit("Load regions", rois=with_more(studio.session.document.rois, rois))


def _row(roi: Roi, is_ticked: bool) -> list[Cell]:
    assert roi.structure
    return [
        Cell(roi.name, is_ticked=is_ticked, swatch=roi.structure.colour),
        Cell(roi.structure.interpreted_type),
        Cell(str(len(roi.structure.slabs))),
    ]
