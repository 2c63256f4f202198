"""The steps, top to bottom: scan, beam, reconstruct, save."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QMenu,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ctstudio.gui.settings_form import SettingsForm
from ctstudio.session.descriptions import describe_beam, describe_scan
from ctstudio.session.session import Session

PROGRESS_STEPS = 1000
WIDTH_IN_CHARACTERS = 50


class SidePanel(QWidget):
    def __init__(self, demos: QMenu) -> None:
        super().__init__()
        self.open, self.demos = QPushButton("Open scan…"), QPushButton("Demo")
        self.demos.setMenu(demos)
        self.load_calibration, self.calibrate = QPushButton("Load calibration…"), QPushButton("Calibrate…")
        self.calibrate.setToolTip("Measure the beam from this scan, which must be of one known material.")
        self.reconstruct, self.cancel = QPushButton("Reconstruct"), QPushButton("Cancel")
        self.reconstruct.setObjectName("primary")
        self.save = QPushButton("Save volume…")
        self.scan_text, self.beam_text, self.form, self._progress = _text(), _text(), SettingsForm(), QProgressBar()

        steps = QWidget()
        column = QVBoxLayout(steps)
        for part in (
            *(_heading("1  Scan"), _row(self.open, self.demos), self.scan_text),
            *(_heading("2  Beam"), self.beam_text, _row(self.load_calibration, self.calibrate)),
            *(_heading("3  Reconstruct"), self.form),
        ):
            column.addWidget(part)
        column.addStretch()
        scroll = QScrollArea()
        scroll.setWidget(steps)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        actions = QVBoxLayout()
        actions.setContentsMargins(column.contentsMargins())
        for action in (_row(self.reconstruct, self.cancel), self._progress, self.save):
            actions.addWidget(action)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(scroll)
        layout.addLayout(actions)
        self.setFixedWidth(WIDTH_IN_CHARACTERS * self.fontMetrics().averageCharWidth())

    def show_session(self, session: Session, *, is_busy: bool, can_cancel: bool) -> None:
        scan = session.scan
        self.scan_text.setText("\n".join([scan.name, *describe_scan(scan)]) if scan else "No scan is open.")
        self.beam_text.setText(describe_beam(scan.beam) if scan else "")
        for widget in (self.open, self.demos):
            widget.setEnabled(not is_busy)
        for part in (self.load_calibration, self.calibrate, self.reconstruct, self.form):
            part.setEnabled(scan is not None and not is_busy)
        self.cancel.setEnabled(can_cancel)
        self.save.setEnabled(session.volume is not None and not is_busy)
        self._progress.setRange(0, 0 if is_busy else PROGRESS_STEPS)
        self._progress.reset()

    def show_progress(self, stage: str, fraction: float) -> None:
        self._progress.setRange(0, PROGRESS_STEPS)
        self._progress.setFormat(f"{stage}  ·  %p%")
        self._progress.setValue(int(fraction * PROGRESS_STEPS))


def _heading(text: str) -> QLabel:
    label = QLabel(text)
    label.setObjectName("heading")
    return label


def _text() -> QLabel:
    label = QLabel()
    label.setWordWrap(True)
    label.setTextFormat(Qt.TextFormat.PlainText)
    return label


def _row(*widgets: QWidget) -> QWidget:
    row = QWidget()
    layout = QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return row
