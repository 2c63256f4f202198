"""Regions, the profile's line and the crosshair on one slice: drawing them, and dragging them."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen

from ctstudio.analysis.roi import Roi
from ctstudio.analysis.sampling import PLANE_AXES, Line, Point
from ctstudio.gui import theme
from ctstudio.gui.view.scene import Layer, Scene, in_plane
from ctstudio.gui.widgets.image_pane import Drag, ImagePane, Place, outlined_text
from ctstudio.session.session import Session

CROSSHAIR_COLOUR, PROFILE_COLOUR = QColor(90, 220, 255, 170), "#ffe14d"
GAP_PIXELS, GRIP_PIXELS = 9, 5


class Marks:
    """`changed` is called when the scene, and not only the session, has changed."""

    def __init__(
        self, session: Session, scene: Scene, pane: ImagePane, plane: str, changed: Callable[[], None]
    ) -> None:
        self._session, self._scene, self._pane, self._plane, self._changed = session, scene, pane, plane, changed
        self.layer: Layer | None = None

    def draw(self, painter: QPainter) -> None:
        if self._scene.shows_crosshair:
            self._draw_crosshair(painter)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        for at, roi, box in self._outlines():
            colour, is_chosen = theme.series_colour(at), at == self._scene.chosen_roi
            painter.setPen(QPen(QColor(colour), 2.4 if is_chosen else 1.4))
            painter.drawRect(box) if roi.shape == "rectangle" else painter.drawEllipse(box)
            above = QRectF(box.center().x() - 200, box.top() - 42, 400, 40)
            name = roi.name if is_chosen else str(at + 1)
            outlined_text(
                painter,
                above,
                Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignBottom,
                name,
                QColor(colour).lighter(135).name(),
            )
        if ends := self._profile_ends():
            painter.setPen(QPen(QColor(PROFILE_COLOUR), 1.4))
            painter.drawLine(*ends)
            painter.drawEllipse(ends[1], 3, 3)
            painter.setBrush(QColor(PROFILE_COLOUR))
            painter.drawEllipse(ends[0], 3, 3)

    def roi_at(self, place: Place) -> tuple[int, bool] | None:
        """The smallest region under the pointer, and whether the pointer is on its rim."""
        pointer, hits = self._pane.to_screen(place), []
        for at, roi, box in self._outlines():
            x, y = abs(pointer.x() - box.center().x()), abs(pointer.y() - box.center().y())
            outside = (
                max(x - box.width() / 2, y - box.height() / 2)
                if roi.shape == "rectangle"
                else math.hypot(x, y) - box.width() / 2
            )
            if outside < GRIP_PIXELS:
                hits.append(
                    (box.width() * box.height(), at, outside > -min(GRIP_PIXELS, box.width() / 6, box.height() / 6))
                )
        return min(hits)[1:] if hits else None

    def grab(self, place: Place) -> Drag | None:
        """What a drag from `place` would do, if not window and level."""
        scene, document, start = self._scene, self._session.document, self._point(place)
        if scene.tool == "profile":
            return self._dragging(
                "Draw a profile", lambda to: {"profile": Line(start_mm=start, end_mm=self._point(to))}
            )
        if scene.tool:
            return self._drag_roi("Draw a region", len(document.rois), self._new_roi(scene.tool, place))
        for end, point in zip(("start_mm", "end_mm"), self._profile_ends() or (), strict=False):
            if (line := document.profile) and QLineF(point, self._pane.to_screen(place)).length() < GRIP_PIXELS + 2:
                return self._dragging("Move the profile", partial(self._with_end, line, end))
        if not (hit := self.roi_at(place)):
            return None
        roi = document.rois[hit[0]]
        if hit[1]:
            return self._drag_roi("Resize a region", hit[0], lambda to: self._resized(roi, place, to))
        shift_mm = np.subtract(roi.centre_mm, start)
        return self._drag_roi(
            "Move a region", hit[0], lambda to: replace(roi, centre_mm=tuple((shift_mm + self._point(to)).tolist()))
        )

    def _point(self, place: Place) -> Point:
        assert self.layer
        return self._scene.point(self.layer, self._plane, place)

    def _with_end(self, line: Line, end: str, place: Place) -> dict[str, object]:
        return {"profile": replace(line, **{end: self._point(place)})}

    def _outlines(self) -> Iterator[tuple[int, Roi, QRectF]]:
        if self.layer:
            grid, index = self.layer.volume.grid, self._scene.index(self.layer, self._plane)
            for at, roi in enumerate(self._session.document.rois):
                if half_mm := roi.outline_mm(grid, self._plane, index):
                    centre = np.array(in_plane(roi.centre_mm, self._plane))
                    yield (
                        at,
                        roi,
                        QRectF(
                            *(self._pane.to_screen(tuple(centre + side * np.array(half_mm))) for side in (-1, 1))
                        ).normalized(),
                    )

    def _profile_ends(self) -> tuple[QPointF, QPointF] | None:
        line, normal = self._session.document.profile, PLANE_AXES[self._plane][0]
        if not (line and self.layer):
            return None
        slices = {self.layer.volume.grid.index_at(normal, end[normal]) for end in (line.start_mm, line.end_mm)}
        start, end = (self._pane.to_screen(in_plane(end, self._plane)) for end in (line.start_mm, line.end_mm))
        return (start, end) if slices == {self._scene.index(self.layer, self._plane)} else None

    def _draw_crosshair(self, painter: QPainter) -> None:
        centre = self._pane.to_screen(in_plane(self._scene.crosshair_mm, self._plane))
        painter.setPen(CROSSHAIR_COLOUR)
        for x, y in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            painter.drawLine(centre + QPointF(x, y) * GAP_PIXELS, centre + QPointF(x, y) * 10_000)

    def _dragging(self, name: str, parts_at: Callable[[Place], dict[str, object]]) -> Drag:
        def drag(place: Place, is_over: bool) -> None:
            if is_over:
                self._scene.tool = ""
            self._session.edit(name, "drag", **parts_at(place))
            if is_over:
                self._session.history.end_gesture()
                self._changed()

        return drag

    def _drag_roi(self, name: str, at: int, roi_at: Callable[[Place], Roi]) -> Drag:
        rois = self._session.document.rois

        def parts_at(place: Place) -> dict[str, object]:
            self._scene.chosen_roi = at
            return {"rois": (*rois[:at], roi_at(place), *rois[at + 1 :])}

        return self._dragging(name, parts_at)

    def _at_least_a_voxel(self, vertical_mm: float, horizontal_mm: float) -> tuple[float, float]:
        assert self.layer
        least_mm = min(self.layer.volume.grid.voxel_mm) / 2
        return max(abs(vertical_mm), least_mm), max(abs(horizontal_mm), least_mm)

    def _new_roi(self, shape: str, start: Place) -> Callable[[Place], Roi]:
        """A rectangle is drawn from corner to corner, and a round shape from its centre."""
        names = {roi.name for roi in self._session.document.rois}
        name = next(name for count in itertools.count(1) if (name := f"{shape.capitalize()} {count}") not in names)

        def roi_at(place: Place) -> Roi:
            centre, half_mm = start, (math.dist(start, place),) * 2
            if shape == "rectangle":
                half_mm = (place[0] - start[0]) / 2, (place[1] - start[1]) / 2
                centre = start[0] + half_mm[0], start[1] + half_mm[1]
            return Roi(
                name=name,
                shape=shape,
                plane=self._plane,
                centre_mm=self._point(centre),
                half_sizes_mm=self._at_least_a_voxel(*half_mm),
            )

        return roi_at

    def _resized(self, roi: Roi, start: Place, place: Place) -> Roi:
        """A rectangle keeps its centre, and changes along the sides that were gripped."""
        centre = in_plane(roi.centre_mm, self._plane)
        if roi.shape != "rectangle":
            radius_mm = (
                math.dist(self._point(place), roi.centre_mm) if roi.shape == "sphere" else math.dist(place, centre)
            )
            return replace(roi, half_sizes_mm=self._at_least_a_voxel(radius_mm, radius_mm))
        shares = np.abs(np.subtract(start, centre)) / roi.half_sizes_mm
        sizes_mm = np.where(shares > 0.75 * shares.max(), np.subtract(place, centre), roi.half_sizes_mm)
        return replace(roi, half_sizes_mm=self._at_least_a_voxel(*sizes_mm.tolist()))
