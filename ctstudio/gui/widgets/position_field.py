"""The choice of the patient's position, with what the scan itself states."""

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QWidget

from ctstudio.app.editing.scan_edits import AS_STATED, POSITION_OPTION
from ctstudio.app.presenters.descriptions import describe_position
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import column, label

NAME = "patient_position"


class PositionField(QWidget):
    """`chosen` gives DICOM's letters, or empty text for the scan's own position."""

    chosen = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.form, self.about = Form({NAME: POSITION_OPTION}, marks_edits=True), label(tone="faint", wraps=True)
        self.setLayout(column(self.form, self.about))
        self.form.edited.connect(lambda _, text: self.chosen.emit(text))

    def show_position(self, stated: str, chosen: str) -> None:
        self.form.show_texts({NAME: chosen} if chosen else {}, {NAME: AS_STATED})
        self.about.setText(describe_position(stated, chosen))
