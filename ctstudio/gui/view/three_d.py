"""The 3-D view. It shows pictures that a child process draws, and asks for another when anything moves."""

from dataclasses import replace
from functools import partial

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QResizeEvent, QWheelEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.gui import theme
from ctstudio.gui.studio import explain
from ctstudio.gui.view.scene import SliceLayer, ViewScene
from ctstudio.gui.view.three_d_controls import ThreeDControls
from ctstudio.gui.widgets.colour_bar import ColourBar
from ctstudio.gui.widgets.image_pane import CAPTION_COLOUR, outlined_text
from ctstudio.gui.widgets.parts import column, row
from ctstudio.gui.worker import Worker
from ctstudio.rendering.renderer import Renderer
from ctstudio.rendering.request import ISOSURFACE, SHADING, SLICE_PLANES, VOLUME_RENDERING, RenderRequest

FIRST_ANGLES_DEG = (25.0, 35.0)
DEGREES_A_PIXEL = 0.5
DRAFT_SCALE = 0.5
LARGEST_SIDE = 1600  # pixels
BAR_REACH = 1.4  # of the threshold's height above vacuum
BAR_DEPTH_MM = 100.0  # the bar shows each value as a block of this depth looks
SHADES = pg.ColorMap(
    [share / BAR_REACH for share, _, _ in SHADING],
    [[round(255 * part * (1 - (1 - per_mm) ** BAR_DEPTH_MM)) for part in rgb] for _, per_mm, rgb in SHADING],
)


class _Canvas(QWidget):
    """The widget that shows a rendered picture and takes the mouse."""

    turned = pyqtSignal(object, bool)  # how far the pointer moved, and whether it has been let go
    zoomed = pyqtSignal(float)
    resized = pyqtSignal()
    double_clicked = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.picture, self.message, self._last = QImage(), "Starting the 3D view…", QPointF()
        self.caption = ""
        self.setMinimumSize(90, 70)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            self._draw(painter, QRectF(self.rect()))

    def _draw(self, painter: QPainter, area: QRectF) -> None:
        painter.fillRect(area, QColor("black"))
        if self.message:
            painter.setPen(QColor(theme.THEMES["dark"].faint))
            painter.drawText(
                area.adjusted(12, 0, -12, 0), Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap, self.message
            )
            return
        box = QRectF(
            QPointF(), QRectF(self.picture.rect()).size().scaled(area.size(), Qt.AspectRatioMode.KeepAspectRatio)
        )
        box.moveCenter(area.center())
        painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
        painter.drawImage(box, self.picture)
        outlined_text(painter, area.adjusted(5, 3, 0, 0), Qt.AlignmentFlag.AlignLeft, self.caption, CAPTION_COLOUR)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.resized.emit()

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self._last = event.position()

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self.turned.emit(event.position() - self._last, False)
            self._last = event.position()

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self.turned.emit(QPointF(), True)

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        self.mousePressEvent(event)
        self.double_clicked.emit()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            self.zoomed.emit(1.001 ** event.angleDelta().y())


class ThreeDPane(QWidget):
    """The 3-D view with its colour bar and its controls."""

    double_clicked = pyqtSignal()

    def __init__(self, scene: ViewScene) -> None:
        super().__init__()
        self._scene, self.canvas, self.worker = scene, _Canvas(), Worker(self)
        self.bar, self.controls = ColourBar(), ThreeDControls()
        picture = row(self.canvas, self.bar, grow=self.canvas, gap=0)
        self.setLayout(column(picture, self.controls, grow=picture, gap=2))
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)  # its controls take no slice's room
        self._renderer: Renderer | None = None
        self._asked: tuple[Volume, RenderRequest] | None = None
        self._angles_deg, self._zoom, self._is_moving, self._has_failed = FIRST_ANGLES_DEG, 1.0, False, False
        self.controls.changed.connect(self.refresh)
        self.canvas.resized.connect(self.refresh)
        self.canvas.turned.connect(self._turn)
        self.canvas.zoomed.connect(self._magnify)
        self.canvas.double_clicked.connect(self.double_clicked)

    def refresh(self) -> None:
        if self._has_failed or not (self._scene.layers and self.isVisible()):
            return
        layer = SliceLayer(self._scene.layers[0].result)
        self.controls.show_volume(layer.volume)
        if self._asked != (asked := (layer.volume, self._shot(layer))):
            self._asked = asked
            self.worker.submit_latest(
                partial(self._render, *asked), partial(self._show, layer, asked[1]), self._give_up
            )

    def reset_camera(self) -> None:
        self._angles_deg, self._zoom = FIRST_ANGLES_DEG, 1.0
        self.refresh()

    def stop(self) -> None:
        self._has_failed = True
        if self._renderer:
            self._renderer.close()  # which also frees a thread that waits for a picture
        self.worker.close(waits=True)  # for it may be starting the process
        if self._renderer:
            self._renderer.close()

    def _shot(self, layer: SliceLayer) -> RenderRequest:
        vacuum, is_draft = vacuum_value(layer.volume.quantity), self._is_moving or self.controls.is_moving
        size = self.canvas.size()
        scale = min(self.devicePixelRatioF(), LARGEST_SIDE / max(size.width(), size.height())) * (
            DRAFT_SCALE if is_draft else 1
        )
        shot = RenderRequest(
            mode=self.controls.mode,
            width=max(round(size.width() * scale), 16),
            height=max(round(size.height() * scale), 16),
            azimuth_deg=self._angles_deg[0],
            elevation_deg=self._angles_deg[1],
            zoom=self._zoom,
            threshold=self.controls.value,
            vacuum=vacuum,
            levels=(vacuum, self.controls.value),
            kept=self.controls.kept,
            is_draft=is_draft,
        )
        if shot.mode != SLICE_PLANES:  # which alone follows the slices
            return shot
        return replace(shot, levels=self._scene.levels(layer), crosshair_mm=self._scene.crosshair_mm)

    def _render(self, volume: Volume, shot: RenderRequest) -> NDArray[np.uint8]:
        self._renderer = self._renderer or Renderer()
        return self._renderer.render(volume, shot)

    def _show(self, layer: SliceLayer, shot: RenderRequest, pixels: NDArray[np.uint8]) -> None:
        height, width, _ = pixels.shape
        self.canvas.picture = QImage(pixels.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888).copy()
        self.canvas.message, self.canvas.caption = "", layer.name
        self.canvas.update()
        self._show_scale(layer, shot)

    def _show_scale(self, layer: SliceLayer, shot: RenderRequest) -> None:
        """A surface has one colour, so it has no scale."""
        if shot.mode == VOLUME_RENDERING:
            self.bar.show_scale(
                layer.title, (shot.vacuum, shot.vacuum + BAR_REACH * (shot.threshold - shot.vacuum)), SHADES
            )
        else:
            self.bar.show_scale("" if shot.mode == ISOSURFACE else layer.title, shot.levels)

    def _give_up(self, error: BaseException) -> None:
        self._has_failed, self.canvas.message = True, explain(error)
        self.canvas.update()
        self.bar.hide()
        self.controls.hide()

    def _turn(self, moved: QPointF, is_over: bool) -> None:
        azimuth_deg, elevation_deg = self._angles_deg
        elevation_deg = min(max(elevation_deg + DEGREES_A_PIXEL * moved.y(), -89.0), 89.0)
        self._angles_deg, self._is_moving = (azimuth_deg - DEGREES_A_PIXEL * moved.x(), elevation_deg), not is_over
        self.refresh()

    def _magnify(self, factor: float) -> None:
        self._zoom = min(max(self._zoom * factor, 0.3), 20.0)
        self.refresh()
