"""The fit beside the other models: one material's curves against energy, and every material's residuals."""

import numpy as np

from ctstudio.app.presenters.model_view import ModelView
from ctstudio.gui import theme
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import ElidedLabel, card, splitter
from ctstudio.gui.widgets.plot import Plot, PlotSeries
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell
from ctstudio.physics.knees import PAPER_ENERGIES_KEV
from ctstudio.physics.material import MM_PER_CM

ABOUT = "root sum of squares in 1/cm, over 21 energies from 20 to 120 keV; the least has a tick"
TRUTH_COLOUR = "#888f99"
_TIPS = {
    "Polyquant": "this fit",
    "Water": "water at the material's mass density",
    "Bone": "mineral bone at the material's mass density",
    "Photoelectric–Compton": "from electron density and effective atomic number, with three fitted constants",
    "IMPACT": "the two effects, each piecewise linear in the attenuation at 70 keV",
}


class OtherModels:
    """The view that sets the fit beside other models of attenuation."""

    def __init__(self, studio: Studio) -> None:
        self._view: ModelView | None = None
        self._chosen, self._name, about = "Adipose tissue", ElidedLabel(), ElidedLabel("faint")
        about.setText(ABOUT)
        self.plot = Plot("Energy (keV)", "Attenuation (1/cm)", log_y=True, legend="right")
        self.errors = Plot("Energy (keV)", "Model − true (%)")
        columns = (
            Column(name.replace("–", "–\n"), 12 if "–" in name else 9, text, is_number=True)
            for name, text in _TIPS.items()
        )
        self.table = CellTable([Column("Material"), *columns], picks_one=True)
        self.table.picked.connect(self._pick)
        tools = [export_button(studio, "models", self.plot, self.plot.data)]
        curves = card("Models of", self.plot, note=self._name, tools=tools, grow=self.plot)
        tools = [export_button(studio, "models' errors", self.errors, self.errors.data)]
        plots = splitter(
            studio.preferences,
            "models.plots",
            (curves, 55),
            (card("Errors", self.errors, tools=tools, grow=self.errors), 45),
        )
        tools = [export_button(studio, "residual norms", None, self.table.data)]
        table = card("Residuals", self.table, note=about, tools=tools, grow=self.table)
        self.widget = splitter(studio.preferences, "models", (plots, 52), (table, 48), upright=True)

    def show_view(self, view: ModelView | None) -> None:
        self._view = view
        if view is None:
            self.table.show_rows([])
            self.plot.show_series([])
            self.errors.show_series([])
            return
        norms, rows = np.array(list(view.norms_per_cm.values())).T, []
        for at, (material, own) in enumerate(zip(view.materials, norms, strict=True)):
            tone = "" if at < view.fitted_count else "faint"
            name = Cell(
                material.name, tone=tone, tooltip=f"{material.name}, which is not fitted" if tone else material.name
            )
            rows.append(
                [name, *(_least(norm) if norm == own.min() else number_cell(norm, ".3f", tone) for norm in own)]
            )
        at = next((at for at, one in enumerate(view.materials) if one.name == self._chosen), 0)
        self.table.show_rows(rows, [at])
        self._draw(view, at)

    def _pick(self) -> None:
        if self._view and self.table.chosen_rows:
            self._chosen = self._view.materials[self.table.chosen_rows[0]].name
            self._draw(self._view, self.table.chosen_rows[0])

    def _draw(self, view: ModelView, at: int) -> None:
        material, energies_kev = view.materials[at], PAPER_ENERGIES_KEV
        self._name.setText(material.name)
        true_per_cm = material.attenuation_per_mm(energies_kev) * MM_PER_CM
        curves, errors = [PlotSeries("True", energies_kev, true_per_cm, TRUTH_COLOUR, "rings")], []
        for place, (name, model) in enumerate(view.models.items()):
            per_cm, colour = model([material], energies_kev)[0] * MM_PER_CM, theme.series_colour(place)
            curves.append(PlotSeries(name, energies_kev, per_cm, colour))
            errors.append(PlotSeries(name, energies_kev, 100 * (per_cm / true_per_cm - 1), colour))
        self.plot.show_series(curves)
        self.errors.show_series(errors)
        # Wide enough for the three best, or a model that is ten times off would flatten them all.
        reach = 1.15 * sorted(float(np.abs(one.y).max()) for one in errors)[2] + 0.1
        self.errors.setYRange(-reach, reach)


def _least(norm: float) -> Cell:
    return Cell(f"✓ {norm:.3f}", norm, tone="good")
