"""What a keyboard, a screen reader or a small screen would find wrong with the part of the window that is in view."""

import itertools

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractScrollArea,
    QAbstractSlider,
    QAbstractSpinBox,
    QComboBox,
    QHeaderView,
    QLineEdit,
    QScrollArea,
    QScrollBar,
    QWidget,
)

CONTROLS = (QAbstractButton, QAbstractScrollArea, QAbstractSlider, QAbstractSpinBox, QComboBox, QLineEdit)


def controls(root):
    """Those in view, without the parts of others, such as a table's header or a drop-down list's line."""

    def is_own(widget):
        parent = widget.parentWidget()
        while parent is not root and (not isinstance(parent, CONTROLS) or isinstance(parent, QScrollArea)):
            parent = parent.parentWidget()
        return parent is root and not isinstance(widget, QScrollBar | QHeaderView | QScrollArea)

    return [one for one in root.findChildren(QWidget) if isinstance(one, CONTROLS) and one.isVisible() and is_own(one)]


def called(widget):
    text = widget.text().strip() if isinstance(widget, QAbstractButton) else ""
    return widget.accessibleName() or text


def described(widget):
    return (
        f"{type(widget).__name__} '{called(widget) or widget.toolTip()[:50]}' in {type(widget.parentWidget()).__name__}"
    )


def faults(root):
    found, own = [], controls(root)
    for widget in own:
        if not called(widget):
            found.append(f"{described(widget)} has no accessible name")
        if isinstance(widget, QAbstractButton) and not (widget.text().strip() or widget.toolTip()):
            found.append(f"{described(widget)} has neither a label nor a tooltip")
        if isinstance(widget, QAbstractItemView) and widget.tabKeyNavigation():
            found.append(f"{described(widget)} keeps the Tab key to itself")
        is_in_a_group = isinstance(widget, QAbstractButton) and widget.group()  # the arrow keys reach those
        is_a_picture = hasattr(widget, "scene")
        if not (widget.focusPolicy() & Qt.FocusPolicy.TabFocus or is_in_a_group or is_a_picture):
            found.append(f"{described(widget)} cannot be reached by the keyboard")
    return found + _out_of_order(root, own)


def _out_of_order(root, own):
    """Tab may go down, along a line or to the top of the next column, but not both up and to the left."""
    chain, widget = [], root.nextInFocusChain()
    while widget is not root:
        if widget in own and widget.focusPolicy() & Qt.FocusPolicy.TabFocus:
            chain.append((widget, widget.rect().translated(widget.mapTo(root, widget.rect().topLeft()))))
        widget = widget.nextInFocusChain()
    return [
        f"Tab goes back from {described(one)} to {described(following)}"
        for (one, here), (following, there) in itertools.pairwise(chain)
        if (there.bottom() < here.top() and there.left() <= here.left())
        or (there.right() < here.left() and there.top() <= here.top())
    ]
