"""Choosing materials from the library by name."""

from PyQt6.QtWidgets import QAbstractItemView, QDialog, QDialogButtonBox, QLineEdit, QListWidget, QWidget

from ctstudio.gui.widgets.parts import column, size_dialog
from ctstudio.physics.library import library
from ctstudio.physics.material import Material


class LibraryDialog(QDialog):
    """The dialog that picks materials from the library."""

    manual_topic = "materials.md"

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Add from the library")
        self._materials = sorted(library(), key=lambda material: material.name.casefold())
        self.search, self.list = QLineEdit(), QListWidget()
        self.search.setPlaceholderText("Search tissues, plastics, phantom inserts and NIST's compounds")
        self.list.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.list.addItems([f"{one.name}   ({one.density_g_cm3:.4g} g/cm³)" for one in self._materials])
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self.list.itemDoubleClicked.connect(self.accept)
        self.search.textChanged.connect(self._filter)
        layout = column(self.search, self.list, buttons, gap=8)
        layout.setContentsMargins(12, 12, 12, 12)
        self.setLayout(layout)
        size_dialog(self, 62, 30)

    def ask(self) -> list[Material]:
        rows = sorted(index.row() for index in self.list.selectedIndexes()) if self.exec() else []
        self.deleteLater()
        return [self._materials[row] for row in rows if not self.list.isRowHidden(row)]

    def _filter(self, text: str) -> None:
        words = text.casefold().split()
        matches = [row for row, one in enumerate(self._materials) if all(word in one.name.casefold() for word in words)]
        for row in range(len(self._materials)):
            self.list.setRowHidden(row, row not in matches)
        if matches:
            self.list.setCurrentRow(min(matches, key=lambda row: len(self._materials[row].name)))
