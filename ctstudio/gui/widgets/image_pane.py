"""One picture on black, with the mouse as in 3D Slicer."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QKeyEvent, QMouseEvent, QPainter, QPen, QWheelEvent
from PyQt6.QtWidgets import QApplication, QGraphicsRectItem, QGraphicsView

from ctstudio.analysis.pictures import Picture
from ctstudio.analysis.windows import Levels
from ctstudio.common.arrays import Floats
from ctstudio.gui import theme

Place = tuple[float, float]  # vertical and horizontal, in the picture's units
Drag = Callable[[Place, bool], None]  # takes where the pointer is, and whether the button has been let go
GREYS = pg.ColorMap([0, 1], ["black", "white"])
DIFFERENCES = pg.ColorMap([0, 0.25, 0.5, 0.75, 1], ["#9fd0ff", "#2467c0", "#111111", "#c03a24", "#ffd09f"])
LETTER_COLOUR, CAPTION_COLOUR = "#f0bd4a", "#d5d9de"
DRAG_PIXELS_A_WINDOW = 300
WHEEL_NOTCH = 120
_TABLES = {id(colours): colours.getLookupTable(nPts=256, alpha=False) for colours in (GREYS, DIFFERENCES)}
_SIDES = Qt.AlignmentFlag
_LETTER_PLACES = (
    _SIDES.AlignLeft | _SIDES.AlignVCenter,
    _SIDES.AlignRight | _SIDES.AlignVCenter,
    _SIDES.AlignTop | _SIDES.AlignHCenter,
    _SIDES.AlignBottom | _SIDES.AlignHCenter,
)
_STEP_KEYS = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1, Qt.Key.Key_PageUp: 10, Qt.Key.Key_PageDown: -10}


class ImagePane(pg.GraphicsView):
    """A picture that can be zoomed and panned.

    A left drag sets window and level, unless `grab_at` gives another use for it. `decorate` draws on top.
    """

    stepped = pyqtSignal(int)
    clicked = pyqtSignal(object)
    double_clicked = pyqtSignal()
    hovered = pyqtSignal(object)  # a place, or None on leaving
    levels_dragged = pyqtSignal(object)
    levels_dropped = pyqtSignal()

    def __init__(self, empty: str = "") -> None:
        super().__init__(background="black")
        self.picture: Picture | None = None
        self.levels: Levels = (0.0, 1.0)
        self.caption, self.footnote, self.empty_text = "", "", empty
        self.pointer: Place | None = None
        self.grab_at: Callable[[Place], Drag | None] = lambda _: None
        self.decorate: Callable[[QPainter], None] = lambda _: None
        self.box, self._image = pg.ViewBox(enableMenu=False, defaultPadding=0.03), pg.ImageItem(axisOrder="row-major")
        self._reach = QGraphicsRectItem()
        self._reach.hide()
        self._reach.setPen(QPen(Qt.PenStyle.NoPen))
        self._overlay = pg.ImageItem(axisOrder="row-major")
        self.box.addItem(self._image)
        self.box.addItem(self._overlay, ignoreBounds=True)
        self.box.addItem(self._reach)
        self.setCentralItem(self.box)
        self.setViewportUpdateMode(QGraphicsView.ViewportUpdateMode.FullViewportUpdate)
        self.setMinimumSize(90, 70)
        self._pressed_at: QPointF | None = None
        self._drag: Drag | None = None
        self._pressed_levels, self._has_moved, self._wheel = self.levels, False, 0

    def show_picture(self, picture: Picture | None, levels: Levels, colours: pg.ColorMap = GREYS) -> None:
        """The zoom is kept while the pictures cover the same area."""
        old, self.picture, self.levels = self.picture, picture, levels
        self._image.setVisible(picture is not None)
        if picture:
            self._image.setImage(picture.values, levels=levels, lut=_TABLES[id(colours)])
            if old is None or _frame(old) != _frame(picture):
                self._image.setRect(_frame(picture)[0])
                self.box.invertY(picture.grows_downwards)
                self.box.setAspectLocked(picture.is_to_scale)
                self.box.enableAutoRange()
        self.redraw()

    def show_overlay(self, pixels: Floats | None) -> None:
        """Lay colours over the picture, as red, green, blue and opacity for each of its pixels."""
        self._overlay.setVisible(pixels is not None)
        if pixels is not None and self.picture:
            self._overlay.setImage(pixels, autoLevels=False)
            self._overlay.setRect(_frame(self.picture)[0])

    def keep_in_view(self, area: QRectF) -> None:
        """Zoom out as far as to show `area` too, so that panes with different pictures share a scale."""
        if area != self._reach.rect():
            self._reach.setRect(area)
            self._reach.show()
            self.box.itemBoundsChanged(self._reach)
            self.box.enableAutoRange()

    def redraw(self) -> None:
        self.viewport().update()

    def to_screen(self, place: Place) -> QPointF:
        return self.box.mapViewToScene(QPointF(place[1], place[0]))

    def to_place(self, position: QPointF) -> Place:
        point = self.box.mapSceneToView(position)
        return point.y(), point.x()

    def wheelEvent(self, event: QWheelEvent) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event)
            return
        self._wheel += event.angleDelta().y()  # a touchpad sends parts of a notch
        if steps := int(self._wheel / WHEEL_NOTCH):
            self._wheel -= steps * WHEEL_NOTCH
            self.stepped.emit(steps)
        event.accept()

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if steps := next((steps for key, steps in _STEP_KEYS.items() if event.key() == key), 0):
            self.stepped.emit(steps)
        else:
            event.ignore()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            super().mousePressEvent(event)
        elif self.picture:
            self._pressed_at, self._pressed_levels, self._has_moved = event.position(), self.levels, False
            self._drag = self.grab_at(self.to_place(event.position()))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        self.pointer = self.to_place(event.position())
        if self._pressed_at is None:
            super().mouseMoveEvent(event)
        else:
            moved = event.position() - self._pressed_at
            self._has_moved |= moved.manhattanLength() >= QApplication.startDragDistance() / 2
            if self._has_moved and self._drag:
                self._drag(self.pointer, False)
            elif self._has_moved:
                self.levels_dragged.emit(_dragged(self._pressed_levels, moved))
        self.hovered.emit(self.pointer)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if event.button() != Qt.MouseButton.LeftButton:
            super().mouseReleaseEvent(event)
        elif self._pressed_at is not None:
            drag, self._drag, self._pressed_at = self._drag, None, None
            if not self._has_moved:
                self.clicked.emit(self.to_place(event.position()))
            elif drag:
                drag(self.to_place(event.position()), True)
            else:
                self.levels_dropped.emit()

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self.double_clicked.emit()

    def leaveEvent(self, event: QEvent) -> None:
        super().leaveEvent(event)
        self.pointer = None
        self.hovered.emit(None)

    def drawForeground(self, painter: QPainter, _exposed: QRectF) -> None:
        area = QRectF(self.viewport().rect()).adjusted(5, 3, -5, -3)
        if self.picture is None:
            painter.setPen(QColor(theme.THEMES["dark"].faint))
            painter.drawText(area, _SIDES.AlignCenter | Qt.TextFlag.TextWordWrap, self.empty_text)
            return
        painter.save()
        self.decorate(painter)
        painter.restore()
        for letter, side in zip(self.picture.letters, _LETTER_PLACES, strict=False):
            outlined_text(painter, area, side, letter, LETTER_COLOUR)
        metrics = painter.fontMetrics()
        for text, side in ((self.caption, _SIDES.AlignTop), (self.footnote, _SIDES.AlignBottom)):
            inset = metrics.height() * bool(
                self.picture.letters and metrics.horizontalAdvance(text) > area.width() / 2 - 10
            )
            shown = metrics.elidedText(text, Qt.TextElideMode.ElideMiddle, int(area.width()))
            outlined_text(painter, area.adjusted(0, inset, 0, -inset), side | _SIDES.AlignLeft, shown, CAPTION_COLOUR)


def outlined_text(painter: QPainter, area: QRectF, side: Qt.AlignmentFlag, text: str, colour: str) -> None:
    """Text on a dark patch, so that it reads over white too."""
    if text:
        painter.fillRect(painter.boundingRect(area, side, text).adjusted(-2, 0, 2, 0), QColor(0, 0, 0, 150))
        painter.setPen(QColor(colour))
        painter.drawText(area, side, text)


def _frame(picture: Picture) -> tuple[QRectF, tuple[int, ...], bool]:
    (top, left), (height, width) = picture.corner, np.multiply(picture.values.shape, picture.pitches)
    return QRectF(left, top, width, height), picture.values.shape, picture.grows_downwards


def _dragged(levels: Levels, moved: QPointF) -> Levels:
    low, high = levels
    level = (low + high) / 2 + (high - low) * moved.y() / DRAG_PIXELS_A_WINDOW
    half = max((high - low) / 2 * float(np.exp(moved.x() / DRAG_PIXELS_A_WINDOW)), 1e-5 * abs(level), 1e-9)
    return level - half, level + half
