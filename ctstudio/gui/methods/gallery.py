"""Each method's slice above its difference. All share one zoom, one window and one slice."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QResizeEvent
from PyQt6.QtWidgets import QGridLayout, QSlider, QWidget

from ctstudio.analysis.pictures import slice_picture
from ctstudio.analysis.windows import Levels, difference_levels
from ctstudio.app.editing.grey_windows import about_zero, scale_title
from ctstudio.app.presenters.levels import shown_levels
from ctstudio.app.session import Session
from ctstudio.core.volume import Volume
from ctstudio.gui.widgets.colour_bar import ColourBar
from ctstudio.gui.widgets.image_pane import DIFFERENCES, GREYS, ImagePane, Place
from ctstudio.gui.widgets.parts import column, holder, row
from ctstudio.gui.widgets.tab_order import order_tabs_around
from ctstudio.gui.widgets.window_fields import WindowFields, keep_window

PAIRS_A_TURN = 3


class Gallery(QWidget):
    """A grid of slices, one for each method, each above its difference from a reference."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.windows = session, WindowFields(session)
        self.panes: list[tuple[ImagePane, ImagePane]] = []
        self.slider, self._bars, self._grid = (
            QSlider(Qt.Orientation.Horizontal),
            (ColourBar(), ColourBar()),
            QGridLayout(),
        )
        self._volumes: Sequence[Volume] = ()
        self._reference: Volume | None = None
        self._presets: tuple[object, list[Levels]] = None, []  # with what they were worked out for
        self._drawn: object = None
        self._arranged, self._timer = (0, 0, 0), QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._add_panes)
        self._grid.setSpacing(2)
        self.screen_area = holder(row(self._grid, column(*self._bars, gap=2), grow=self._grid, gap=2))
        self.setLayout(column(self.screen_area, self.slider, grow=self.screen_area, gap=3))
        self.slider.setAccessibleName("Place of the slice")
        self.slider.valueChanged.connect(self.draw)

    def show_volumes(self, volumes: Sequence[Volume], reference: Volume) -> None:
        old, self._volumes, self._reference = self._reference, volumes, reference
        if old is None or (old.label, old.grid) != (reference.label, reference.grid):
            self.slider.blockSignals(True)
            self.slider.setMaximum(reference.grid.shape[0] - 1)
            self.slider.setValue(reference.grid.shape[0] // 2)
            self.slider.blockSignals(False)
        self.slider.setVisible(self.slider.maximum() > 0)
        self._add_panes()

    def _add_panes(self) -> None:
        """A few in each turn of the event loop, which many at once would stall."""
        for _ in range(min(len(self._volumes) - len(self.panes), PAIRS_A_TURN)):
            self.panes.append((self._new_pane(0), self._new_pane(1)))
        if len(self.panes) < len(self._volumes):
            self._timer.start(0)
        self._arrange()
        self.draw()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._arrange()

    def _arrange(self) -> None:
        """In as many columns as make the pictures largest."""
        if self._reference is None:
            return
        count, (_, height_mm, width_mm) = (
            len(self._volumes),
            np.multiply(self._reference.grid.shape, self._reference.grid.voxel_mm),
        )
        room = self.width() - self._bars[0].width(), self.height()
        columns = max(
            range(1, count + 1),
            key=lambda trial: min(room[0] / trial / width_mm, room[1] / 2 / math.ceil(count / trial) / height_mm),
        )
        if (count, columns, len(self.panes)) == self._arranged:
            return
        self._arranged = count, columns, len(self.panes)
        for at, pair in enumerate(self.panes):
            for kind, pane in enumerate(pair):
                self._grid.removeWidget(pane)
                self._grid.addWidget(pane, 2 * (at // columns) + kind, at % columns)
                pane.setVisible(at < count)
        order_tabs_around(self)
        for at in range(2 * len(self.panes)):
            self._grid.setColumnStretch(at, int(at < columns))
            self._grid.setRowStretch(at, int(at < 2 * math.ceil(count / columns)))

    def _new_pane(self, kind: int) -> ImagePane:
        pane = ImagePane()
        pane.setAccessibleName("A method's difference" if kind else "A method's slice")
        pane.stepped.connect(lambda steps: self.slider.setValue(self.slider.value() + steps))
        pane.levels_dragged.connect(partial(self._set_levels, kind))
        pane.levels_dropped.connect(lambda: self._session.history.end_gesture())
        pane.hovered.connect(self._read_out)
        pane.double_clicked.connect(self._reset)
        pane.box.sigRangeChangedManually.connect(partial(self._share_zoom, pane))
        return pane

    def _all(self) -> list[ImagePane]:
        return [pane for pair in self.panes[: len(self._volumes)] for pane in pair]

    def _titles(self) -> list[str]:
        """Of the images' colour bar, and of the differences'."""
        assert self._reference
        return [scale_title(self._reference, is_difference=is_difference) for is_difference in (False, True)]

    def _levels(self, reference: Volume) -> list[Levels]:
        windows = self._session.document.windows
        if self._presets[0] != (reference, windows.preset):
            presets = [shown_levels(reference, windows.preset), difference_levels(reference)]
            self._presets = (reference, windows.preset), presets
        return [windows.own.get(title, levels) for title, levels in zip(self._titles(), self._presets[1], strict=True)]

    def draw(self) -> None:
        """In the session's grey windows as they stand."""
        if (reference := self._reference) is None:
            return
        index, levels, titles = self.slider.value(), self._levels(reference), self._titles()
        self.windows.show_window(titles[0], levels[0])
        if self._drawn == (wanted := (self._volumes, reference, index, levels, len(self.panes))):
            return
        self._drawn = wanted
        for volume, (own, difference) in zip(self._volumes, self.panes, strict=False):
            own.caption, difference.caption = volume.name, f"− {reference.name}"
            own.show_picture(replace(slice_picture(volume, "Axial", index), letters=""), levels[0])
            less = replace(slice_picture(volume, "Axial", index, reference), letters="")
            difference.show_picture(less, levels[1], DIFFERENCES)
        for bar, title, window, colours in zip(self._bars, titles, levels, (GREYS, DIFFERENCES), strict=True):
            bar.show_scale(title, window, colours)

    def _set_levels(self, kind: int, levels: Levels) -> None:
        keep_window(self._session, self._titles()[kind], about_zero(levels) if kind else levels)

    def _share_zoom(self, source: ImagePane, *_: object) -> None:
        for pane in self._all():
            if pane is not source:
                pane.box.setRange(source.box.viewRect(), padding=0)

    def _reset(self) -> None:
        self._session.edit("Reset the grey window", windows=self._session.document.windows.without(*self._titles()))
        for pane in self._all():
            pane.box.enableAutoRange()

    def _read_out(self, place: Place | None) -> None:
        for pane in self._all():
            pixel = pane.picture.pixel_at(*place) if pane.picture and place else None
            pane.footnote = f"{pane.picture.values[pixel]:z.4g}" if pane.picture and pixel else ""
            pane.redraw()
