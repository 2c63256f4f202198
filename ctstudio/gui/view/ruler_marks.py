"""Rulers on one slice: drawing them, placing their points, and dragging them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen, QPolygonF

from ctstudio.analysis.roi import unused_name
from ctstudio.analysis.rulers import RULER_POINTS, Ruler
from ctstudio.analysis.sampling import PLANE_AXES, Point
from ctstudio.app.session import Session
from ctstudio.gui.view.scene import SliceLayer, ViewScene, in_plane
from ctstudio.gui.widgets.image_pane import Drag, ImagePane, Place, outlined_text
from ctstudio.gui.widgets.shapes import GRIP_PIXELS, pixels_from_line

RULER_COLOUR = "#7dffb0"


class RulerMarks:
    """The rulers that lie in the slice of a pane. `changed` is called when the scene has changed."""

    def __init__(
        self, session: Session, scene: ViewScene, pane: ImagePane, plane: str, changed: Callable[[], None]
    ) -> None:
        self._session, self._scene, self._pane, self._plane, self._changed = session, scene, pane, plane, changed
        self.layer: SliceLayer | None = None

    def draw(self, painter: QPainter) -> None:
        for at, ruler in self._in_slice():
            self._draw_ruler(painter, ruler, is_bold=at == self._scene.chosen_ruler)
        if (points_mm := self._placed_points()) and (pointer := self._pane.pointer):
            begun = Ruler(name="", points_mm=(*points_mm, self._point(pointer)))
            self._draw_ruler(painter, begun, has_reading=len(begun.points_mm) == RULER_POINTS[self._scene.tool])

    def ruler_at(self, place: Place) -> tuple[int, int | None] | None:
        """The ruler under the pointer, and which of its points the pointer is on."""
        for at, ruler in reversed(list(self._in_slice())):
            places = [in_plane(point_mm, self._plane) for point_mm in ruler.points_mm]
            for end, one in enumerate(places):
                if self._is_near(one, place):
                    return at, end
            if any(pixels_from_line(self._pane, np.array(arm), place) < GRIP_PIXELS for arm in pairwise(places)):
                return at, None
        return None

    def add_point(self, place: Place) -> None:
        """The last point completes the ruler. One in another slice starts it again."""
        scene, points_mm = self._scene, self._placed_points()
        if not (points_mm and self._is_near(in_plane(points_mm[-1], self._plane), place)):
            points_mm = [*points_mm, self._point(place)]
        scene.corners_mm, scene.corners_plane = points_mm, self._plane
        if len(points_mm) == RULER_POINTS[scene.tool]:
            rulers = self._session.document.rulers
            name = unused_name(f"{scene.tool.capitalize()} 1", [one.name for one in rulers])
            scene.corners_mm, scene.chosen_ruler = [], len(rulers)
            title = "Measure an angle" if scene.tool == "angle" else "Measure a length"
            self._session.edit(title, rulers=(*rulers, Ruler(name=name, points_mm=tuple(points_mm))))
        self._changed()

    def grab(self, start: Place) -> Drag | None:
        """What a drag from `start` would do to a ruler: place its points, move one, or move them all."""
        if self._scene.tool in RULER_POINTS:
            return lambda place, is_over: self._pull(start, place, is_over)
        if self._scene.tool or not (hit := self.ruler_at(start)):
            return None
        (at, end), rulers = hit, self._session.document.rulers

        def move(place: Place, is_over: bool) -> None:
            points_mm = np.array(rulers[at].points_mm)
            points_mm[slice(None) if end is None else end] += np.subtract(self._point(place), self._point(start))
            moved = replace(rulers[at], points_mm=tuple(map(tuple, points_mm.tolist())))
            self._scene.chosen_ruler = at
            self._session.edit("Move a ruler", "drag", rulers=(*rulers[:at], moved, *rulers[at + 1 :]))
            if is_over:
                self._session.history.end_gesture()

        return move

    def _pull(self, start: Place, place: Place, is_over: bool) -> None:
        if not self._placed_points():
            self.add_point(start)
        if is_over:
            self.add_point(place)
        self._pane.redraw()

    def _placed_points(self) -> list[Point]:
        """Of the ruler that is being made, if that is in this slice."""
        scene = self._scene
        is_here = scene.tool in RULER_POINTS and scene.corners_plane == self._plane
        return scene.corners_mm if is_here and all(map(self._is_in_slice, scene.corners_mm)) else []

    def _in_slice(self) -> Iterator[tuple[int, Ruler]]:
        for at, ruler in enumerate(self._session.document.rulers):
            if all(map(self._is_in_slice, ruler.points_mm)):
                yield at, ruler

    def _is_in_slice(self, point_mm: Point) -> bool:
        layer, normal = self.layer, PLANE_AXES[self._plane][0]
        return bool(
            layer and layer.volume.grid.index_at(normal, point_mm[normal]) == self._scene.index(layer, self._plane)
        )

    def _is_near(self, one: Place, other: Place) -> bool:
        return QLineF(self._pane.to_screen(one), self._pane.to_screen(other)).length() < GRIP_PIXELS

    def _point(self, place: Place) -> Point:
        assert self.layer
        return self._scene.point(self.layer, self._plane, place)

    def _draw_ruler(self, painter: QPainter, ruler: Ruler, *, is_bold: bool = False, has_reading: bool = True) -> None:
        points = [self._pane.to_screen(in_plane(point_mm, self._plane)) for point_mm in ruler.points_mm]
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(QPen(QColor(RULER_COLOUR), 2.4 if is_bold else 1.4))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawPolyline(QPolygonF(points))
        for point in points:
            painter.drawEllipse(point, 3, 3)
        if has_reading:
            beside = QRectF(points[1] + QPointF(9, 4), points[1] + QPointF(200, 40))
            if beside.left() + painter.fontMetrics().horizontalAdvance(ruler.reading) > self._pane.width():
                beside.moveLeft(points[1].x() - 9 - painter.fontMetrics().horizontalAdvance(ruler.reading))
            outlined_text(painter, beside, Qt.AlignmentFlag.AlignLeft, ruler.reading, RULER_COLOUR)
