"""The two regions on which image decomposition finds its effective energies."""

from collections.abc import Callable, Mapping, Sequence

from PyQt6.QtWidgets import QGridLayout, QWidget

from ctstudio.analysis.roi import Roi
from ctstudio.app.editing.class_edits import sphere_text
from ctstudio.gui.widgets.parts import Choice, label
from ctstudio.recon.methods import all_options

LABEL_CHARACTERS = 14
WHEN = "Pick both regions if you do not know the effective energies"
_REGIONS = {
    "water_region": "A region in the first basis material, such as water",
    "calcium_region": "A region in the second basis material, such as a calcium insert",
}


class RegionChoices(QWidget):
    """Two lists from which the regions of image decomposition are picked.

    `chosen` takes a setting's name and its text.
    """

    def __init__(self, chosen: Callable[[str, str], None]) -> None:
        super().__init__()
        self.choices = {
            name: Choice(tooltip=f"{words}. It is taken as a sphere, where it lies when you pick it. {WHEN}")
            for name, words in _REGIONS.items()
        }
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setColumnStretch(1, 1)
        grid.setColumnMinimumWidth(0, LABEL_CHARACTERS * self.fontMetrics().horizontalAdvance("n"))
        for at, (name, choice) in enumerate(self.choices.items()):
            grid.addWidget(label(all_options()[name].label), at, 0)
            grid.addWidget(choice, at, 1)
            choice.activated.connect(lambda place, name=name: chosen(name, self.choices[name].itemData(place)))

    def show_regions(self, rois: Sequence[Roi], typed: Mapping[str, str]) -> None:
        items = [
            ("None", ""),
            *((roi.name, sphere_text(roi)) for roi in rois if roi.shape not in ("ring", "structure")),
        ]
        for name, choice in self.choices.items():
            text = typed.get(name, "")
            is_listed = any(text == data for _, data in items)
            choice.offer(items if is_listed else [*items, (text, text)], text)
