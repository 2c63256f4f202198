"""Which of several scans the steps that concern one scan are showing."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QWidget

from ctstudio.common.limits import MOST_SCANS
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, Segments, label, row, tip

CHARACTERS_OF_ALL_NAMES = 88
_NUMBERS = [str(at + 1) for at in range(MOST_SCANS)]
_OF_ONE_SCAN = ("Scan", "Spectrum", "Calibrate")


class ScanSwitch(QWidget):
    """A button for each scan, which makes it the active one.

    `give` runs a command once whatever is being typed has been taken.
    """

    def __init__(self, studio: Studio, give: Callable[[Callable[[], object]], None]) -> None:
        super().__init__()
        self._studio = studio
        self.scans = Segments(_NUMBERS, lambda number: give(partial(studio.activate_scan, _NUMBERS.index(number))))
        self.setLayout(row(label("Active scan"), self.scans, STRETCH))
        self.hide()

    def refresh(self, step: str) -> None:
        recipe = self._studio.session.document.recipe
        is_of_one_scan = recipe and (step in _OF_ONE_SCAN or (step == "Reconstruct" and not recipe.is_dual))
        if not (recipe and recipe.has_several_scans and is_of_one_scan):
            self.hide()
            return
        longest = CHARACTERS_OF_ALL_NAMES // len(recipe.channels)
        for at, button in enumerate(self.scans.buttons.values()):
            button.setVisible(at < len(recipe.channels))
        for button, (at, source) in zip(self.scans.buttons.values(), enumerate(recipe.sources), strict=False):
            name = source.name if len(source.name) <= longest else f"…{source.name[-longest:]}"
            button.setText(f"{at + 1}: {name}".replace("&", "&&"))
            button.setToolTip(tip(source.path or source.name))
        self.scans.choose(_NUMBERS[recipe.active])
        self.show()
