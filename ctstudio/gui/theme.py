"""The light and the dark look. A widget with a `retheme` method is told when they change."""

from dataclasses import dataclass

import qtawesome
from PyQt6.QtCore import QObject
from PyQt6.QtGui import QAction, QColor, QIcon, QPalette
from PyQt6.QtWidgets import QAbstractButton, QApplication

from ctstudio.common import palette


@dataclass(frozen=True, kw_only=True)
class Colours:
    """The colours of one theme."""

    window: str
    card: str
    field: str
    button: str
    border: str
    text: str
    faint: str
    accent: str
    link: str
    chosen: str
    good: str
    warning: str
    error: str


THEMES = {
    "dark": Colours(
        window="#1b1e23",
        card="#262a31",
        field="#191b20",
        button="#353a43",
        border="#414753",
        text="#e6e8eb",
        faint="#a5acb6",
        accent="#2f72d4",
        link="#7db1ff",
        chosen="#223b61",
        good="#5cc98a",
        warning="#f0bd4a",
        error="#ff8178",
    ),
    "light": Colours(
        window="#e9ecf0",
        card="#fbfcfd",
        field="#ffffff",
        button="#eef0f4",
        border="#c5cbd4",
        text="#1c2128",
        faint="#59626e",
        accent="#1f66d1",
        link="#1858b8",
        chosen="#d3e3fa",
        good="#14703b",
        warning="#835600",
        error="#ba2019",
    ),
}
SERIES, series_colour = palette.SERIES, palette.series_colour
_current = [THEMES["dark"]]


def colours() -> Colours:
    return _current[0]


def tint(colour: str, opacity: float) -> QColor:
    faded = QColor(colour)
    faded.setAlphaF(opacity)
    return faded


def icon(glyph: str, tone: str = "text") -> QIcon:
    """A Material Design icon, in one of the theme's colours or in white."""
    colour = getattr(colours(), tone, tone)
    return qtawesome.icon(f"mdi6.{glyph}", color=colour, color_disabled=tint(colours().faint, 0.5))


def set_icon(target: QAbstractButton | QAction, glyph: str, tone: str = "text") -> None:
    target.setProperty("glyph", f"{glyph} {tone}")
    target.setIcon(icon(glyph, tone))


def apply_theme(name: str) -> None:
    application: object = QApplication.instance()
    assert isinstance(application, QApplication)
    _current[0] = THEMES.get(name, THEMES["dark"])
    if not application.styleSheet():
        application.setStyle("Fusion")
    application.setPalette(_palette(colours()))
    application.setStyleSheet(_style_sheet(colours()))
    for window in application.topLevelWidgets():
        for part in window.findChildren(QObject):
            if isinstance(part, QAbstractButton | QAction) and part.property("glyph"):
                set_icon(part, *part.property("glyph").split())
            if retheme := getattr(type(part), "retheme", None):
                retheme(part)


