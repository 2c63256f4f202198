"""The scale of a picture, in its own unit."""

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from ctstudio.analysis.windows import Levels
from ctstudio.gui.widgets.image_pane import CAPTION_COLOUR, GREYS
from ctstudio.gui.widgets.ticks import linear_ticks, tick_text

TICK_CHARACTERS, LINES_A_TICK = 5, 3
BAR_WIDTH, MARGIN = 9, 4


class ColourBar(QWidget):
    """A colour scale, half as wide as pyqtgraph's, which matters beside a small picture."""

    def __init__(self) -> None:
        super().__init__()
        self.title, self.levels, self._colours = "", (0.0, 1.0), GREYS
        metrics = self.fontMetrics()
        self.setFixedWidth(BAR_WIDTH + 4 * MARGIN + metrics.horizontalAdvance("0" * TICK_CHARACTERS) + metrics.height())

    def show_scale(self, title: str, levels: Levels, colours: pg.ColorMap = GREYS) -> None:
        if (title, levels) != (self.title, self.levels) or colours is not self._colours:
            self.title, self.levels, self._colours = title, levels, colours
            self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            self._draw(painter)

    def _draw(self, painter: QPainter) -> None:
        line, (low, high) = self.fontMetrics().height(), self.levels
        bar = QRectF(MARGIN, line, BAR_WIDTH, self.height() - 2 * line)
        painter.fillRect(self.rect(), QColor("black"))
        if not self.title:
            return
        painter.setPen(QColor(CAPTION_COLOUR).darker(220))
        painter.setBrush(self._colours.getGradient(bar.bottomLeft(), bar.topLeft()))
        painter.drawRect(bar)
        painter.setPen(QColor(CAPTION_COLOUR))
        for value in linear_ticks(low, high, max(bar.height() / (LINES_A_TICK * line), 2)):
            end = QPointF(bar.right() + 3, bar.bottom() - bar.height() * (value - low) / (high - low))
            painter.drawLine(
                QPointF(1, end.y()), QPointF(bar.left(), end.y())
            )  # on the right, it would read as a minus
            painter.drawText(end + QPointF(2, 0.3 * line), tick_text(value))
        painter.rotate(-90)
        is_too_long = self.fontMetrics().horizontalAdvance(self.title) > self.height()
        title = self.title.replace(" (relative to water)", "") if is_too_long else self.title
        title = self.fontMetrics().elidedText(title, Qt.TextElideMode.ElideMiddle, self.height())
        painter.drawText(
            QRectF(-self.height(), self.width() - line - 2, self.height(), line), Qt.AlignmentFlag.AlignCenter, title
        )
