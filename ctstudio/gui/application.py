"""Starting Qt, with one look on every platform."""

import sys
from pathlib import Path

from PyQt6.QtGui import QColor, QPalette
from PyQt6.QtWidgets import QApplication

from ctstudio.gui import colours
from ctstudio.gui.window import MainWindow


def run_window(file: Path | None, demo: str | None) -> int:
    application = QApplication(sys.argv[:1])
    application.setApplicationName("CT Studio")
    apply_theme(application)
    window = MainWindow()
    # PyQt would otherwise abort on an error in a slot, and the result would be lost.
    sys.excepthook = lambda _kind, error, _trace: window.show_error(error)
    window.show()
    if file:
        window.open_scan(file)
    elif demo:
        window.open_demo(demo)
    return application.exec()


def apply_theme(application: QApplication) -> None:
    application.setStyle("Fusion")
    palette, role = QPalette(QColor(colours.BUTTON), QColor(colours.PANEL)), QPalette.ColorRole
    for roles, colour in (
        ((role.WindowText, role.Text, role.ButtonText, role.HighlightedText), colours.TEXT),
        ((role.Base,), colours.FIELD),
        ((role.Highlight,), colours.ACCENT),
        ((role.PlaceholderText,), colours.FAINT),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, QColor(colours.DISABLED))
    application.setPalette(palette)
    application.setStyleSheet(
        f"""
        QPushButton {{ padding: 5px 9px; }}
        QPushButton#primary:enabled {{ background: {colours.ACCENT}; font-weight: bold; }}
        QLabel#heading {{ font-weight: bold; color: {colours.CURVE}; padding-top: 6px; }}
        """
    )
