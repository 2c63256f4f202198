"""How the runs converge, and what a sweep of the smoothing found."""

from collections.abc import Sequence
from typing import Any

from PyQt6.QtWidgets import QStackedWidget, QWidget

from ctstudio.app.document import Epoch
from ctstudio.app.presenters.runs import Run
from ctstudio.gui import theme
from ctstudio.gui.widgets.parts import column, holder, tip
from ctstudio.gui.widgets.plot import Look, Plot, PlotSeries

MOST_OVERLAID = 8
LIVE_LINES = 10  # of text, as a height
_FIGURES = {
    "nll": (
        "NLL",
        "The Poisson negative log-likelihood, less that of a perfect fit. Noise alone leaves about half a ray",
    ),
    "penalty": (
        "Penalty",
        "The weighted roughness of the image. The solver lowers NLL + penalty, so either alone may rise",
    ),
    "rmse": ("RMSE", "The root mean square error over all voxels, against the truth"),
}


class RunPlots(QStackedWidget):
    """The plots of convergence, of the regions and of a sweep."""

    def __init__(self, sweep_controls: QWidget) -> None:
        super().__init__()
        self.plots = {
            name: Plot("Epoch", title, log_y=True, legend="right" if name == "nll" else "")
            for name, (title, _) in _FIGURES.items()
        }
        for name, plot in self.plots.items():
            plot.getAxis("bottom").is_whole = True
            plot.setToolTip(tip(_FIGURES[name][1]))
        self.plots["nll"].empty_text = "Statistical runs are plotted here."
        self.sweep = Plot("Smoothing", "RMSE", empty="A sweep of the smoothing is plotted here.")
        self.sweep.setLogMode(x=True)
        for plot in self.plots.values():
            plot.setAccessibleName(f"{plot.getAxis('left').labelText} at each epoch")
        self.addWidget(holder(column(*self.plots.values(), gap=2)))
        self.regions = Plot(
            "Epoch",
            "Mean less reference",
            legend="right",
            empty="Regions that have a reference or a truth are plotted here.",
        )
        self.regions.getAxis("bottom").is_whole = True
        self.regions.setAccessibleName("The regions at each epoch")
        self.sweep.setAccessibleName("Sweep of the smoothing")
        self.addWidget(self.regions)
        self.addWidget(holder(column(self.sweep, sweep_controls, grow=self.sweep)))

    def show_runs(self, runs: Sequence[Run], chosen: Run | None) -> None:
        """Overlays the latest runs on the chosen run's scan; errors only in the same quantity."""
        source = chosen and chosen.record.recipe.source
        alike = [run for run in runs if run.epochs and run.record.recipe.source == source]
        shown = [run for run in alike if run is chosen or run in alike[-MOST_OVERLAID:]]
        for name, plot in self.plots.items():
            series = []
            for run in shown:
                if name != "rmse" or _label(run) == _label(chosen) or not _label(chosen):
                    series.append(_series(run, name, "bold" if run is chosen else "line"))
            plot.show_series(series)
        self.plots["rmse"].setVisible(bool(self.plots["rmse"].series))
        self.plots["penalty"].setVisible(not shown or any(one.penalty for run in shown for one in run.epochs))
        self._show_regions(chosen.epochs if chosen else ())
        self._show_sweep(runs, chosen)

    def data(self) -> tuple[list[str], list[list[Any]]]:
        if self.currentIndex():
            return (self.regions if self.currentWidget() is self.regions else self.sweep).data()
        rows = [[run, _FIGURES[name][0], *point] for name, plot in self.plots.items() for run, *point in plot.data()[1]]
        return ["Run", "Figure", "Epoch", "Value"], rows

    def _show_regions(self, epochs: Sequence[Epoch]) -> None:
        series = []
        for at, name in enumerate(epochs[-1].biases if epochs else ()):
            x, y = zip(*((one.number, one.biases[name]) for one in epochs if name in one.biases), strict=True)
            series.append(PlotSeries(name, x, y, theme.series_colour(at)))
        self.regions.show_series(series)

    def _show_sweep(self, runs: Sequence[Run], chosen: Run | None) -> None:
        """The chosen run's sweep, or the last. With no truth, the misfit stands in for the error."""
        key = (chosen and chosen.record.sweep) or next(
            (run.record.sweep for run in runs[::-1] if run.record.sweep), None
        )
        done = [run for run in runs if run.record.sweep == key and run.result and run.record.is_complete]
        has_truth = all(run.rmse is not None for run in done)
        smoothings = [float(run.record.recipe.settings["smoothing"]) for run in done]
        errors = [run.rmse or 0.0 if has_truth else run.epochs[-1].nll for run in done]
        self.sweep.name_axes("Smoothing", "RMSE" if has_truth else "NLL (there is no truth to give an error)")
        self.sweep.show_series([PlotSeries("Sweep", smoothings, errors, theme.SERIES[0], "joined")])


class LiveNll(Plot):
    """A small plot of one run's NLL, to watch beside its image."""

    def __init__(self) -> None:
        super().__init__("Epoch", "NLL", log_y=True)
        self.getAxis("bottom").is_whole = True
        self.setFixedHeight(LIVE_LINES * self.fontMetrics().height())
        self.setToolTip(tip(_FIGURES["nll"][1]))
        self.setAccessibleName("The chosen run's NLL")

    def show_run(self, run: Run) -> None:
        self.show_series([_series(run, "nll", "bold")])


def _series(run: Run, figure: str, look: Look) -> PlotSeries:
    points = [(one.number, getattr(one, figure)) for one in run.epochs if getattr(one, figure) is not None]
    x, y = zip(*points, strict=True) if points else ((), ())
    return PlotSeries(run.record.name, x, y, run.colour, look)


def _label(run: Run | None) -> str:
    return run.volume.label if run and run.volume else ""
