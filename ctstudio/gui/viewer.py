"""The choice of what to look at: the projections, or a plane of the volume."""

import numpy as np
from PyQt6.QtWidgets import QComboBox, QHBoxLayout, QLabel, QPushButton, QTabBar, QVBoxLayout, QWidget

from ctstudio.data.volume import Volume
from ctstudio.gui.slice_view import SliceView
from ctstudio.session.planes import PLANES, WINDOWS, Stack, volume_stack, window_levels


class Viewer(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.volume: Volume | None = None
        self._projections: Stack | None = None
        self.tabs, self.windows, self.view = QTabBar(), QComboBox(), SliceView()
        for name in ("Projections", *PLANES):
            self.tabs.addTab(name)
        self.tabs.setDrawBase(False)
        self.windows.addItems(WINDOWS)
        self.windows.setPlaceholderText("Dragged")  # no preset is chosen while the user's own levels hold
        fit = QPushButton("Fit to view")
        above = QHBoxLayout()
        above.addWidget(self.tabs)
        above.addStretch()
        for widget in (QLabel("Window"), self.windows, fit):
            above.addWidget(widget)
        layout = QVBoxLayout(self)
        layout.addLayout(above)
        layout.addWidget(self.view)
        self.tabs.currentChanged.connect(self._reset_levels)
        self.windows.activated.connect(self._show)
        self.view.levels_dragged.connect(self._keep_levels)
        fit.clicked.connect(self.view.reset_zoom)
        self._enable()

    def show_projections(self, projections: Stack) -> None:
        self._projections = projections
        self.show_volume(None)

    def show_volume(self, volume: Volume | None) -> None:
        old, self.volume = self.volume, volume
        if not (old and volume and old.label == volume.label):
            self._choose_preset()
        if not (old and volume):
            self.tabs.blockSignals(True)
            self._enable()
            self.tabs.setCurrentIndex(1 if volume else 0)
            self.tabs.blockSignals(False)
        self._show()

    def _enable(self) -> None:
        slices = self.volume.grid.shape[0] if self.volume else 0
        for index, is_enabled in enumerate((True, slices > 0, slices > 1, slices > 1)):
            self.tabs.setTabEnabled(index, is_enabled)
        self.windows.setEnabled(slices > 0)

    def _keep_levels(self) -> None:
        self.windows.setCurrentIndex(-1)

    def _choose_preset(self) -> None:
        self.windows.setCurrentIndex(max(self.windows.currentIndex(), 0))

    def _reset_levels(self) -> None:
        self._choose_preset()
        self._show()

    def _show(self) -> None:
        if self.volume and self.tabs.currentIndex():
            stack = volume_stack(self.volume, PLANES[self.tabs.currentIndex() - 1])
            levels = window_levels(self.volume, self.windows.currentText())
        elif self._projections:
            stack = self._projections
            levels = 0.0, max(float(np.percentile(stack.values[len(stack.values) // 2], 99)), 0.01) * 1.1
        else:
            return
        self.view.show_stack(stack, None if self.windows.currentIndex() < 0 else levels)
