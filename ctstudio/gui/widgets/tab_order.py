"""The order in which the Tab key visits controls. Qt's own is the order of their making."""

from collections.abc import Iterator
from itertools import pairwise

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QGridLayout, QLayout, QScrollArea, QSplitter, QWidget


def order_tabs_around(widget: QWidget) -> None:
    """Make Tab follow the layout of the page that holds `widget`. Call it after adding controls to a page in use."""
    while not hasattr(widget, "step") and (parent := widget.parentWidget()) is not None:
        widget = parent
    for earlier, later in pairwise(_controls(widget)):
        QWidget.setTabOrder(earlier, later)


def _controls(part: QWidget | QLayout | None) -> Iterator[QWidget]:
    if isinstance(part, QLayout):
        places = list(range(part.count()))
        if isinstance(part, QGridLayout):
            places.sort(key=lambda at: tuple(number or 0 for number in part.getItemPosition(at)))
        for item in filter(None, map(part.itemAt, places)):
            yield from _controls(item.layout() if item.widget() is None else item.widget())
    elif isinstance(part, QSplitter):
        for at in range(part.count()):
            yield from _controls(part.widget(at))
    elif isinstance(part, QScrollArea):
        yield from _controls(part.widget())
    elif part is not None and part.focusPolicy() & Qt.FocusPolicy.TabFocus:
        yield part
    elif part is not None:
        yield from _controls(part.layout())
