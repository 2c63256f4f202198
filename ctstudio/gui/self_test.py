"""The window's part of ``ctstudio self-test``. It takes over its process's Qt."""

import time
from collections.abc import Callable

from PyQt6.QtCore import QEventLoop, QTimer
from PyQt6.QtGui import QFontDatabase, QIcon, QImage

from ctstudio.core.volume import Volume
from ctstudio.gui import theme
from ctstudio.gui.application import start_qt, start_window
from ctstudio.gui.view.three_d import ThreeDPane
from ctstudio.gui.window import PAGES, MainWindow
from ctstudio.gui.worker import Worker

PATIENCE_S, TURN_MS = 240.0, 50


def tour(demo: str, volume: Volume) -> str:
    """Open a demo and a volume, and show each step. Raises if the window reports an error, or draws nothing."""
    application = start_qt()
    window, errors = start_window(), list[str]()
    window.studio.said.connect(lambda tone, text: errors.append(text) if tone == "error" else None)
    try:
        _require_icons_and_fonts(window)
        window.files.open_demo(demo)
        _wait(lambda: window.studio.current_review, errors, "the demo")
        window.studio.session.add_volume(volume)
        for step in PAGES:
            window.show_step(step)
            _wait(lambda: not any(one.is_busy for one in window.findChildren(Worker)), errors, step)
            if not (window.pages[step].isVisible() and _is_drawn(window.pages[step].grab().toImage())):
                raise RuntimeError(f"the step {step} is blank")
    finally:
        for pane in window.findChildren(ThreeDPane):
            pane.stop()
    return f"{len(PAGES)} steps and the icons are drawn, on {application.platformName()}"


def _require_icons_and_fonts(window: MainWindow) -> None:
    def picture(icon: QIcon) -> QImage:
        return icon.pixmap(32).toImage()

    if not _is_drawn(picture(window.windowIcon())):
        raise RuntimeError("the window's icon is blank")
    if picture(theme.icon("close")) == picture(theme.icon("crosshairs")):  # without their font, both are a box
        raise RuntimeError("the icon font is not drawn")
    if not QFontDatabase.families(QFontDatabase.WritingSystem.Greek):
        raise RuntimeError("the system has no font with Greek letters")


def _is_drawn(image: QImage) -> bool:
    blank = image.copy()
    if not blank.isNull():
        blank.fill(image.pixelColor(0, 0))
    return image != blank


def _wait(is_done: Callable[[], object], errors: list[str], what: str) -> None:
    deadline_s, loop = time.monotonic() + PATIENCE_S, QEventLoop()
    while time.monotonic() < deadline_s:
        QTimer.singleShot(TURN_MS, loop.quit)
        loop.exec()
        if errors:
            raise RuntimeError(f"{what}: {errors[0]}")
        if is_done():
            return
    raise TimeoutError(f"{what} was not ready in {PATIENCE_S:g} s")
