"""Which of two scans the steps that concern one scan are showing."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QWidget

from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, Segments, label, row

LONGEST_NAME = 44
_PLACES = ("First", "Second")
_OF_ONE_SCAN = ("Scan", "Spectrum", "Calibrate")


class ScanSwitch(QWidget):
    """`give` runs a command once whatever is being typed has been taken."""

    def __init__(self, studio: Studio, give: Callable[[Callable[[], object]], None]) -> None:
        super().__init__()
        self._studio, self.scans = studio, Segments(_PLACES, lambda place: give(partial(self._choose, place)))
        self.setLayout(row(label("Scan in hand"), self.scans, STRETCH))
        self.hide()

    def refresh(self, step: str) -> None:
        recipe = self._studio.session.document.recipe
        if not (recipe and recipe.partner and (step in _OF_ONE_SCAN or (step == "Reconstruct" and not recipe.is_dual))):
            self.hide()
            return
        for place, source in zip(_PLACES, recipe.sources[:: -1 if recipe.is_swapped else 1], strict=True):
            name = source.name if len(source.name) <= LONGEST_NAME else f"…{source.name[-LONGEST_NAME:]}"
            self.scans.buttons[place].setText(f"{place}: {name}".replace("&", "&&"))
        self.scans.choose(_PLACES[recipe.is_swapped])
        self.show()

    def _choose(self, place: str) -> None:
        recipe = self._studio.session.recipe
        if place != _PLACES[recipe.is_swapped]:
            self._studio.forget_review()
            self._studio.edit_recipe("Show the other scan", recipe.swapped())
