"""The buttons that go from a warning to its remedy."""

from functools import partial
from typing import Protocol, runtime_checkable

from PyQt6.QtWidgets import QPushButton, QWidget

from ctstudio.app.presenters.remedies import Advice, Remedy
from ctstudio.gui.widgets.parts import button


@runtime_checkable
class RemedyHost(Protocol):
    """A window or a dialog that holds the fields which remedy warnings."""

    def offers(self, remedy: Remedy) -> bool: ...
    def go_to_remedy(self, remedy: Remedy, scan: int | None = None) -> None: ...


def remedy_buttons(within: QWidget, advice: Advice) -> list[QPushButton]:
    """A button for each remedy that can be reached from the window that `within` is in."""
    host: object = within.window()
    if not isinstance(host, RemedyHost):
        return []
    buttons = [
        button(remedy.label, "", remedy.tooltip, partial(host.go_to_remedy, remedy, advice.scan))
        for remedy in advice.remedies
        if host.offers(remedy)
    ]
    for one in buttons:
        one.setAutoDefault(False)  # in a dialog, Return ends a field
    return buttons
