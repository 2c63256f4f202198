"""The slow action in hand, as the status bar shows it."""

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QKeySequence, QShortcut
from PyQt6.QtWidgets import QProgressBar, QToolButton, QWidget

from ctstudio.gui import theme
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, label, row, tip
from ctstudio.gui.worker import PROGRESS_MS


class ActivityBar(QWidget):
    """What is being done, how far it has come, and a button that cancels it."""

    def __init__(self, studio: Studio) -> None:
        super().__init__()
        self._studio, self._ticker = studio, QTimer(self)
        self.text, self.bar, self.cancel = label(), QProgressBar(), QToolButton()
        self.bar.setTextVisible(False)
        self.bar.setFixedWidth(120)
        self.bar.setAccessibleName("Progress")
        self.cancel.setText("Cancel")
        self.cancel.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        theme.set_icon(self.cancel, "close")
        self.cancel.setToolTip(
            tip("Stop this action, and leave the work as it was. While the pages are grey, Esc does that too")
        )
        self.cancel.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.cancel.clicked.connect(self._cancel)
        self.setLayout(row(STRETCH, self.text, self.bar, self.cancel))
        self._escape = QShortcut(QKeySequence("Esc"), self, self._cancel)
        self._ticker.timeout.connect(self._refresh)
        studio.activity_changed.connect(self._refresh)
        self.hide()

    def _refresh(self) -> None:
        activity = self._studio.foremost_activity
        self.setVisible(activity is not None)
        self._escape.setEnabled(bool(activity and activity.bars_editing))  # or else that key is the page's
        if activity is None:
            self._ticker.stop()
            return
        share, stage = activity.task.share, activity.task.stage
        self.text.setText(f"{activity.description} {stage}".strip())
        self.bar.setRange(0, 0 if share is None else 100)
        self.bar.setValue(round(100 * (share or 0)))
        self.cancel.setEnabled(not activity.task.is_committed)
        self._ticker.start(PROGRESS_MS)

    def _cancel(self) -> None:
        if activity := self._studio.foremost_activity:
            self._studio.cancel(activity)
