"""A projection beside its scatter and their ratio, with a line on the row of the profiles."""

from collections.abc import Mapping
from functools import partial

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtGui import QColor, QPainter, QPen
from PyQt6.QtWidgets import QWidget

from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.windows import Levels
from ctstudio.app.presenters.scatter_view import PROJECTION, RATIO, SCATTER
from ctstudio.gui.widgets.colour_bar import ColourBar
from ctstudio.gui.widgets.image_pane import LETTER_COLOUR, ImagePane, Place
from ctstudio.gui.widgets.parts import holder, row

CAPTIONS = {PROJECTION: "Projection", SCATTER: "Scatter", RATIO: "Scatter-to-primary ratio"}
HINT = "Click: choose the profiles' line · Wheel: step · Ctrl+wheel: zoom · Drag: window"


class ScatterPictures(QWidget):
    """Three pictures of the same rays, which share a zoom. Each has its own grey scale."""

    stepped = pyqtSignal(int)
    row_chosen = pyqtSignal(int)
    pointed = pyqtSignal(str)  # what is under the pointer, in words

    def __init__(self) -> None:
        super().__init__()
        self.panes = {title: ImagePane() for title in CAPTIONS}
        self._bars = {title: ColourBar() for title in CAPTIONS}
        self._pictures: Mapping[str, Picture] = {}
        self._levels: Mapping[str, Levels] = {}
        self._dragged_levels: dict[str, Levels] = {}
        self._row = 0
        layout = row(gap=4)
        for title, pane in self.panes.items():
            pane.caption, pane.decorate = CAPTIONS[title], partial(self._mark_row, pane)
            pane.stepped.connect(self.stepped)
            pane.clicked.connect(self._choose_row)
            pane.hovered.connect(self._read_out)
            pane.levels_dragged.connect(partial(self._drag_levels, title))
            pane.double_clicked.connect(self._reset)
            pane.box.sigRangeChangedManually.connect(partial(self._share_zoom, pane))
            layout.addWidget(holder(row(pane, self._bars[title], gap=0)), 1)
        self.setLayout(layout)

    def show_pictures(self, pictures: Mapping[str, Picture], levels: Mapping[str, Levels]) -> None:
        """Dragged levels hold while the `levels` do."""
        if levels != self._levels:
            self._dragged_levels = {}
        self._pictures, self._levels = pictures, levels
        self._draw()
        self._read_out(next((pane.pointer for pane in self.panes.values() if pane.pointer), None))

    def show_instead(self, text: str) -> None:
        """What a pane says while it has no picture."""
        for pane in self.panes.values():
            pane.empty_text = text
            pane.redraw()

    def show_row(self, index: int) -> None:
        self._row = index
        for pane in self.panes.values():
            pane.redraw()

    def _draw(self) -> None:
        for title, pane in self.panes.items():
            levels = self._dragged_levels.get(title) or self._levels.get(title, (0.0, 1.0))
            pane.show_picture(self._pictures.get(title), levels)
            self._bars[title].show_scale(title if title in self._pictures else "", levels)

    def _drag_levels(self, title: str, levels: Levels) -> None:
        self._dragged_levels[title] = levels
        self._draw()

    def _share_zoom(self, source: ImagePane, _axes: object) -> None:
        for pane in self.panes.values():
            if pane is not source:
                pane.box.setRange(source.box.viewRect(), padding=0)

    def _reset(self) -> None:
        self._dragged_levels = {}
        self._draw()
        for pane in self.panes.values():
            pane.box.enableAutoRange()

    def _pixel_at(self, place: Place | None) -> tuple[int, int] | None:
        return self._pictures[PROJECTION].pixel_at(*place) if place and self._pictures else None

    def _choose_row(self, place: Place) -> None:
        if pixel := self._pixel_at(place):
            self.row_chosen.emit(pixel[0])

    def _read_out(self, place: Place | None) -> None:
        if pixel := self._pixel_at(place):
            values = (f"{title}: {picture.values[pixel]:.4g}" for title, picture in self._pictures.items())
            self.pointed.emit(" · ".join([f"Pixel {pixel[1]} across, {pixel[0]} along", *values]))
        else:
            self.pointed.emit(HINT if self._pictures else "")

    def _mark_row(self, pane: ImagePane, painter: QPainter) -> None:
        if picture := pane.picture:
            height = (self._row + 0.5) * picture.pitches[0]
            painter.setPen(QPen(QColor(LETTER_COLOUR), 1, Qt.PenStyle.DashLine))
            painter.drawLine(pane.to_screen((height, 0)), pane.to_screen((height, picture.values.shape[1])))
