"""The 3-D view. It shows pictures that a child process draws, and asks for another when anything moves."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QImage, QMouseEvent, QPainter, QPaintEvent, QResizeEvent, QWheelEvent
from PyQt6.QtWidgets import QSlider, QWidget

from ctstudio.analysis.windows import water_excess
from ctstudio.core.volume import Volume, vacuum_value
from ctstudio.gui import theme
from ctstudio.gui.studio import explain
from ctstudio.gui.view.scene import SliceLayer, ViewScene
from ctstudio.gui.widgets.image_pane import CAPTION_COLOUR, outlined_text
from ctstudio.gui.widgets.parts import Choice, column, label, row, tip
from ctstudio.gui.worker import Worker
from ctstudio.rendering.renderer import Renderer
from ctstudio.rendering.request import MODES, RenderRequest

FIRST_ANGLES_DEG = (25.0, 35.0)
DEGREES_A_PIXEL = 0.5
DRAFT_SCALE = 0.5
LARGEST_SIDE = 1600  # pixels
THRESHOLD_RANGE, FIRST_THRESHOLD = (5, 300), 115  # per cent of water's value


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
    """The 3-D view with its controls."""

    double_clicked = pyqtSignal()

    def __init__(self, scene: ViewScene) -> None:
        super().__init__()
        self._scene, self.canvas, self.worker = scene, _Canvas(), Worker(self)
        self.modes, self.threshold, self._value = (
            Choice(MODES, characters=12),
            QSlider(Qt.Orientation.Horizontal),
            label(),
        )
        self.threshold.setRange(*THRESHOLD_RANGE)
        self.threshold.setValue(FIRST_THRESHOLD)
        self.threshold.setToolTip(tip("The value of the isosurface, and above which the volume rendering is solid"))
        self.setLayout(
            column(
                self.canvas, row(self.modes, self.threshold, self._value, grow=self.threshold), grow=self.canvas, gap=2
            )
        )
        self._renderer: Renderer | None = None
        self._asked: tuple[Volume, RenderRequest] | None = None
        self._water: tuple[Volume, float] | None = None
        self._angles_deg, self._zoom, self._is_moving, self._has_failed = FIRST_ANGLES_DEG, 1.0, False, False
        for signal in (
            self.modes.activated,
            self.threshold.valueChanged,
            self.threshold.sliderReleased,
            self.canvas.resized,
        ):
            signal.connect(self.refresh)
        self.canvas.turned.connect(self._turn)
        self.canvas.zoomed.connect(self._magnify)
        self.canvas.double_clicked.connect(self.double_clicked)

    def refresh(self) -> None:
        if self._has_failed or not (self._scene.layers and self.isVisible()):
            return
        layer = SliceLayer(self._scene.layers[0].result)
        volume, shot = layer.volume, self._shot(layer)
        for part in (self.threshold, self._value):
            part.setVisible(shot.mode != "Slice planes")
        self._value.setText(f"{shot.threshold:z.{0 if volume.quantity == 'hu' else 3}f}")
        if self._asked != (volume, shot):
            self._asked = volume, shot
            self.worker.submit_latest(
                partial(self._render, volume, shot), partial(self._show, layer.name), self._give_up
            )

    def reset_camera(self) -> None:
        self._angles_deg, self._zoom = FIRST_ANGLES_DEG, 1.0
        self.refresh()

    def stop(self) -> None:
        self._has_failed = True
        if self._renderer:
            self._renderer.close()  # which also frees a thread that waits for a picture
        self.worker.close()
        if self._renderer:
            self._renderer.close()

    def _shot(self, layer: SliceLayer) -> RenderRequest:
        volume, is_draft = layer.volume, self._is_moving or self.threshold.isSliderDown()
        if not (self._water and self._water[0] is volume):
            self._water = volume, water_excess(volume)
        size = self.canvas.size()
        scale = min(self.devicePixelRatioF(), LARGEST_SIDE / max(size.width(), size.height())) * (
            DRAFT_SCALE if is_draft else 1
        )
        shot = RenderRequest(
            mode=self.modes.currentText(),
            width=max(round(size.width() * scale), 16),
            height=max(round(size.height() * scale), 16),
            azimuth_deg=self._angles_deg[0],
            elevation_deg=self._angles_deg[1],
            zoom=self._zoom,
            threshold=vacuum_value(volume.quantity) + self._water[1] * self.threshold.value() / 100,
            vacuum=vacuum_value(volume.quantity),
            is_draft=is_draft,
        )
        if shot.mode != "Slice planes":  # which alone follows the slices
            return shot
        return replace(shot, levels=self._scene.levels(layer), crosshair_mm=self._scene.crosshair_mm)

    def _render(self, volume: Volume, shot: RenderRequest) -> NDArray[np.uint8]:
        self._renderer = self._renderer or Renderer()
        return self._renderer.render(volume, shot)

    def _show(self, caption: str, pixels: NDArray[np.uint8]) -> None:
        height, width, _ = pixels.shape
        self.canvas.picture = QImage(pixels.tobytes(), width, height, 3 * width, QImage.Format.Format_RGB888).copy()
        self.canvas.message, self.canvas.caption = "", caption
        self.canvas.update()

    def _give_up(self, error: BaseException) -> None:
        self._has_failed, self.canvas.message = True, explain(error)
        self.canvas.update()
        self.modes.setEnabled(False)
        self.threshold.setEnabled(False)

    def _turn(self, moved: QPointF, is_over: bool) -> None:
        azimuth_deg, elevation_deg = self._angles_deg
        elevation_deg = min(max(elevation_deg + DEGREES_A_PIXEL * moved.y(), -89.0), 89.0)
        self._angles_deg, self._is_moving = (azimuth_deg - DEGREES_A_PIXEL * moved.x(), elevation_deg), not is_over
        self.refresh()

    def _magnify(self, factor: float) -> None:
        self._zoom = min(max(self._zoom * factor, 0.3), 20.0)
        self.refresh()
