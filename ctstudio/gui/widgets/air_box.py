"""The air region, drawn on a projection or a sinogram, where it can be dragged."""

from collections.abc import Callable
from functools import partial

import numpy as np
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen

from ctstudio.core.stored_readings import AirRegion
from ctstudio.gui import theme
from ctstudio.gui.widgets.image_pane import Drag, ImagePane, Place, outlined_text
from ctstudio.gui.widgets.shapes import GRIP_PIXELS

COLOUR, NAME = "#5cc9f0", "Air"


class AirBox:
    """A box on a pane. Its inside moves it, and an edge resizes it. `dropped` gets its text when it is let go.

    The pane's places are columns across. Along the rows, they are `row_pitch` to a row.
    """

    def __init__(self, pane: ImagePane, dropped: Callable[[str], None]) -> None:
        self._pane, self._dropped = pane, dropped
        self.region: AirRegion | None = None
        self._size, self._row_pitch = (1, 1), 0.0
        self._dragged: AirRegion | None = None
        pane.grab_at = self._grab

    def show_region(self, region: AirRegion | None, rows: int, columns: int, row_pitch: float) -> None:
        """With a `row_pitch` of zero, the picture has views in place of rows, and only columns can be dragged."""
        self.region, self._size, self._row_pitch = region, (rows, columns), row_pitch
        self._pane.redraw()

    def draw(self, painter: QPainter) -> None:
        if region := self._dragged or self.region:
            box = self.on_screen(region)
            painter.fillRect(box, theme.tint(COLOUR, 0.25))
            painter.setPen(QPen(QColor(COLOUR), 1.5))
            painter.drawRect(box)
            outlined_text(painter, box.adjusted(-30, 2, 30, 20), Qt.AlignmentFlag.AlignHCenter, NAME, COLOUR)

    def on_screen(self, region: AirRegion) -> QRectF:
        pane = self._pane
        assert pane.picture
        low, high = self._row_pitch * region.first_row, self._row_pitch * (region.last_row + 1)
        if not self._row_pitch:
            high = len(pane.picture.values) * pane.picture.pitches[0]
        corners = pane.to_screen((low, region.first_column)), pane.to_screen((high, region.last_column + 1))
        return QRectF(*corners).normalized()

    def _grab(self, place: Place) -> Drag | None:
        if not (region := self.region):
            return None
        box, pointer = self.on_screen(region), self._pane.to_screen(place)
        if not box.adjusted(-GRIP_PIXELS, -GRIP_PIXELS, GRIP_PIXELS, GRIP_PIXELS).contains(pointer):
            return None
        across, along = min(GRIP_PIXELS, box.width() / 4), min(GRIP_PIXELS, box.height() / 4)
        edges = [
            pointer.x() < box.left() + across,
            pointer.x() > box.right() - across,
            bool(self._row_pitch) and pointer.y() > box.bottom() - along,  # rows rise up the screen
            bool(self._row_pitch) and pointer.y() < box.top() + along,
        ]
        return partial(self._drag, region, edges, place)

    def _drag(self, region: AirRegion, edges: list[bool], start: Place, place: Place, is_over: bool) -> None:
        rows, columns = self._size
        down = round((place[0] - start[0]) / self._row_pitch) if self._row_pitch else 0
        moves, ends = np.array([round(place[1] - start[1]), down]), np.reshape(region, (2, 2))
        last = np.array([columns - 1, rows - 1])
        if any(edges):
            ends = np.sort(np.clip(ends + moves[:, None] * np.reshape(edges, (2, 2)), 0, last[:, None]))
        else:
            ends = ends + np.clip(moves, -ends[:, 0], last - ends[:, 1])[:, None]
        moved = AirRegion(*ends.ravel().tolist())
        self._dragged = None if is_over else moved
        self._pane.redraw()
        if is_over and moved != region:
            self._dropped(moved.text(rows))
