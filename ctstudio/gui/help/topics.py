"""Which part of the manual F1 opens.

A widget names its own with a `manual_topic` attribute: a page such as ``"qa.md#regions"``, or a heading of
the page on the window. A step's page has the heading of its step.
"""

from collections.abc import Iterator

from PyQt6.QtCore import QObject, Qt, QUrl
from PyQt6.QtGui import QDesktopServices, QKeySequence, QShortcut
from PyQt6.QtWidgets import QApplication, QDialog, QWidget

from ctstudio.app.manual_site import no_browser, site_page
from ctstudio.common.errors import InputError
from ctstudio.gui import dialogs
from ctstudio.gui.page import Page

HELP_KEY = "F1"
FIRST_TOPIC = "tutorial.md"


def topic_in(window: QWidget) -> str:
    """That of the panel with the keyboard, or else of the page that is in view."""
    page = next((one for one in window.findChildren(Page) if one.isVisible()), None)
    for widget in _outwards(window.focusWidget(), page, window):
        if widget.isVisible() and (topic := getattr(widget, "manual_topic", "") or getattr(widget, "step", "")):
            return str(topic)
    return FIRST_TOPIC


def show_manual(window: QWidget) -> None:
    """The manual belongs to `window`, or else a modal dialog would keep it from the mouse."""
    from ctstudio.app.manual import place_of  # with its Markdown parser, it would slow the window's start
    from ctstudio.gui.help.browser import ManualBrowser

    browser = window.findChild(ManualBrowser, options=Qt.FindChildOption.FindDirectChildrenOnly) or ManualBrowser(
        window
    )
    browser.open_at(place_of(topic_in(window)))


def show_site(window: QWidget) -> None:
    try:
        page = site_page()
        if not QDesktopServices.openUrl(QUrl.fromLocalFile(str(page))):
            raise no_browser(page)
    except InputError as error:
        dialogs.tell(window, "The manual", f"{error.cause[0].upper()}{error.cause[1:]}.")


class DialogHelp(QObject):
    """Gives F1 to each dialog that has a topic. The menu's key does not reach a modal one."""

    def __init__(self, parent: QObject) -> None:
        QObject.__init__(self, parent)
        application: object = QApplication.instance()
        assert isinstance(application, QApplication)
        application.focusChanged.connect(self._equip)

    def _equip(self, _left: QWidget | None, entered: QWidget | None) -> None:
        dialog = entered.window() if entered else None
        if (
            isinstance(dialog, QDialog)
            and hasattr(dialog, "manual_topic")
            and not dialog.findChild(QShortcut, HELP_KEY)
        ):
            key = QShortcut(QKeySequence(HELP_KEY), dialog)
            key.setObjectName(HELP_KEY)
            key.activated.connect(lambda: show_manual(dialog))


def _outwards(focus: QWidget | None, page: Page | None, window: QWidget) -> Iterator[QWidget]:
    """A button of the sidebar may hold the keyboard, and says nothing of what the user looks at."""
    if page and not page.isAncestorOf(focus):
        focus = page
    while focus is not None and focus is not window:
        yield focus
        focus = focus.parentWidget()
    yield window
