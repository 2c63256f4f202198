"""The beam hardening in bone on sliders, with the central slice corrected as they move."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QGridLayout, QSlider, QWidget

from ctstudio.calibration.bone import BoneSlice
from ctstudio.calibration.finding import Finding
from ctstudio.core.corrections import A_RANGE, B_RANGE_CM2_G, BoneTerms
from ctstudio.core.part_record import RecordedScan
from ctstudio.gui.studio import explain
from ctstudio.gui.widgets.parts import label, tip
from ctstudio.gui.worker import Latest, Worker

STEPS = 500
_NAMES = "Strength, A", "Hardening, B"
_TIPS = "Raise it while bone reads too dense", "Raise it while dark bands join the bones; lower it if they turn bright"


class BoneSliders(QWidget):
    """Two sliders for the bone terms A and B.

    `preview` is of the sliders as they stand. `chosen` is sent when one is let go.
    """

    previewed = pyqtSignal()
    chosen = pyqtSignal(object)

    def __init__(self) -> None:
        super().__init__()
        self.preview: Finding | None = None
        self._preview_problem = ""
        self.sliders, self._values = [QSlider(Qt.Orientation.Horizontal) for _ in "AB"], [label(), label()]
        self._worker = Worker(self)
        self._opened = Latest[tuple[BoneSlice, RecordedScan]](self, self.previewed.emit)
        self._shown: BoneTerms | None = None
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 4, 0, 0)
        for at, (name, slider, value) in enumerate(zip(_NAMES, self.sliders, self._values, strict=True)):
            slider.setRange(0, STEPS)
            slider.setAccessibleName(name)
            slider.setToolTip(tip(_TIPS[at]))
            slider.valueChanged.connect(partial(self._move, at))
            slider.sliderReleased.connect(lambda: self.chosen.emit(self._shown))
            value.setMinimumWidth(self.fontMetrics().horizontalAdvance("0.0000 cm²/g"))
            for place, widget in enumerate((label(name), slider, value)):
                grid.addWidget(widget, at, place)

    @property
    def scan(self) -> RecordedScan | None:
        """That of the slice, once it is made."""
        return self._opened.value[1] if self._opened.value else None

    @property
    def problem(self) -> str:
        """Why there is no preview."""
        return explain(self._opened.error) if self._opened.error else self._preview_problem

    @property
    def _slice(self) -> BoneSlice | None:
        return self._opened.value[0] if self._opened.value else None

    def follow(
        self, inputs: object, make: Callable[[], tuple[BoneSlice, RecordedScan]], stored: BoneTerms | None
    ) -> None:
        """The slice is made anew when `inputs` change."""
        self._opened.ask(inputs, make)
        if self._slice is None:
            self._shown, self.preview, self._preview_problem = None, None, ""
        self.setEnabled(self._slice is not None)
        if self._slice and not any(slider.isSliderDown() for slider in self.sliders):
            terms = stored or self._slice.expected
            for slider, value, (low, high) in zip(self.sliders, (terms.a, terms.b_cm2_g), self._ranges(), strict=True):
                slider.blockSignals(True)
                slider.setValue(round(STEPS * (value - low) / (high - low)))
                slider.blockSignals(False)
            self._show(terms)

    def _ranges(self) -> tuple[tuple[float, float], tuple[float, float]]:
        assert self._slice
        usual = self._slice.expected
        return (1.0, min(2 * usual.a - 0.5, A_RANGE[1])), (0.0, min(4 * usual.b_cm2_g + 0.005, B_RANGE_CM2_G[1]))

    def _move(self, at: int, step: int) -> None:
        if self._shown is None:
            return
        values, (low, high) = [self._shown.a, self._shown.b_cm2_g], self._ranges()[at]
        values[at] = round(low + (high - low) * step / STEPS, 5)
        self._show(BoneTerms(a=values[0], b_cm2_g=values[1]))
        if not self.sliders[at].isSliderDown():  # moved by a key, or by a click beside the handle
            self.chosen.emit(self._shown)

    def _show(self, terms: BoneTerms) -> None:
        if self._slice and terms != self._shown:
            self._shown = terms
            self._values[0].setText(f"{terms.a:.3f}")
            self._values[1].setText(f"{terms.b_cm2_g:.4f} cm²/g")
            take = partial(self._take_preview, self._slice)
            self._worker.submit_latest(partial(self._slice.finding, terms), take, take)

    def _take_preview(self, of: BoneSlice, outcome: Finding | BaseException) -> None:
        if of is self._slice:
            self.preview = outcome if isinstance(outcome, Finding) else None
            self._preview_problem = "" if isinstance(outcome, Finding) else explain(outcome)
            self.previewed.emit()
