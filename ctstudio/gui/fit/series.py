"""A fit as the curves and points of its two plots."""

from collections.abc import Sequence

import numpy as np

from ctstudio.app.presenters.fit_view import FitView
from ctstudio.common.arrays import Floats
from ctstudio.gui import theme
from ctstudio.gui.widgets.plot import Look, PlotSeries
from ctstudio.physics.fit import attenuation_table
from ctstudio.physics.material import MM_PER_CM


class FitCurves:
    """Attenuation in 1/cm, as ``[material, energy]``, at the energies shown."""

    def __init__(self, view: FitView, energies_kev: Sequence[float]) -> None:
        self._view, self._energies_kev = view, energies_kev
        self.true_per_cm = attenuation_table(view.materials, energies_kev) * MM_PER_CM
        self.residuals_per_cm = np.full_like(self.true_per_cm, np.nan)
        if view.fit:
            self.residuals_per_cm = (
                view.fit.attenuation_per_mm(view.values, energies_kev) * MM_PER_CM - self.true_per_cm
            )

    def attenuation(self) -> list[PlotSeries]:
        series, fit = [], self._view.fit
        for at, energy_kev in enumerate(self._energies_kev):
            if fit:
                line = fit.attenuation_per_mm(fit.corners, [energy_kev])[:, 0] * MM_PER_CM
                series.append(PlotSeries(f"Fit at {energy_kev:g} keV", fit.corners, line, theme.series_colour(at)))
            series += self._points(f" at {energy_kev:g} keV", self.true_per_cm[:, at], at)
        return series

    def residuals(self) -> list[PlotSeries]:
        return [
            one
            for at, energy_kev in enumerate(self._energies_kev if self._view.fit else ())
            for one in self._points(f" at {energy_kev:g} keV", self.residuals_per_cm[:, at], at)
        ]

    def density_errors(self) -> list[PlotSeries]:
        errors = self._view.density_errors
        return [] if errors is None else self._points("", 100 * errors, 0)

    def _points(self, suffix: str, heights: Floats, at: int) -> list[PlotSeries]:
        """Only the first energy's names are drawn, the loneliest first, as labels go to those that come first."""
        view, series = self._view, []
        crowding = (np.abs(view.values[:, None] - view.values) < 0.02 * view.values.max()).sum(axis=1)
        order = np.argsort(crowding, kind="stable")
        is_listed = len(self._energies_kev) == 1
        groups: dict[Look, str] = {"points": "Fitted", "rings": "Not fitted"}
        for look, name in groups.items():
            rows = order[(order < view.fitted_count) == (look == "points")]
            labels = [view.materials[row].name for row in rows]
            colour = theme.series_colour(at + (look == "rings" and is_listed))
            title = name if is_listed else name + suffix
            series.append(PlotSeries(title, view.values[rows], heights[rows], colour, look, labels, is_listed, at == 0))
        return series
