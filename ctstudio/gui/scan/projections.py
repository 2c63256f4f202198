"""The scan's readings as they were recorded, with the air region, and with what is left out shaded."""

from collections.abc import Callable
from functools import partial

import numpy as np
from PyQt6.QtCore import QRectF, pyqtSignal
from PyQt6.QtGui import QPainter, QPainterPath
from PyQt6.QtWidgets import QWidget

from ctstudio.analysis.pictures import LEAST_TRANSMISSION, PROJECTION_KINDS, Picture, projection_picture
from ctstudio.app.editing.source import Source
from ctstudio.core.geometry import Geometry
from ctstudio.core.scan import Scan
from ctstudio.core.stored_readings import AirRegion
from ctstudio.gui import theme
from ctstudio.gui.widgets.air_box import AirBox
from ctstudio.gui.widgets.image_pane import Place
from ctstudio.gui.widgets.parts import STRETCH, Segments, column, row, tip
from ctstudio.gui.widgets.plot import Plot, PlotSeries
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.preprocess.binning import Binning

LEFT_OUT = theme.tint(theme.SERIES[4], 0.45)
LOG_TITLE, RAW_TITLE = "Line integral, −log(signal / air)", "Reading"
SAMPLED_VIEWS, SAMPLED_SIDE = 6, 128
FLAT_FIELD = PROJECTION_KINDS[-1]


