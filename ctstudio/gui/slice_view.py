"""One picture of a stack, with a slider, a colour bar and a readout."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtWidgets import QHBoxLayout, QLabel, QSlider, QVBoxLayout, QWidget

from ctstudio.gui import colours
from ctstudio.session.planes import Stack

DRAG_PIXELS_A_WINDOW = 300
_LETTER_PLACES = ((0.0, 0.5), (1.0, 0.5), (0.5, 0.0), (0.5, 1.0))
_HINT = "Wheel: slices   Ctrl+wheel: zoom   Middle-drag: pan   Drag: window and level"


class _ImageBox(pg.ViewBox):
    """The mouse as in 3D Slicer."""

    stepped = pyqtSignal(int)
    dragged = pyqtSignal(float, float)

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            super().wheelEvent(event, axis)
        else:
            self.stepped.emit(int(np.sign(event.delta())))
            event.accept()

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            moved = event.screenPos() - event.lastScreenPos()
            self.dragged.emit(moved.x(), moved.y())
            event.accept()
        else:
            super().mouseDragEvent(event, axis)


class SliceView(QWidget):
    levels_dragged = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        self.stack: Stack | None = None
        self._pointer: QPointF | None = None
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.setBackground("black")
        self._box = _ImageBox(enableMenu=False, defaultPadding=0.04)
        self.image = pg.ImageItem(axisOrder="row-major")
        self._box.addItem(self.image)
        self._bar = pg.ColorBarItem(colorMap=pg.ColorMap([0, 1], ["black", "white"]), interactive=False, width=14)
        self._bar.setImageItem(self.image)
        self._bar.axis.setTextPen(colours.TEXT)
        self._bar.axis.enableAutoSIPrefix(False)
        self._bar.axis.setWidth(62)
        self._bar.hide()
        self.canvas.addItem(self._box)
        self.canvas.addItem(self._bar)
        self._letters = [self._overlay(place, colours.WARNING) for place in _LETTER_PLACES]
        self._welcome = self._overlay((0.5, 0.5), colours.FAINT)
        self._welcome.setText("Open a scan.toml, drop one here, or choose a demo.", size="13pt")
        self.slider, self._position, self.readout = QSlider(Qt.Orientation.Horizontal), QLabel(), QLabel()
        self.slider.hide()
        self.readout.setMinimumWidth(1)

        below = QHBoxLayout()
        below.addWidget(self.slider)
        below.addWidget(self._position)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.canvas, stretch=1)
        layout.addLayout(below)
        layout.addWidget(self.readout)
        self.slider.valueChanged.connect(self._draw)
        self._box.stepped.connect(lambda step: self.slider.setValue(self.slider.value() + step))
        self._box.dragged.connect(self._drag_levels)
        self.canvas.scene().sigMouseMoved.connect(self._point_at)

    def show_stack(self, stack: Stack, levels: tuple[float, float] | None) -> None:
        """The slice and the zoom are kept while the layout is the same, and the levels if none are given."""
        old, self.stack = self.stack, stack
        is_new = old is None or (old.axes, old.values.shape, old.pitches) != (
            stack.axes,
            stack.values.shape,
            stack.pitches,
        )
        if is_new:
            self.slider.setMaximum(len(stack.values) - 1)
            self.slider.setValue(len(stack.values) // 2)
            self.slider.setVisible(len(stack.values) > 1)
            self._position.setVisible(len(stack.values) > 1)
            self._box.invertY(stack.grows_downwards)
            self._box.setAspectLocked(stack.is_to_scale)
        if levels:
            self._bar.setLevels(levels)
        self._bar.axis.setLabel(stack.label, color=colours.TEXT)
        self._bar.show()
        self._welcome.hide()
        for index, letter in enumerate(self._letters):
            letter.setText(stack.letters[index : index + 1])
        self._draw()
        if is_new:
            self.reset_zoom()

    def reset_zoom(self) -> None:
        self._box.enableAutoRange()

    def _overlay(self, place: tuple[float, float], colour: str) -> Any:
        label = pg.LabelItem("", parent=self._box, color=colour)
        label.anchor(place, place)
        return label

    def _draw(self) -> None:
        if not (stack := self.stack):
            return
        index, (_, rows, columns), (tall, wide) = self.slider.value(), stack.values.shape, stack.pitches
        self.image.setImage(stack.values[index], levels=self._bar.levels())
        left, top = stack.centres[2][0] - wide / 2, stack.centres[1][0] - tall / 2
        self.image.setRect(QRectF(left, top, columns * wide, rows * tall))
        self._position.setText(f"{index + 1} / {len(stack.values)}   {stack.place(0, index)}")
        self._point_at(self._pointer)

    def _drag_levels(self, right: float, down: float) -> None:
        low, high = self._bar.levels()
        level = (low + high) / 2 + (high - low) * down / DRAG_PIXELS_A_WINDOW
        half = (high - low) / 2 * np.exp(right / DRAG_PIXELS_A_WINDOW)
        self._bar.setLevels((level - half, level + half))
        self.levels_dragged.emit()

    def _point_at(self, scene_point: QPointF | None) -> None:
        self._pointer = scene_point
        if not (stack := self.stack):
            return
        text = _HINT
        if scene_point is not None:
            point = self.image.mapFromScene(scene_point)
            if 0 <= point.y() < stack.values.shape[1] and 0 <= point.x() < stack.values.shape[2]:
                index = self.slider.value(), int(point.y()), int(point.x())
                places = "   ".join(stack.place(axis, index[axis]) for axis in (2, 1, 0))
                text = f"{stack.label}: {stack.values[index]:.4g}     {places}"
        self.readout.setText(text)
