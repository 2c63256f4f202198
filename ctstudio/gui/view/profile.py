"""The plot of the values along a line."""

from functools import partial

from ctstudio.analysis.sampling import Line, profile
from ctstudio.app.document import Shown
from ctstudio.gui import theme
from ctstudio.gui.files.exports import Data, export_button
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.fold import Fold
from ctstudio.gui.widgets.parts import tool_button
from ctstudio.gui.widgets.plot import Plot, PlotSeries, fix_height

PLOT_LINES = 12


class Profile:
    """The plot of values along a line."""

    def __init__(self, studio: Studio) -> None:
        self._session = studio.session
        self.plot = Plot("Distance (mm)", "", legend="above")
        self.plot.setAccessibleName("Profile")
        fix_height(self.plot, PLOT_LINES)
        self._plotted: tuple[Line | None, list[Shown]] = None, []
        remove = partial(self._session.edit, "Remove the profile", profile=None)
        tools = [tool_button("trash-can-outline", "Remove the line", remove)]
        tools.append(export_button(studio, "profile", self.plot, self._data))
        self.card = Fold("Profile", self.plot, tools=tools, is_open=True)

    def refresh(self, results: list[Shown]) -> None:
        if self._plotted != (self._session.document.profile, results):
            line, _ = self._plotted = self._session.document.profile, results
            self.plot.name_axes("Distance (mm)", results[0].volume.unit)
            self.plot.show_series(
                [
                    PlotSeries(
                        one.name, *profile(one.volume, line), theme.series_colour(at), "dashed" if at else "line"
                    )
                    for at, one in enumerate(results)
                    if line
                ]
            )

    def _data(self) -> Data:
        line, results = self._plotted
        return ["Volume", "Distance (mm)", "x (mm)", "y (mm)", "z (mm)", results[0].volume.label], [
            [result.name, distance_mm, *line.point_at(distance_mm)[::-1], value]
            for result in results
            if line
            for distance_mm, value in zip(*profile(result.volume, line), strict=True)
        ]
