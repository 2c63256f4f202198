"""What a measurement found: its words, its data with the fit, its residuals, and a third chart or an image."""

from collections.abc import Sequence

from ctstudio.common.chart import Chart
from ctstudio.core.volume import Volume
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.chart import show_chart
from ctstudio.gui.widgets.parts import GAP, ElidedLabel, card, column, holder, label, row, splitter
from ctstudio.gui.widgets.plot import Plot
from ctstudio.gui.widgets.stack_view import StackView

_EMPTY = ("Press Measure to see the data and their fit.", "", "")


class Evidence:
    """The summary, charts and image of one measurement."""

    def __init__(self, studio: Studio) -> None:
        self.summary, self.image = label(wraps=True), StackView()
        self.plots = [
            Plot("", "", legend=side, empty=empty) for side, empty in zip(("left", "", "left"), _EMPTY, strict=True)
        ]
        self._titles, self._cards = [ElidedLabel() for _ in self.plots], []
        self._charts: list[Chart | None] = [None] * 3
        for title, plot in zip(self._titles, self.plots, strict=True):
            title.setObjectName("heading")
            top = row(title, export_button(studio, "calibration plot", plot, plot.data), grow=title)
            self._cards.append(card("", top, plot, grow=plot))
        self._image_card, self._summary_card = (
            card("Central slice", self.image, grow=self.image),
            card("", self.summary),
        )
        preferences = studio.preferences
        fit = splitter(preferences, "calibrate.fit", (self._cards[0], 60), (self._cards[1], 40), upright=True)
        self._side = splitter(preferences, "calibrate.side", (self._image_card, 60), (self._cards[2], 40), upright=True)
        both = splitter(preferences, "calibrate", (fit, 55), (self._side, 45))
        self.widget = holder(column(self._summary_card, both, grow=both, gap=GAP))

    def show_all(self, summary: str, charts: Sequence[Chart | None], image: Volume | None) -> None:
        """`charts` are the data, the residuals and one more; any may be missing."""
        self.summary.setText(summary)
        self._summary_card.setVisible(bool(summary))
        charts = [*charts, None, None, None][:3]
        for at, (chart, usual) in enumerate(zip(charts, ("Data and fit", "Residuals", ""), strict=True)):
            self._titles[at].setText(chart.title if chart else usual)
            if chart is not self._charts[at]:
                show_chart(self.plots[at], chart)
        self._charts = list(charts)
        self.image.show_volume(image)
        self._cards[1].setVisible(charts[1] is not None)
        self._cards[2].setVisible(charts[2] is not None)
        self._image_card.setVisible(image is not None)
        self._side.setVisible(bool(charts[2] or image))
