"""The buttons that mirror and turn the preview of a scan that is being imported."""

from collections.abc import Callable

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QCheckBox, QPushButton, QWidget

from ctstudio.gui.widgets.parts import STRETCH, button, column, label, row, tip
from ctstudio.io.scans.orientation import Orientation

QUARTER_DEG = 90


class OrientationButtons(QWidget):
    """Each button acts on the image as it is shown, for a patient in `patient_position`.

    `stated` is None until a button is pressed or the box is ticked.
    """

    changed = pyqtSignal()

    def __init__(self, stated: Orientation | None) -> None:
        super().__init__()
        self.stated, self.patient_position = stated, ""
        self.mirror = self._button(
            "Mirror left/right", "flip-horizontal", "Exchange R and L", lambda own: own.mirrored(self.patient_position)
        )
        self.swap = self._button("Swap head/foot", "flip-vertical", "Exchange S and I", Orientation.swapped)
        self.turn_left = self._turn_button("left", "anticlockwise", -QUARTER_DEG)
        self.turn_right = self._turn_button("right", "clockwise", QUARTER_DEG)
        self.is_right, self.about = QCheckBox("This is the right way round"), label(tone="faint")
        self.is_right.setToolTip(
            tip("Your word is saved with the scan. Untick it to go back to the image as it was read")
        )
        self.is_right.clicked.connect(lambda is_ticked: self._state(Orientation() if is_ticked else None))
        buttons = row(self.mirror, self.swap, self.turn_left, self.turn_right, STRETCH)
        self.setLayout(column(buttons, row(self.is_right, self.about, STRETCH)))
        self._show()

    def _turn_button(self, side: str, sense: str, clockwise_deg: float) -> QPushButton:
        about = f"Turn the view from the feet {sense} by a quarter"
        return self._button(
            f"Turn {side}", f"rotate-{side}", about, lambda own: own.turned(self.patient_position, clockwise_deg)
        )

    def _button(self, text: str, glyph: str, about: str, change: Callable[[Orientation], Orientation]) -> QPushButton:
        made = button(text, glyph, about, lambda: self._state(change(self.stated or Orientation())))
        made.setAutoDefault(False)  # Return ends a field
        return made

    def _state(self, orientation: Orientation | None) -> None:
        self.stated = orientation
        self._show()
        self.changed.emit()

    def _show(self) -> None:
        own = self.stated or Orientation()
        changes = {
            "mirrored": own.mirror_left_right,
            "head and foot swapped": own.swap_head_foot,
            "turned": own.turn_deg,
        }
        made = ", ".join(words for words, is_made in changes.items() if is_made)
        self.is_right.setChecked(self.stated is not None)
        self.about.setText(f"({made or 'as it was read'})")
