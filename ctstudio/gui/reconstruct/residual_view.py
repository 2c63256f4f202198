"""The residual sinogram, between an axis of angles and one of places on the detector."""

from functools import partial

import numpy as np
import pyqtgraph as pg

from ctstudio.app.presenters.residuals import residual_axes, residual_levels, residual_picture, residual_place
from ctstudio.common.arrays import Floats
from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.core.volume import Volume
from ctstudio.gui.widgets.image_pane import CAPTION_COLOUR, DIFFERENCES
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.widgets.ticks import linear_ticks, tick_text

PIXELS_A_TICK = 60
AXIS_CHARACTERS = 8


class PixelAxis(pg.AxisItem):
    """An axis along a picture's pixels, which marks round values. The pixels' values may fall, or be uneven."""

    def __init__(self, side: str, title: str) -> None:
        super().__init__(side, pen=CAPTION_COLOUR, textPen=CAPTION_COLOUR, maxTickLength=4)
        self.values: Floats = np.zeros(0)
        self.setLabel(title)

    def show_values(self, values: Floats) -> None:
        self.values, self.picture = values, None
        self.setVisible(values.size > 1)
        self.update()

    def tickValues(self, low: float, high: float, pixels: float) -> list[tuple[float, list[float]]]:
        first, last = sorted(self._value_at(place) for place in (low, high)) if self.values.size > 1 else (0, 0)
        if last - first < 1e-9:
            return []
        order = np.argsort(self.values)
        ticks = linear_ticks(first, last, max(pixels / PIXELS_A_TICK, 2))
        return [(1.0, np.interp(ticks, self.values[order], order + 0.5).tolist())]

    def tickStrings(self, places: list[float], *_: object) -> list[str]:
        return [tick_text(round(self._value_at(place), 6)) for place in places]

    def _value_at(self, place: float) -> float:
        return float(np.interp(place, np.arange(self.values.size) + 0.5, self.values))


class ResidualView(StackView):
    """The residual sinogram of a volume, one row of the detector at a time."""

    def __init__(self) -> None:
        super().__init__(colours=DIFFERENCES)
        self._drawn: GoodnessOfFit | None = None
        self.angles = PixelAxis("left", "Gantry angle (°)")
        self.columns = PixelAxis("bottom", "Place on the detector (mm)")
        self.angles.setWidth(AXIS_CHARACTERS * self.fontMetrics().horizontalAdvance("0"))
        frame = pg.GraphicsLayout()
        frame.setContentsMargins(2, self.fontMetrics().height() + 4, 6, 2)  # the caption stands above
        frame.setSpacing(0)
        self.pane.setCentralItem(frame)
        self.pane.box.setDefaultPadding(0)
        frame.addItem(self.pane.box, 0, 1)
        for axis, place in ((self.angles, (0, 0)), (self.columns, (1, 1))):
            frame.addItem(axis, *place)
            axis.linkToView(self.pane.box)
        self.pane.setAccessibleName("Residual sinogram")
        self.slider.setAccessibleName("Row of the detector")

    def show_residuals(self, volume: Volume | None) -> None:
        fit = volume.goodness_of_fit if volume else None
        self.pane.empty_text = "This result has no residuals." if volume else "They appear when a run has ended."
        if fit is None or fit.residuals is None:
            self.show_nothing()
            for axis in (self.angles, self.columns):
                axis.show_values(np.zeros(0))
        elif fit is not self._drawn:
            self.name_place = partial(residual_place, fit)
            for axis, values in zip((self.angles, self.columns), residual_axes(fit), strict=True):
                axis.show_values(values)
            rows = fit.residuals.shape[1]
            self.show_stack(partial(residual_picture, fit), rows, "Residual / expected size", residual_levels(fit))
        self._drawn = fit
