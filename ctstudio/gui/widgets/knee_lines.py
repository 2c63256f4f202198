"""Knees or thresholds as lines on a plot, to drag, add and remove."""

from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QObject, Qt, pyqtSignal

from ctstudio.gui import theme
from ctstudio.gui.widgets.plot import Plot

COLOUR = theme.SERIES[4]
GRIP_PIXELS = 9


class KneeLines(QObject):
    """Vertical lines on a plot.

    Drag a line to move it, right-click it to remove it, and Ctrl+click the plot to add one.
    """

    dragged = pyqtSignal(object)  # all the knees
    dropped = pyqtSignal()
    added = pyqtSignal(float)
    removed = pyqtSignal(float)

    def __init__(self, plot: Plot) -> None:
        super().__init__(plot)
        self._plot = plot
        self.lines: list[Any] = []
        self._fixed = pg.InfiniteLine(pen=pg.mkPen(theme.tint(COLOUR, 0.6), style=Qt.PenStyle.DotLine))
        plot.addItem(self._fixed, ignoreBounds=True)
        plot.scene().sigMouseClicked.connect(self._click_plot)

    def show_knees(
        self, knees: Sequence[float], highest: float, fixed: float | None = None, lowest: float | None = None
    ) -> None:
        """`fixed` is where a metal's segment starts by itself."""
        self._fixed.setVisible(fixed is not None)
        self._fixed.setValue(fixed or 0.0)
        if any(line.moving for line in self.lines):  # they are the source of these values, and may have crossed
            return
        while len(self.lines) > len(knees):
            self._plot.removeItem(self.lines.pop())
        while len(self.lines) < len(knees):
            self.lines.append(self._new_line())
        for line, knee in zip(self.lines, knees, strict=True):
            line.setBounds((min(highest / 200 if lowest is None else lowest, knee), max(highest, knee)))
            line.setValue(knee)

    def _new_line(self) -> Any:
        line = pg.InfiniteLine(
            movable=True,
            pen=pg.mkPen(COLOUR, width=1.2, style=Qt.PenStyle.DashLine),
            hoverPen=pg.mkPen(COLOUR, width=3),
        )
        line.addMarker("<|>", 0.03, GRIP_PIXELS)
        line.setCursor(Qt.CursorShape.SizeHorCursor)
        line.sigDragged.connect(lambda: self.dragged.emit([one.value() for one in self.lines]))
        line.sigPositionChangeFinished.connect(lambda: self.dropped.emit())
        line.sigClicked.connect(self._click_line)
        self._plot.addItem(line, ignoreBounds=True)
        return line

    def _click_line(self, line: Any, event: Any) -> None:
        if event.button() == Qt.MouseButton.RightButton:
            event.accept()
            self.removed.emit(line.value())

    def _click_plot(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.added.emit(self._plot.box.mapSceneToView(event.scenePos()).x())