def _palette(c: Colours) -> QPalette:
    palette, role = QPalette(QColor(c.button), QColor(c.window)), QPalette.ColorRole
    texts = role.WindowText, role.Text, role.ButtonText, role.ToolTipText
    for roles, colour in (
        (texts, c.text),
        ((role.Base,), c.field),
        ((role.AlternateBase, role.ToolTipBase), c.card),
        ((role.Highlight, role.Accent), c.accent),
        ((role.Link, role.LinkVisited), c.link),
        ((role.HighlightedText,), "white"),
        ((role.PlaceholderText,), c.faint),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in texts:
        palette.setColor(QPalette.ColorGroup.Disabled, each, tint(c.faint, 0.7))
    return palette


def _style_sheet(c: Colours) -> str:
    def faded(colour: str, opacity: float) -> str:
        return tint(colour, opacity).name(QColor.NameFormat.HexArgb)

    tones = "".join(
        f"""QLabel[tone="{tone}"] {{ color: {colour}; }}
        QFrame[message="{tone}"] {{ background: {faded(colour, 0.14)}; border-radius: 5px; }}"""
        for tone, colour in (("faint", c.faint), ("good", c.good), ("warning", c.warning), ("error", c.error))
    )
    return f"""{tones}
        QFrame#card {{ background: {c.card}; border-radius: 7px; }}
        QFrame#sidebar {{ background: {c.card}; }}
        QFrame#drop {{ border: 2px dashed {c.border}; border-radius: 9px; }}
        QLabel#heading, QLabel[edited="true"] {{ font-weight: bold; }}
        QLineEdit, QSpinBox {{ padding: 2px 3px; background: {c.field}; border: 1px solid {c.border};
            border-radius: 4px; }}
        QComboBox {{ padding: 2px 4px; background: {c.button}; border: 1px solid {c.border}; border-radius: 4px; }}
        QComboBox:editable {{ background: {c.field}; }}
        Choice::drop-down {{ border: none; width: 16px; }}
        QComboBox QAbstractItemView {{ background: {c.card}; }}
        QLineEdit:focus, QComboBox:focus {{ border-color: {c.accent}; }}
        QLineEdit[bad="true"], QComboBox[bad="true"] {{ border-color: {c.error}; }}
        QLineEdit:disabled, QSpinBox:disabled, QComboBox:disabled {{ background: transparent; }}
        QComboBox QLineEdit, QAbstractSpinBox QLineEdit {{ border: none; padding: 0; background: transparent; }}
        QPushButton {{ padding: 4px 9px; background: {c.button}; border: 1px solid {c.border}; border-radius: 4px; }}
        QPushButton::menu-indicator {{ subcontrol-position: right center; right: 3px; }}
        QPushButton[hasMenu="true"] {{ padding-right: 18px; }}
        QToolButton {{ padding: 3px; border: 1px solid transparent; border-radius: 4px; }}
        QFileDialog #backButton, QFileDialog #forwardButton, QFileDialog #toParentButton
            {{ background: {faded(c.faint, 0.6)}; }}
        QToolButton::menu-indicator {{ image: none; }}
        QPushButton:hover, QPushButton:focus, QToolButton:hover, QToolButton:focus {{ border-color: {c.accent}; }}
        QPushButton:pressed, QPushButton:checked, QToolButton:checked {{ background: {faded(c.accent, 0.28)}; }}
        QPushButton:disabled {{ background: transparent; border-color: {faded(c.border, 0.6)}; }}
        QPushButton#primary {{ padding: 8px; font-weight: bold; }}
        QPushButton#primary:enabled, QPushButton[isMain="true"]:enabled
            {{ background: {c.accent}; color: white; border-color: {c.accent}; }}
        QPushButton#step, QPushButton#tile {{ background: transparent; border-color: transparent; border-radius: 6px; }}
        QPushButton#tile {{ background: {c.card}; }}
        QPushButton#step:hover, QPushButton#step:focus {{ background: {faded(c.accent, 0.12)}; }}
        QPushButton#step:checked {{ background: {faded(c.accent, 0.25)}; }}
        QPushButton#tile:hover, QPushButton#tile:focus {{ border-color: {c.accent}; }}
        QTableView, QListView {{ border: 1px solid {faded(c.border, 0.6)}; background: {c.field};
            gridline-color: {faded(c.border, 0.4)}; selection-background-color: {c.chosen};
            selection-color: {c.text}; }}
        QTableView::indicator:unchecked, QCheckBox::indicator:unchecked {{ border: 1px solid {c.faint};
            border-radius: 2px; }}
        QHeaderView::section {{ background: {c.card}; color: {c.faint}; padding: 3px 5px; border: none;
            border-bottom: 1px solid {c.border}; }}
        QTextBrowser, QScrollArea, QScrollArea > QWidget > QWidget#column {{ border: none; background: transparent; }}
        QProgressBar {{ background: {faded(c.border, 0.6)}; border: none; border-radius: 3px; max-height: 6px; }}
        QProgressBar::chunk {{ background: {c.accent}; border-radius: 3px; }}
        QTableCornerButton::section, QHeaderView {{ background: {c.card}; border: none; }}
        QHeaderView::section:vertical {{ border: none; padding: 0 4px; }}
        QScrollBar {{ background: transparent; }}
        QScrollBar:vertical {{ width: 10px; }}
        QScrollBar:horizontal {{ height: 10px; }}
        QScrollBar::handle {{ background: {faded(c.faint, 0.5)}; border-radius: 3px; margin: 2px; }}
        QScrollBar::handle:vertical {{ min-height: 24px; }}
        QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
        QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
        QSplitter::handle {{ background: transparent; }}
        QToolTip {{ color: {c.text}; background: {c.card}; border: 1px solid {c.border}; padding: 4px; }}
        QStatusBar {{ color: {c.faint}; }}
        QStatusBar::item {{ border: none; }}
    """
