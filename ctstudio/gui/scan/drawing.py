"""The source, the detector, the field of view and the grid, to scale, from the table's foot and from the side."""

import numpy as np
from numpy.typing import ArrayLike
from PyQt6.QtCore import QPointF, QRectF, QSizeF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen, QPolygonF
from PyQt6.QtWidgets import QWidget

from ctstudio.common.arrays import Floats
from ctstudio.core.geometry import Geometry
from ctstudio.core.grid import Grid
from ctstudio.gui import theme
from ctstudio.preprocess.redundancy import RedundancyWeights

COLOURS = dict(zip(("Detector", "Source", "Field of view", "Grid"), theme.SERIES, strict=False))
MOST_DOTS = 360
PARALLEL_REACH = 1.6  # where source and detector are drawn, in widths of the field's radius
WHOLE_SHARE = 0.62  # of the width
SIDE_SHARE = 0.27  # of the height
MARGIN = 10


class GeometryDrawing(QWidget):
    """A drawing of the source, the detector and the grid."""

    def __init__(self) -> None:
        super().__init__()
        self.shown: tuple[Geometry, Grid, float] | None = None
        self.setMinimumSize(200, 170)

    def show_layout(self, geometry: Geometry, grid: Grid, angle_deg: float) -> None:
        self.shown = geometry, grid, angle_deg
        self.update()

    def show_nothing(self) -> None:
        self.shown = None
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            self._draw(painter, QRectF(self.rect()))

    def _draw(self, painter: QPainter, area: QRectF) -> None:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillRect(area, QColor(theme.colours().card))
        if self.shown is None:
            return
        geometry, grid, angle_deg = self.shown
        view = int(np.argmin(np.abs((geometry.angles_deg - angle_deg + 180) % 360 - 180)))
        area.setBottom(area.bottom() - self._draw_legend(painter, area))
        if not geometry.is_planar:
            side = QRectF(area)
            side.setTop(area.bottom() - SIDE_SHARE * area.height())
            area.setBottom(side.top())
            _draw_from_side(painter, side, geometry, grid, view)
        _draw_from_feet(painter, area, geometry, grid, view)

    def _draw_legend(self, painter: QPainter, area: QRectF) -> float:
        metrics = painter.fontMetrics()
        left = area.center().x() - sum(metrics.horizontalAdvance(name) + 22 for name in COLOURS) / 2
        for name, colour in COLOURS.items():
            painter.fillRect(QRectF(left, area.bottom() - metrics.height() / 2 - 4, 8, 8), QColor(colour))
            painter.setPen(QColor(theme.colours().faint))
            painter.drawText(QPointF(left + 12, area.bottom() - metrics.descent()), name)
            left += metrics.horizontalAdvance(name) + 22
        return metrics.height() + 2


class _Sheet:
    """One panel of the drawing.

    It takes shapes as ``[point, 2]`` millimetres, right and down, and draws at the scale at which `extent` fits.
    """

    def __init__(self, painter: QPainter, area: QRectF, title: str, extent: Floats) -> None:
        self._painter, self._centre = painter, area.center()
        self._middle_mm = (extent.min(axis=0) + extent.max(axis=0)) / 2
        room = np.array([area.width(), area.height()]) - 2 * MARGIN
        self._scale = float((room / np.maximum(np.ptp(extent, axis=0), 1e-9)).min())
        painter.setPen(QColor(theme.colours().faint))
        painter.drawText(area, Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignTop, title)

    def area(self, points: ArrayLike, name: str, opacity: float, width: float = 1.2) -> None:
        self._painter.setPen(QPen(QColor(COLOURS[name]), width) if width else QPen(Qt.PenStyle.NoPen))
        self._painter.setBrush(theme.tint(COLOURS[name], opacity))
        self._painter.drawPolygon(self._polygon(points))

    def line(self, points: ArrayLike, name: str, width: float) -> None:
        self._painter.setPen(QPen(QColor(COLOURS[name]), width))
        self._painter.drawPolyline(self._polygon(points))

    def dots(self, points: ArrayLike, name: str, width: float) -> None:
        self._painter.setPen(QPen(QColor(COLOURS[name]), width, cap=Qt.PenCapStyle.RoundCap))
        self._painter.drawPoints(self._polygon(points))

    def _polygon(self, points: ArrayLike) -> QPolygonF:
        pixels = (np.asarray(points) - self._middle_mm) * self._scale
        return QPolygonF([self._centre + QPointF(x, y) for x, y in pixels.tolist()])