class Projections(QWidget):
    """A viewer of the projections, the sinograms and the flat field.

    One detector row makes a poor picture, so its views are plotted. `air_moved` gets a dragged air region.
    """

    moved = pyqtSignal()

    def __init__(self, air_moved: Callable[[str], None]) -> None:
        super().__init__()
        self.kinds, self.scales = Segments(PROJECTION_KINDS, self._choose_kind), Segments(("Log", "Raw"), self._show)
        self.kinds.buttons[FLAT_FIELD].setToolTip(tip("The flat field: what the detector reads with no object"))
        self.scales.setToolTip(tip("Log shows the attenuation along each ray; Raw shows what the detector read"))
        self.stack, self.plot = StackView("The scan is missing."), Plot("Column", "", legend="left")
        self._shown: tuple[Scan, Geometry, Binning | None] | None = None
        self._source: Source | None = None
        self._air_region: AirRegion | None = None
        self.view, self.air = 0, AirBox(self.stack.pane, air_moved)
        self.stack.layout().insertWidget(0, self.plot, 1)  # type: ignore[union-attr]
        self.plot.hide()
        self.stack.slider.setAccessibleName("View, or row of the sinogram")
        self.stack.pane.decorate = self._decorate
        self.stack.pane.clicked.connect(self._open_view)
        self.stack.moved.connect(self._follow_slider)
        self.setLayout(column(row(self.kinds, STRETCH, self.scales), self.stack, grow=self.stack))

    def show_scan(
        self, source: Source, scan: Scan, geometry: Geometry, reduction: Binning | None, air_region: AirRegion | None
    ) -> None:
        if source != self._source:
            self.kinds.choose("Sinogram" if scan.geometry.rows == 1 else "Projection")
            self.view = 0
        self._source, self._shown, self._air_region = source, (scan, geometry, reduction), air_region
        self._show()

    def show_nothing(self) -> None:
        self._source = self._shown = None
        self._show()

    def _choose_kind(self, _kind: str) -> None:
        self._show()
        self.moved.emit()

    def _show(self, _chosen: str = "") -> None:
        if self._shown is None:
            self.stack.show_nothing()
            return
        (scan, geometry, _), kind, view = self._shown, self.kinds.current, self.view
        as_log = self.scales.current == "Log" and kind != FLAT_FIELD
        self.scales.setEnabled(kind != FLAT_FIELD)
        title = LOG_TITLE if as_log else RAW_TITLE
        is_plotted = geometry.rows == 1 and kind != "Sinogram"
        self.plot.setVisible(is_plotted)
        self.stack.screen_area.setVisible(not is_plotted)
        self.stack.readout.setVisible(not is_plotted)
        self.plot.name_axes("Column", title)
        count = {"Projection": geometry.views, "Sinogram": geometry.rows, FLAT_FIELD: len(scan.flat)}[kind]
        highest = _deepest_shadow(scan) if as_log else float(scan.flat[0].max())
        self.stack.show_stack(partial(self._picture, kind, as_log), count, title, (0.0, 1.05 * max(highest, 1e-3)))
        row_pitch = 0.0 if kind == "Sinogram" else geometry.row_pitch_mm / geometry.column_pitch_mm
        self.air.show_region(self._air_region, geometry.rows, geometry.columns, row_pitch)
        if kind == "Projection":
            self.stack.slider.setValue(view)

    def _picture(self, kind: str, as_log: bool, index: int) -> tuple[Picture, str]:
        assert self._shown
        scan, geometry, reduction = self._shown
        picture, caption = projection_picture(scan, geometry, kind, index, as_log=as_log), f"Row {index}"
        if kind == FLAT_FIELD and len(scan.flat) == 1:
            caption = "For all views"
        elif kind != "Sinogram":
            is_dropped = reduction and index not in reduction.views
            caption = f"View {index}, at {geometry.angles_deg[index]:z.1f}°{', dropped' if is_dropped else ''}"
        if len(picture.values) == 1:
            self.plot.show_series(
                [PlotSeries(caption, np.arange(geometry.columns), picture.values[0], theme.SERIES[0])]
            )
        return picture, caption

    def _open_view(self, place: Place) -> None:
        """A click in the sinogram opens that view."""
        picture = self.stack.pane.picture
        if self.kinds.current == "Sinogram" and picture and (pixel := picture.pixel_at(*place)):
            self.view = pixel[0]
            self.kinds.buttons["Projection"].click()

    def _follow_slider(self) -> None:
        if self.kinds.current == "Projection":
            self.view = self.stack.slider.value()
            self.moved.emit()

    def _decorate(self, painter: QPainter) -> None:
        self._shade(painter)
        self.air.draw(painter)

    def _shade(self, painter: QPainter) -> None:
        pane = self.stack.pane
        if not (self._shown and pane.picture and (reduction := self._shown[2])):
            return
        picture, columns = pane.picture, reduction.columns

        def box(top: float, bottom: float, left: float, right: float) -> QRectF:
            tall = picture.pitches[0]
            return QRectF(pane.to_screen((top * tall, left)), pane.to_screen((bottom * tall, right))).normalized()

        spans = [(reduction.rows.start, reduction.rows.stop)]
        if self.kinds.current == "Sinogram":
            runs = np.split(reduction.views, np.flatnonzero(np.diff(reduction.views) > 1) + 1)
            spans = [(int(run[0]), int(run[-1]) + 1) for run in runs]
        elif self.kinds.current == "Projection" and self.view not in reduction.views:
            spans = []
        if reduction.changes(self._shown[1]):
            outside = QPainterPath()
            outside.addRect(box(0, picture.values.shape[0], 0, picture.values.shape[1]))
            for top, bottom in spans:
                outside.addRect(box(top, bottom, columns.start, columns.stop))
            painter.fillPath(outside, LEFT_OUT)


def _deepest_shadow(scan: Scan) -> float:
    """A high line integral, from a sample that is small enough to take at every refresh."""
    views, rows, columns = scan.geometry.shape
    sample = np.s_[:: max(1, views // SAMPLED_VIEWS), :: 1 + rows // SAMPLED_SIDE, :: 1 + columns // SAMPLED_SIDE]
    signal, air = scan.signal[sample], scan.flat_field[sample]
    shares = np.divide(signal, air, out=np.ones_like(signal), where=air > 0)
    return float(-np.log(max(np.percentile(shares, 0.2), LEAST_TRANSMISSION)))
