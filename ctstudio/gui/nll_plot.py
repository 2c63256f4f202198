"""The negative log-likelihood, epoch by epoch."""

from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg

from ctstudio.gui import colours
from ctstudio.reconstruction.progress import Progress


class NllPlot(pg.PlotWidget):
    def __init__(self) -> None:
        super().__init__(background=colours.FIELD, enableMenu=False)
        self.setToolTip(
            "The Poisson negative log-likelihood, less that of a perfect fit. The solver lowers NLL + penalty."
        )
        for side, label in (("left", "Negative log-likelihood"), ("bottom", "Epoch")):
            axis = self.getAxis(side)
            axis.setTextPen(colours.TEXT)
            axis.setLabel(label)
            axis.enableAutoSIPrefix(False)
        self.getAxis("left").tickStrings = lambda values, *_: [f"{value:,.8g}" for value in values]
        self.showGrid(x=True, y=True, alpha=0.15)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        self.addLegend(offset=(-5, 5), labelTextColor=colours.TEXT)
        self.objective_curve = self._curve("NLL + penalty", colours.WARNING)
        self.curve = self._curve("NLL", colours.CURVE)
        self.show_history(())

    def show_history(self, epochs: Sequence[Progress]) -> None:
        numbers = [step.epoch for step in epochs]
        self.curve.setData(numbers, [step.nll for step in epochs])
        self.objective_curve.setData(numbers, [(step.nll or 0.0) + (step.penalty or 0.0) for step in epochs])
        self.setXRange(0, max(len(epochs), 10))
        self.getAxis("left").setStyle(showValues=bool(epochs))

    def _curve(self, name: str, colour: str) -> Any:
        pen = pg.mkPen(colour, width=2)
        return self.plot(
            name=name, pen=pen, antialias=True, symbol="o", symbolSize=4, symbolBrush=colour, symbolPen=None
        )
