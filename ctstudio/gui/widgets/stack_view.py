"""One picture of a stack, with its colour bar, a slider and the value under the pointer."""

from collections.abc import Callable

import pyqtgraph as pg
from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QSlider, QWidget

from ctstudio.analysis.pictures import Picture, slice_picture
from ctstudio.analysis.sampling import PLANE_AXES
from ctstudio.analysis.windows import Levels
from ctstudio.app.editing.grey_windows import about_zero
from ctstudio.app.presenters.levels import shown_levels
from ctstudio.core.volume import Volume
from ctstudio.gui.widgets.colour_bar import ColourBar
from ctstudio.gui.widgets.image_pane import DIFFERENCES, GREYS, ImagePane
from ctstudio.gui.widgets.parts import ElidedLabel, column, holder, row

HINT = "Wheel: step · Ctrl+wheel: zoom · Drag: window"


class StackView(QWidget):
    """A picture with a colour bar, and a slider that steps through a stack."""

    moved = pyqtSignal()  # to another picture

    def __init__(self, empty: str = "", colours: pg.ColorMap = GREYS) -> None:
        super().__init__()
        self._colours = colours
        self.name_place: Callable[[int, int], str] = lambda row, column: f"at pixel {column} across, {row} along"
        self.pane, self.bar, self.readout = ImagePane(empty), ColourBar(), ElidedLabel("faint")
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.screen_area = holder(row(self.pane, self.bar, gap=0))
        self.setLayout(column(self.screen_area, self.slider, self.readout, grow=self.screen_area, gap=3))
        self._picture_at: Callable[[int], tuple[Picture, str]] | None = None
        self._title, self._levels = "", (0.0, 1.0)
        self._dragged_levels: Levels | None = None
        self._volume: Volume | None = None
        self.slider.valueChanged.connect(self._draw)
        self.slider.valueChanged.connect(self.moved)
        self.pane.stepped.connect(lambda steps: self.slider.setValue(self.slider.value() + steps))
        self.pane.levels_dragged.connect(self._set_levels)
        self.pane.double_clicked.connect(self._reset)
        self.pane.hovered.connect(self._read_out)
        self.slider.hide()
        self.show_nothing()

    def show_nothing(self) -> None:
        self._picture_at = self._volume = None
        self.pane.show_picture(None, self._levels)
        self.bar.show_scale("", self._levels)
        self.slider.setEnabled(False)
        self.readout.clear()

    def show_stack(
        self, picture_at: Callable[[int], tuple[Picture, str]], count: int, title: str, levels: Levels
    ) -> None:
        """`picture_at` gives a picture and its caption. Dragged levels hold while the `title` does."""
        if title != self._title:
            self._dragged_levels = None
        self._picture_at, self._title, self._levels, self._volume = picture_at, title, levels, None
        if count != self.slider.maximum() + 1:
            self.slider.blockSignals(True)
            self.slider.setMaximum(count - 1)
            self.slider.setValue(count // 2)
            self.slider.blockSignals(False)
        self.slider.setVisible(count > 1)
        self.slider.setEnabled(True)
        self._draw()

    def show_volume(self, volume: Volume | None, window: str = "Automatic", plane: str = "Axial") -> None:
        if volume is None:
            self.show_nothing()
        elif volume is not self._volume:
            places_mm = volume.grid.centres_mm(normal := PLANE_AXES[plane][0])
            self.show_stack(
                lambda at: (slice_picture(volume, plane, at), f"{'zyx'[normal]} {places_mm[at]:z.1f} mm"),
                len(places_mm),
                volume.label,
                shown_levels(volume, window),
            )
            self._volume = volume

    def _set_levels(self, levels: Levels | None) -> None:
        if levels and self._colours is DIFFERENCES:  # which keep zero in the middle
            levels = about_zero(levels)
        self._dragged_levels = levels
        self._draw()

    def _reset(self) -> None:
        self._set_levels(None)
        self.pane.box.enableAutoRange()

    def _draw(self) -> None:
        if self._picture_at:
            levels = self._dragged_levels or self._levels
            picture, self.pane.caption = self._picture_at(self.slider.value())
            self.pane.show_picture(picture, levels, self._colours)
            self.bar.show_scale(self._title, levels, self._colours)
            self._read_out()

    def _read_out(self) -> None:
        picture, pointer = self.pane.picture, self.pane.pointer
        if picture and pointer and (pixel := picture.pixel_at(*pointer)):
            self.readout.setText(f"{picture.values[pixel]:.5g}  {self._title}  {self.name_place(*pixel)}")
        else:
            self.readout.setText(HINT if picture else "")
