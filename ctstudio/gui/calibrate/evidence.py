"""What a measurement found: its words, its plots, any image, and its record."""

from PyQt6.QtCore import Qt

from ctstudio.app.presenters.calibration_view import PartView
from ctstudio.common.chart import Chart
from ctstudio.core.volume import Volume
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.chart import show_chart
from ctstudio.gui.widgets.parts import GAP, ElidedLabel, Segments, card, column, holder, label, row, splitter, tip
from ctstudio.gui.widgets.plot import Plot
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.widgets.table import Cell, CellTable, Column

PLOTS, RECORD = "Plots", "Record"
_EMPTY = ("Press Measure to see the data and their fit.", "", "")


class Evidence:
    """The summary, charts, image and record of one part."""

    def __init__(self, studio: Studio) -> None:
        self.summary, self.origin, self.image = label(wraps=True), label(tone="faint", wraps=True), StackView()
        self.shown = Segments([PLOTS, RECORD], lambda _: self._show_choice())
        self.shown.buttons[PLOTS].setToolTip(tip("The data, their fit and the residuals"))
        self.shown.buttons[RECORD].setToolTip(
            tip("When it was measured, on which scan, with which inputs, and how well")
        )
        self.record = CellTable((Column("Entry", 38), Column("Value")))
        self.record.setTextElideMode(Qt.TextElideMode.ElideRight)
        self.plots = [
            Plot("", "", legend=side, empty=empty) for side, empty in zip(("left", "", "left"), _EMPTY, strict=True)
        ]
        self._titles, self._cards = [ElidedLabel() for _ in self.plots], []
        self._charts: list[Chart | None] = [None] * 3
        self._has_record = False
        for title, plot in zip(self._titles, self.plots, strict=True):
            title.setObjectName("heading")
            top = row(title, export_button(studio, "calibration plot", plot, plot.data), grow=title)
            self._cards.append(card("", top, plot, grow=plot))
        self._image_card = card("Central slice", self.image, grow=self.image)
        self._summary_card = card("", self.summary, row(self.origin, self.shown, grow=self.origin))
        tools = [export_button(studio, "calibration record", None, self.record.data)]
        self._record_card = card("Record", self.record, tools=tools, grow=self.record)
        preferences = studio.preferences
        fit = splitter(preferences, "calibrate.fit", (self._cards[0], 60), (self._cards[1], 40), upright=True)
        self._side = splitter(preferences, "calibrate.side", (self._image_card, 60), (self._cards[2], 40), upright=True)
        self._pictures = splitter(preferences, "calibrate", (fit, 55), (self._side, 45))
        body = column(self._pictures, self._record_card)
        self.widget = holder(column(self._summary_card, body, grow=body, gap=GAP))

    def show_part(self, view: PartView, image: Volume | None) -> None:
        """The charts are the data, the residuals and one more; any may be missing."""
        self.summary.setText(view.summary)
        self.origin.setText(view.origin)
        self.origin.setVisible(bool(view.origin))
        self._summary_card.setVisible(bool(view.summary))
        charts = [*view.charts, None, None, None][:3]
        for at, (chart, usual) in enumerate(zip(charts, ("Data and fit", "Residuals", ""), strict=True)):
            self._titles[at].setText(chart.title if chart else usual)
            self.plots[at].setAccessibleName(self._titles[at].text())
            if chart is not self._charts[at]:
                show_chart(self.plots[at], chart)
        self._charts = list(charts)
        self.image.show_volume(image)
        self._cards[1].setVisible(charts[1] is not None)
        self._cards[2].setVisible(charts[2] is not None)
        self._image_card.setVisible(image is not None)
        self._side.setVisible(bool(charts[2] or image))
        self.record.show_rows([[Cell(text, tooltip=text) for text in fact] for fact in view.facts or ()])
        self._has_record = bool(view.facts)
        self._show_choice()

    def _show_choice(self) -> None:
        shows_record = self._has_record and self.shown.current == RECORD
        self.shown.setVisible(self._has_record)
        self._record_card.setVisible(shows_record)
        self._pictures.setVisible(not shows_record)
