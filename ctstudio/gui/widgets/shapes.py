"""Closed lines over a picture: drawing them, and finding which lies under the pointer."""

from collections.abc import Iterable, Sequence

import numpy as np
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen, QPolygonF

from ctstudio.common.arrays import Floats
from ctstudio.gui.widgets.image_pane import ImagePane, Place, outlined_text

GRIP_PIXELS = 5
LEAST_LIGHTNESS = 175  # of 255; a structure's own colour may be too dark to read on black


def draw_shape(
    painter: QPainter, pane: ImagePane, lines: Sequence[Floats], colour: str, name: str, *, is_bold: bool = False
) -> None:
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(QColor(colour), 2.4 if is_bold else 1.4))
    polygons = [_polygon(_on_screen(pane, line)) for line in lines]
    for one in polygons:
        painter.drawPolygon(one)
    box = polygons[0].boundingRect()
    above, side = QRectF(box.center().x() - 200, box.top() - 42, 400, 40), Qt.AlignmentFlag
    ink = QColor(colour).lighter(135)
    ink.setHsl(ink.hslHue(), ink.hslSaturation(), max(ink.lightness(), LEAST_LIGHTNESS))
    outlined_text(painter, above, side.AlignHCenter | side.AlignBottom, name, ink.name())


def shape_at(
    pane: ImagePane, shapes: Iterable[tuple[int, Sequence[Floats]]], place: Place
) -> tuple[int, int | None] | None:
    """The number of the smallest shape under the pointer and, if that is on a rim, which of its lines."""
    pointer, hits = _on_screen(pane, np.array([place])), []
    for number, lines in shapes:
        rims = [_on_screen(pane, line) for line in lines]
        away, size = [_distance(rim, pointer) for rim in rims], np.ptp(rims[0], axis=0)
        is_inside = _polygon(rims[0]).containsPoint(QPointF(*pointer[0]), Qt.FillRule.OddEvenFill)
        is_on_rim = min(away) < (min(GRIP_PIXELS, size.min() / 6) if is_inside else GRIP_PIXELS)
        if is_inside or is_on_rim:
            hits.append((size.prod(), number, int(np.argmin(away)) if is_on_rim else None))
    return min(hits)[1:] if hits else None


def pixels_from_line(pane: ImagePane, ends: Floats, place: Place) -> float:
    """How far a place lies from the straight line between two others, on the screen."""
    return _distance(_on_screen(pane, ends), _on_screen(pane, np.array([place])))


def _on_screen(pane: ImagePane, line: Floats) -> Floats:
    origin, unit = (np.array([point.x(), point.y()]) for point in map(pane.to_screen, ((0, 0), (1, 1))))
    return origin + line[:, ::-1] * (unit - origin)


def _polygon(points: Floats) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x, y in points.tolist()])


def _distance(rim: Floats, pointer: Floats) -> float:
    sides = np.roll(rim, -1, axis=0) - rim
    shares = np.clip(np.sum((pointer - rim) * sides, axis=1) / (np.sum(sides**2, axis=1) + 1e-12), 0, 1)
    return float(np.hypot(*(rim + shares[:, None] * sides - pointer).T).min())
