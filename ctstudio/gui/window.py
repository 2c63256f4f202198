"""The main window: it connects the panels to the session."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSize, Qt, QTimer
from PyQt6.QtGui import QAction, QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QHBoxLayout, QMainWindow, QMenu, QMenuBar, QPushButton, QSplitter, QWidget

from ctstudio.data.errors import InputError
from ctstudio.data.scan import Scan
from ctstudio.gui import dialogs
from ctstudio.gui.messages import Messages
from ctstudio.gui.nll_plot import NllPlot
from ctstudio.gui.side_panel import SidePanel
from ctstudio.gui.viewer import Viewer
from ctstudio.gui.worker import Worker
from ctstudio.reconstruction.methods import default_method
from ctstudio.reconstruction.settings import DEFAULT_QUANTITY
from ctstudio.session.run import Run
from ctstudio.session.session import Session
from ctstudio.simulation.demos import DEMO_TITLES

REFRESH_MS = 100
# These describe the object, so they must not carry over to the next scan.
_FIELDS_OF_A_SCAN = ("materials", "metal", "knees", "upper_bound")


class MainWindow(QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.setWindowTitle("CT Studio")
        self.setAcceptDrops(True)
        self.session, self.worker = Session(), Worker()
        self.run: Run | None = None
        self._folder = Path.cwd()
        self._demos = QMenu("&Demos", self)
        for name, title in DEMO_TITLES.items():
            self._demos.addAction(title, partial(self.open_demo, name))
        self.panel, self.viewer, self.plot, self.messages = SidePanel(self._demos), Viewer(), NllPlot(), Messages()
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._show_run)
        self._lay_out()
        self._connect()
        self._refresh()

    def open_scan(self, path: Path) -> None:
        if self._may_discard():
            self._folder = path.parent
            self.worker.start(f"Opening {path}…", partial(self.session.open_scan, path), self._show_scan)

    def open_demo(self, name: str) -> None:
        if self._may_discard():
            self.worker.start("Simulating the demo scan…", partial(self.session.open_demo, name), self._show_scan)

    def reconstruct(self) -> None:
        if not self.session.scan or self.worker.is_busy:
            return
        try:
            self.run = Run(self.session.scan, self.panel.form.settings())
        except InputError as error:
            self.show_error(error)
            return
        self.worker.start(
            "Preparing…", partial(self.session.reconstruct, self.run), partial(self._say_if_cancelled, self.run)
        )
        self._timer.start(REFRESH_MS)

    def cancel(self) -> None:
        if self.run:
            self.run.cancel()

    def show_error(self, error: BaseException) -> None:
        if isinstance(error, InputError):
            self.messages.show_error(str(error))
        else:
            logging.getLogger("ctstudio").error("Unexpected error", exc_info=error)
            self.messages.show_error(f"Unexpected error, with details on the console: {error!r}. Nothing was lost.")

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped_path(event) and not self.worker.is_busy:
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event and (path := _dropped_path(event)):
            self.open_scan(path)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        may_close = dialogs.confirm(self, "Stop the reconstruction and quit?") if self.run else self._may_discard()
        if may_close:
            self.cancel()
            self.worker.close()
        if event:
            event.setAccepted(may_close)

    def _lay_out(self) -> None:
        beside = QSplitter(Qt.Orientation.Vertical)
        beside.addWidget(self.plot)
        beside.addWidget(self.messages)
        beside.setSizes([300, 400])
        beside.setContentsMargins(0, 9, 9, 9)
        split = QSplitter()
        split.addWidget(self.viewer)
        split.addWidget(beside)
        split.setSizes([650, 370])
        split.setChildrenCollapsible(False)
        centre = QWidget()
        layout = QHBoxLayout(centre)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.panel)
        layout.addWidget(split)
        self.setCentralWidget(centre)
        if screen := self.screen():
            self.resize(screen.availableSize().boundedTo(QSize(1600, 950)))

    def _connect(self) -> None:
        panel, bar, menu = self.panel, QMenuBar(), QMenu("&File", self)
        self._actions: dict[QPushButton, QAction] = {}
        commands: tuple[tuple[QPushButton, str, Callable[[], None]], ...] = (
            (panel.open, "Ctrl+O", self._ask_scan),
            (panel.load_calibration, "Ctrl+L", self._ask_calibration),
            (panel.calibrate, "", self._ask_to_calibrate),
            (panel.reconstruct, "Ctrl+R", self.reconstruct),
            (panel.cancel, "Esc", self.cancel),
            (panel.save, "Ctrl+S", self._ask_to_save),
        )
        for button, keys, command in commands:
            action = self._actions[button] = QAction(button.text(), self)
            action.setShortcut(keys)
            action.triggered.connect(command)
            button.clicked.connect(command)
            menu.addAction(action)
        menu.addSeparator()
        menu.addAction("Quit", "Ctrl+Q", self.close)
        bar.addMenu(menu)
        bar.addMenu(self._demos)
        self.setMenuBar(bar)
        self.worker.started.connect(self._begin)
        self.worker.ended.connect(self._end)
        self.worker.failed.connect(self.show_error)

    def _ask_scan(self) -> None:
        if path := dialogs.ask_toml_to_open(self, "Open a scan", self._folder):
            self.open_scan(path)

    def _ask_calibration(self) -> None:
        if path := dialogs.ask_toml_to_open(self, "Load a calibration", self._folder):
            self.worker.start("Loading…", partial(self.session.use_calibration, path), partial(self._show_beam, path))

    def _ask_to_calibrate(self) -> None:
        answers = dialogs.CalibrationDialog(self).ask()
        if answers and (path := dialogs.ask_calibration_path(self, self._folder)):
            work = partial(self.session.calibrate, *answers, path)
            self.worker.start("Calibrating…", work, partial(self._show_beam, path, materials=answers[0]))

    def _ask_to_save(self) -> None:
        volume = self.session.volume
        if volume and (path := dialogs.ask_volume_path(self, self._folder, volume.quantity)):
            saved = partial(self.messages.show_notice, f"Saved {path}.")
            self.worker.start("Saving…", partial(self.session.save_volume, path), saved)

    def _may_discard(self) -> bool:
        return not self.session.has_unsaved_volume or dialogs.confirm(self, "The volume is not saved. Discard it?")

    def _begin(self, description: str) -> None:
        self.messages.show_notice(description)
        self._refresh()

    def _end(self) -> None:
        run, self.run = self.run, None
        self._timer.stop()
        self._refresh()
        if run:
            self.plot.show_history(run.state.epochs)
            self.viewer.show_volume(self.session.volume)
            if run.is_complete:
                self.panel.show_progress("Done", 1.0)
        volume = self.session.volume
        self.messages.show_report(*((volume.notes, volume.warnings, self.session.comparison) if volume else ()))

    def _refresh(self) -> None:
        self.panel.show_session(self.session, is_busy=self.worker.is_busy, can_cancel=self.run is not None)
        self._demos.setEnabled(not self.worker.is_busy)
        for button, action in self._actions.items():
            action.setEnabled(button.isEnabled())

    def _show_scan(self) -> None:
        session = self.session
        assert session.scan and session.projections
        typed = dict.fromkeys(_FIELDS_OF_A_SCAN, "") | (session.demo.settings if session.demo else {})
        self._offer_defaults(session.scan, typed)
        self.viewer.show_projections(session.projections)
        self.plot.show_history(())
        self.messages.show_notice("Press Reconstruct. The very first run also compiles its kernels.")
        self.panel.reconstruct.setFocus()

    def _show_beam(self, path: Path, **typed: str) -> None:
        assert self.session.scan
        self._offer_defaults(self.session.scan, typed)
        self.messages.show_notice(f"The next reconstruction will use the calibration in {path}.")

    def _offer_defaults(self, scan: Scan, typed: dict[str, str]) -> None:
        self.panel.form.fill(default_method(scan), {"quantity": DEFAULT_QUANTITY if scan.beam else ""} | typed)

    def _say_if_cancelled(self, run: Run) -> None:
        if run.state.preview is None:
            self.messages.show_notice("Cancelled before there was an image.")

    def _show_run(self) -> None:
        if not self.run:
            return
        state = self.run.state
        self.panel.show_progress(state.progress.stage, state.progress.fraction)
        self.messages.show_report(state.progress.notes, state.progress.warnings)
        self.plot.show_history(state.epochs)
        if state.preview and state.preview is not self.viewer.volume:
            self.viewer.show_volume(state.preview)


def _dropped_path(event: QDropEvent) -> Path | None:
    data = event.mimeData()
    urls = data.urls() if data else []
    return Path(urls[0].toLocalFile()) if len(urls) == 1 and urls[0].isLocalFile() else None
