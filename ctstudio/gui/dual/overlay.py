"""Colours over a picture's pixels."""

from collections.abc import Sequence

import numpy as np
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QColor, QImage, QPainter

from ctstudio.common.arrays import Indices
from ctstudio.gui.widgets.image_pane import ImagePane


def draw_labels(pane: ImagePane, painter: QPainter, labels: Indices, colours: Sequence[QColor]) -> None:
    """`labels` are of the shape of the pane's axial picture, and index `colours`."""
    assert pane.picture
    pixels = np.array([colour.rgba() for colour in colours], np.uint32)[labels]
    image = QImage(pixels.tobytes(), labels.shape[1], labels.shape[0], QImage.Format.Format_ARGB32)
    top, left = pane.picture.corner
    height, width = np.multiply(labels.shape, pane.picture.pitches).tolist()
    painter.drawImage(QRectF(pane.to_screen((top, left)), pane.to_screen((top + height, left + width))), image)
