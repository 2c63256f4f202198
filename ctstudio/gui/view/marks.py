"""Regions, the profile's line and the crosshair on one slice: drawing them, and dragging them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from PyQt6.QtCore import QLineF, QPointF
from PyQt6.QtGui import QColor, QPainter, QPen

from ctstudio.analysis.outlines import outlines
from ctstudio.analysis.roi import Roi, region_colour, unused_name
from ctstudio.analysis.sampling import PLANE_AXES, Line, Point
from ctstudio.analysis.structures.structure import Structure
from ctstudio.app.editing.region_edits import polygon
from ctstudio.app.session import Session
from ctstudio.common.arrays import Floats
from ctstudio.gui.view.drawing import drawn, resized
from ctstudio.gui.view.scene import SliceLayer, ViewScene, in_plane
from ctstudio.gui.widgets.image_pane import Drag, ImagePane, Place
from ctstudio.gui.widgets.shapes import GRIP_PIXELS, draw_shape, shape_at

CROSSHAIR_COLOUR, PROFILE_COLOUR = QColor(90, 220, 255, 170), "#ffe14d"
GAP_PIXELS = 9


class Marks:
    """The regions, the profile's line and the crosshair on the slices.

    `changed` is called when the scene, and not only the session, has changed.
    """

    def __init__(
        self, session: Session, scene: ViewScene, pane: ImagePane, plane: str, changed: Callable[[], None]
    ) -> None:
        self._session, self._scene, self._pane, self._plane, self._changed = session, scene, pane, plane, changed
        self.layer: SliceLayer | None = None
        self._slice: object = None  # whose outlines of structures are kept, since each move of the pointer asks
        self._structure_lines: dict[Structure, list[Floats]] = {}

    def draw(self, painter: QPainter) -> None:
        if self._scene.shows_crosshair:
            self._draw_crosshair(painter)
        for at, lines in self._outlines():
            is_chosen = at == self._scene.chosen_roi and self._scene.chosen_ruler is None
            roi = self._session.document.rois[at]
            draw_shape(
                painter,
                self._pane,
                lines,
                region_colour(roi, at),
                roi.name if is_chosen else str(at + 1),
                is_bold=is_chosen,
            )
        if self._scene.tool == "polygon" and self._scene.corners_mm and self._scene.corners_plane == self._plane:
            places = [in_plane(corner, self._plane) for corner in self._scene.corners_mm]
            draw_shape(painter, self._pane, [np.array([*places, self._pane.pointer or places[-1]])], PROFILE_COLOUR, "")
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if ends := self._profile_ends():
            painter.setPen(QPen(QColor(PROFILE_COLOUR), 1.4))
            painter.drawLine(*ends)
            painter.drawEllipse(ends[1], 3, 3)
            painter.setBrush(QColor(PROFILE_COLOUR))
            painter.drawEllipse(ends[0], 3, 3)

    def roi_at(self, place: Place) -> tuple[int, int | None] | None:
        """The smallest region under the pointer, and which of its rims the pointer is on. No drag moves a structure."""
        rois = self._session.document.rois  # a threshold is gripped by its cylinder, and not by its voxels' edges
        drawn_lines = ((at, lines) for at, lines in self._outlines() if not rois[at].structure)
        shapes = ((at, lines[: 1 if rois[at].shape == "threshold" else 2]) for at, lines in drawn_lines)
        return shape_at(self._pane, shapes, place)

    def chosen_at(self, place: Place) -> int | None:
        """The region that a click chooses: a drawn one under the pointer, or else the smallest structure there."""
        rois = self._session.document.rois
        contours = ((at, [line]) for at, lines in self._outlines() if rois[at].structure for line in lines)
        hit = self.roi_at(place) or shape_at(self._pane, contours, place)
        return hit[0] if hit else None

    def add_corner(self, place: Place) -> None:
        """A click on the first corner closes the polygon; one in another slice starts it again."""
        scene, point, normal = self._scene, self._point(place), PLANE_AXES[self._plane][0]
        if not (
            scene.corners_mm and scene.corners_plane == self._plane and scene.corners_mm[0][normal] == point[normal]
        ):
            scene.corners_mm, scene.corners_plane = [point], self._plane
        elif self._is_near(scene.corners_mm[0], place):
            self.close_polygon()
        elif not self._is_near(scene.corners_mm[-1], place):
            scene.corners_mm.append(point)

    def close_polygon(self) -> None:
        scene, rois = self._scene, self._session.document.rois
        if len(scene.corners_mm) >= 3:
            roi = polygon(self._new_name("polygon"), scene.corners_plane, scene.corners_mm)
            scene.corners_mm = []
            scene.choose_roi(len(rois))
            self._session.edit("Draw a region", rois=(*rois, roi))

    def grab(self, place: Place) -> Drag | None:
        """What a drag from `place` would do, if not window and level."""
        scene, document, start = self._scene, self._session.document, self._point(place)
        if scene.tool == "profile":
            return self._dragging(
                "Draw a profile", lambda to: {"profile": Line(start_mm=start, end_mm=self._point(to))}
            )
        if scene.tool == "polygon":
            return partial(self._trace, place)
        assert self.layer
        volume = self.layer.volume
        if scene.tool:
            draw = partial(drawn, self._new_name(scene.tool), scene.tool, self._plane, start)
            return self._drag_roi("Draw a region", len(document.rois), lambda to: draw(self._point(to), volume))
        for end, point in zip(("start_mm", "end_mm"), self._profile_ends() or (), strict=False):
            if (line := document.profile) and QLineF(point, self._pane.to_screen(place)).length() < GRIP_PIXELS + 2:
                return self._dragging("Move the profile", partial(self._with_end, line, end))
        if not (hit := self.roi_at(place)):
            return None
        roi = document.rois[hit[0]]
        if hit[1] is not None:
            resize, least_mm = partial(resized, roi, hit[1], self._plane, start), min(volume.grid.voxel_mm) / 2
            return self._drag_roi("Resize a region", hit[0], lambda to: resize(self._point(to), least_mm))
        shift_mm = np.subtract(roi.centre_mm, start)
        return self._drag_roi(
            "Move a region", hit[0], lambda to: replace(roi, centre_mm=tuple((shift_mm + self._point(to)).tolist()))
        )

    def _point(self, place: Place) -> Point:
        assert self.layer
        return self._scene.point(self.layer, self._plane, place)

    def _with_end(self, line: Line, end: str, place: Place) -> dict[str, object]:
        return {"profile": replace(line, **{end: self._point(place)})}

    def _outlines(self) -> Iterator[tuple[int, list[Floats]]]:
        if self.layer is None:
            return
        volume, index = self.layer.volume, self._scene.index(self.layer, self._plane)
        if self._slice != (shown := (volume.grid, volume.small_turn, index)):
            self._slice, self._structure_lines = shown, {}
        for at, roi in enumerate(self._session.document.rois):
            if roi.name in self._scene.hidden_rois:
                continue
            if roi.structure and roi.structure not in self._structure_lines:
                self._structure_lines[roi.structure] = outlines(roi, volume, self._plane, index)
            lines = self._structure_lines[roi.structure] if roi.structure else outlines(roi, volume, self._plane, index)
            if lines:
                yield at, lines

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
            self._scene.is_dragging = not is_over
            self._session.edit(name, "drag", **parts_at(place))
            if is_over:
                self._session.history.end_gesture()
                self._changed()

        return drag

    def _drag_roi(self, name: str, at: int, roi_at: Callable[[Place], Roi]) -> Drag:
        rois = self._session.document.rois

        def parts_at(place: Place) -> dict[str, object]:
            self._scene.choose_roi(at)
            return {"rois": (*rois[:at], roi_at(place), *rois[at + 1 :])}

        return self._dragging(name, parts_at)

    def _new_name(self, shape: str) -> str:
        return unused_name(f"{shape.capitalize()} 1", [roi.name for roi in self._session.document.rois])

    def _is_near(self, corner_mm: Point, place: Place) -> bool:
        ends = map(self._pane.to_screen, (in_plane(corner_mm, self._plane), place))
        return QLineF(*ends).length() < GRIP_PIXELS + 2

    def _trace(self, start: Place, place: Place, is_over: bool) -> None:
        """A polygon by a free hand."""
        scene = self._scene
        if not scene.corners_mm:
            self.add_corner(start)
        if not self._is_near(scene.corners_mm[0], place):
            self.add_corner(place)
        if is_over:
            self.close_polygon()
        self._changed()
