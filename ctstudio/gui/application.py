"""Starting Qt, and keeping its thread responsive."""

import ctypes
import gc
import logging
import math
import os
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from importlib import import_module
from logging.handlers import RotatingFileHandler
from pathlib import Path

from PyQt6.QtCore import QLibraryInfo, QTimer
from PyQt6.QtGui import QFontMetrics, QIcon
from PyQt6.QtWidgets import QApplication

from ctstudio.app.storage.preferences import home_folder
from ctstudio.common.errors import InputError
from ctstudio.gui.studio import LOG_NAME, Studio
from ctstudio.gui.window import MainWindow
from ctstudio.gui.worker import Worker
from ctstudio.physics.bundled import RESOURCES

ICON = RESOURCES / "icons" / "ctstudio.svg"
SWITCH_INTERVAL_S = 0.0003  # a repaint takes the interpreter's lock hundreds of times, and waits this long for each
COLLECT_MS, PRELOAD_AFTER_MS = 500, 200
COLLECTIONS_A_FULL_ONE, QUIET_CHECKS = 120, 6
WIDEST_CHARACTERS, SMALLEST_FONT_PT = 145, 8.0
LARGEST_LOG_BYTES = 1 << 20
TIDYING_S = 1.0


def run_window(file: Path | None, demo: str | None) -> int:
    application = start_qt()
    window = start_window()
    if file:
        window.files.open(file)
    elif demo:
        window.files.open_demo(demo)
    status = application.exec()
    _let_threads_end()
    return status


def _let_threads_end() -> None:
    """Cancelled work gets a moment to tidy up. What takes longer is on daemon threads, which end with the program."""
    deadline_s = time.monotonic() + TIDYING_S
    for thread in threading.enumerate():
        if thread.name.startswith("ctstudio"):
            thread.join(max(deadline_s - time.monotonic(), 0))


def start_qt() -> QApplication:
    """Without a library of X11, Qt would abort, and blame libxcb-cursor whichever it was."""
    plugin = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath), "platforms", "libqxcb.so")
    platform = os.environ.get("QT_QPA_PLATFORM") or ("wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb")
    if platform == "xcb" and plugin.is_file():
        try:
            ctypes.CDLL(str(plugin))
        except OSError as error:  # a bundle's ctypes wraps the loader's words in its own
            raise InputError(f"Qt cannot load ({error.__cause__ or error}); install that library") from error
    return QApplication(sys.argv[:1])


def start_window() -> MainWindow:
    QApplication.setApplicationName("CT Studio")
    QApplication.setDesktopFileName("ctstudio")  # by which Wayland finds the desktop entry, and so the icon
    QApplication.setWindowIcon(QIcon(str(ICON)))
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    gc.disable()
    _start_log()
    _fit_font_to_screen()
    window = MainWindow()
    # PyQt would otherwise abort on an error in a slot, and the work would be lost.
    sys.excepthook = lambda _kind, error, _trace: window.studio.show_error(error)
    _collect_garbage_here(window.studio)
    window.prepare_pages()
    window.show()
    QTimer.singleShot(PRELOAD_AFTER_MS, partial(_preload, Worker(window)))
    return window


def _preload(worker: Worker) -> None:
    """The first picture of a volume needs this module. Loading it would stall the window, or slow its start."""
    worker.submit(partial(import_module, "scipy.ndimage"), lambda _: None, lambda _: None)


def _fit_font_to_screen() -> None:
    """The widest page is measured in characters, and a desktop's large font would push it off a small screen."""
    font, screen = QApplication.font(), QApplication.primaryScreen()
    room = screen.availableSize().width() if screen else math.inf
    while font.pointSizeF() > SMALLEST_FONT_PT and WIDEST_CHARACTERS * QFontMetrics(font).horizontalAdvance("n") > room:
        font.setPointSizeF(font.pointSizeF() - 0.5)
        QApplication.setFont(font)


def _start_log() -> None:
    with suppress(OSError):  # errors then go to the console
        home_folder().mkdir(parents=True, exist_ok=True)
        handler = RotatingFileHandler(
            home_folder() / LOG_NAME, "a", LARGEST_LOG_BYTES, 1, "utf-8", delay=True, errors="replace"
        )
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logging.getLogger("ctstudio").addHandler(handler)


def _collect_garbage_here(studio: Studio) -> None:
    """Python collects on whichever thread is busy, and Qt crashes if a widget dies on another than its own.

    A full collection walks all of Numba's objects, which takes a tenth of a second, so it waits for a quiet moment.
    """
    gc.freeze()

    quiet_checks = 0

    def collect() -> None:
        nonlocal quiet_checks
        quiet_checks = 0 if studio.session.queue.jobs or QApplication.mouseButtons() else quiet_checks + 1
        gc.collect(2 if quiet_checks >= QUIET_CHECKS and gc.get_count()[2] >= COLLECTIONS_A_FULL_ONE else 1)

    timer = QTimer(studio)
    timer.timeout.connect(collect)
    timer.start(COLLECT_MS)