def _distances_mm(geometry: Geometry) -> tuple[float, float]:
    if geometry.is_parallel:
        reach_mm = PARALLEL_REACH * float(np.abs(geometry.column_edges_mm).max())
        return reach_mm, 2 * reach_mm
    return geometry.source_to_isocentre_mm, geometry.source_to_detector_mm


def _box(across: tuple[float, float], down: tuple[float, float]) -> Floats:
    return np.array([(across[0], down[0]), (across[1], down[0]), (across[1], down[1]), (across[0], down[1])])


def _draw_from_feet(painter: QPainter, area: QRectF, geometry: Geometry, grid: Grid, view: int) -> None:
    source_mm, detector_mm = _distances_mm(geometry)
    angle = np.radians(geometry.angles_deg[view])
    along, across = np.array([-np.sin(angle), np.cos(angle)]), np.array([np.cos(angle), np.sin(angle)])
    u_mm, source = (
        np.linspace(geometry.column_edges_mm[view, 0], geometry.column_edges_mm[view, 1], 25)[:, None],
        -source_mm * along,
    )
    if geometry.detector == "curved":
        detector = source + detector_mm * (np.sin(u_mm / detector_mm) * across + np.cos(u_mm / detector_mm) * along)
    else:
        detector = source + detector_mm * along + u_mm * across
    sources = source + u_mm[[-1, 0]] * across * geometry.is_parallel
    box = _box(grid.bounds_mm(2), grid.bounds_mm(1))
    reach_mm = max(np.hypot(*np.vstack([detector, sources]).T).max(), np.abs(box).max())
    whole = QRectF(area.topLeft(), QSizeF(WHOLE_SHARE * area.width(), area.height()))
    close = QRectF(whole.topRight(), area.bottomRight())
    sheet = _Sheet(painter, whole, "Face on", np.array([[-reach_mm] * 2, [reach_mm] * 2]))
    orbit = np.radians(geometry.angles_deg[:: -(-geometry.views // MOST_DOTS)])
    turn = np.linspace(0, 2 * np.pi, 72)
    sheet.area(np.vstack([sources, detector]), "Source", 0.16, 0)
    sheet.dots(source_mm * np.column_stack([np.sin(orbit), -np.cos(orbit)]), "Source", 1.5)
    field = max(RedundancyWeights(geometry).field_radius_mm, 0) * np.column_stack([np.cos(turn), np.sin(turn)])
    sheet.area(field, "Field of view", 0.2)
    sheet.area(box, "Grid", 0.0)
    sheet.line(detector, "Detector", 3.5)
    sheet.line(sources, "Source", 3.5)
    sheet.dots([source], "Source", 9)
    sheet = _Sheet(painter, close, "Close up", np.vstack([field, box]))
    sheet.area(field, "Field of view", 0.2)
    sheet.area(box, "Grid", 0.0)


def _draw_from_side(painter: QPainter, area: QRectF, geometry: Geometry, grid: Grid, view: int) -> None:
    """Along the central ray, with the table's far end up."""
    source_mm, detector_mm = _distances_mm(geometry)
    z_mm, v_mm = geometry.source_z_mm[view], geometry.row_edges_mm[view]
    detector = np.column_stack([np.full(2, detector_mm - source_mm), -z_mm - v_mm])
    sources = np.column_stack([np.full(2, -source_mm), -z_mm - v_mm[::-1] * geometry.is_parallel])
    travel = np.array([(-source_mm, -geometry.source_z_mm[end]) for end in (0, -1)])
    half_mm, (low_mm, high_mm) = grid.shape[2] * grid.voxel_mm[2] / 2, grid.bounds_mm(0)
    box = _box((-half_mm, half_mm), (-high_mm, -low_mm))
    ends = [detector + np.array([0, z_mm - geometry.source_z_mm[end]]) for end in (0, -1)]
    sheet = _Sheet(painter, area, "From the side", np.vstack([*ends, travel, box]))
    sheet.area(np.vstack([sources, detector]), "Source", 0.16, 0)
    sheet.line(travel, "Source", 1.2)
    sheet.area(box, "Grid", 0.0)
    sheet.line(detector, "Detector", 3.5)
    sheet.dots(sources, "Source", 9)
