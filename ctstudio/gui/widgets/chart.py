"""Drawing a `Chart` on a plot."""

from html import escape

from ctstudio.common.chart import Chart
from ctstudio.gui import theme
from ctstudio.gui.widgets.plot import Plot, PlotSeries

LIMIT_COLOUR = "#888f99"


def show_chart(plot: Plot, chart: Chart | None) -> None:
    if chart is None:
        plot.name_axes("", "")
        plot.show_series([])
        return
    plot.name_axes(escape(chart.x_label), escape(chart.y_label))
    plot.name_ticks(chart.categories, is_dated=chart.is_dated)
    is_in_legend = len(chart.curves) > 1 or chart.is_dated
    colours = (LIMIT_COLOUR if one.look == "dashed" else theme.series_colour(at) for at, one in enumerate(chart.curves))
    plot.show_series(
        [
            PlotSeries(one.name, one.x, one.y, colour, one.look, one.labels, is_in_legend)
            for one, colour in zip(chart.curves, colours, strict=True)
        ]
    )
    plot.box.enableAutoRange()
