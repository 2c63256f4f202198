"""The negative log-likelihood, epoch by epoch."""

from collections.abc import Sequence

import pyqtgraph as pg

from ctstudio.gui import colours


class NllPlot(pg.PlotWidget):
    def __init__(self) -> None:
        super().__init__(background=colours.FIELD, enableMenu=False)
        self.setToolTip("The Poisson negative log-likelihood, less that of a perfect fit.")
        for side, label in (("left", "NLL"), ("bottom", "Epoch")):
            axis = self.getAxis(side)
            axis.setTextPen(colours.TEXT)
            axis.setLabel(label)
            axis.enableAutoSIPrefix(False)
        self.getAxis("left").tickStrings = lambda values, *_: [f"{value:,.8g}" for value in values]
        self.showGrid(x=True, y=True, alpha=0.15)
        self.setMouseEnabled(x=False, y=False)
        self.hideButtons()
        pen = pg.mkPen(colours.CURVE, width=2)
        self.curve = self.plot(
            pen=pen, antialias=True, symbol="o", symbolSize=5, symbolBrush=colours.CURVE, symbolPen=None
        )
        self.show_history(())

    def show_history(self, nll_by_epoch: Sequence[float]) -> None:
        self.curve.setData(list(range(1, len(nll_by_epoch) + 1)), list(nll_by_epoch))
        self.setXRange(0, max(len(nll_by_epoch), 10))
        self.getAxis("left").setStyle(showValues=bool(nll_by_epoch))
