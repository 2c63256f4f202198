"""A button that folds a panel away, to leave its room to the images."""

from PyQt6.QtWidgets import QToolButton, QWidget

from ctstudio.gui.widgets.parts import tool_button


class PanelSwitch:
    """Shows `panel` while its button is down and it has something to show. `side` is left, right or bottom."""

    def __init__(self, panel: QWidget, side: str, contents: str) -> None:
        self._panel = panel
        self.button: QToolButton = tool_button(f"dock-{side}", f"Show or hide {contents}", self._follow)
        self.button.setCheckable(True)
        self.button.setChecked(True)

    def offer(self, *, has_contents: bool) -> None:
        self.button.setEnabled(has_contents)
        self._follow()

    def _follow(self) -> None:
        self._panel.setVisible(self.button.isEnabled() and self.button.isChecked())
