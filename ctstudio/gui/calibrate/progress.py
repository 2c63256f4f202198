"""What stands in place of a part's plots while it is measured."""

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtWidgets import QProgressBar

from ctstudio.gui.studio import Activity, Studio
from ctstudio.gui.widgets.parts import STRETCH, button, card, heading, label, row
from ctstudio.gui.worker import PROGRESS_MS


class MeasureProgress:
    """The part that is being measured, the stage that it has reached, and Cancel."""

    def __init__(self, studio: Studio) -> None:
        self._studio = studio
        self.activity: Activity | None = None
        self.title, self.stage, self.bar = heading(""), label(tone="faint"), QProgressBar()
        self.cancel = button("Cancel", "close", "Stop measuring, and keep the calibration as it is", self._cancel)
        self.bar.setTextVisible(False)
        self.bar.setAccessibleName("Progress of the measurement")
        for words in (self.title, self.stage):
            words.setAlignment(Qt.AlignmentFlag.AlignCenter)
        bar, cancel = (row(STRETCH, part, STRETCH, grow=self.bar) for part in (self.bar, self.cancel))
        self.widget = card("", STRETCH, self.title, bar, self.stage, cancel, STRETCH)
        self._ticker = QTimer(self.widget)
        self._ticker.timeout.connect(self.refresh)

    @property
    def is_working(self) -> bool:
        return self.activity in self._studio.activities

    def refresh(self) -> None:
        self.widget.setVisible(self.is_working)
        if not (self.activity and self.is_working):
            self._ticker.stop()
            return
        share, stage = self.activity.task.share, self.activity.task.stage or "reading the projections"
        self.title.setText(self.activity.description)
        self.stage.setText(stage[0].upper() + stage[1:])
        self.bar.setRange(0, 0 if share is None else 100)
        self.bar.setValue(round(100 * (share or 0)))
        self._ticker.start(PROGRESS_MS)

    def _cancel(self) -> None:
        if self.activity:
            self._studio.cancel(self.activity)
