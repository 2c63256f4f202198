"""The fit's two tables: each material's error, and each segment's coefficients."""

import numpy as np
from PyQt6.QtWidgets import QStackedWidget

from ctstudio.app.presenters import fit_figures
from ctstudio.app.presenters.fit_view import FitView
from ctstudio.common.arrays import Floats
from ctstudio.gui.files.exports import Data, export_button
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import STRETCH, Segments, card, column, holder, label, row
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell
from ctstudio.recon.checks import MISFIT_MATERIAL

NOTABLE_ERROR = 0.02
FEWEST_LINES = 11
_TABLES = ("Each material", "Coefficients")
_COLUMNS = (
    Column("Material", tooltip="those in brackets are not fitted, and show how they would read"),
    Column("True\nvalue", 6, "of the quantity that is fitted against", is_number=True),
    Column("Residual\n(1/cm)", 8, "the fit less the true attenuation, at the slider's energy", is_number=True),
    Column(
        "Density\nerror (%)", 8, "how the material would read, in this scan's beam behind the object", is_number=True
    ),
)


class FitTables:
    """One of the two tables, under the buttons that choose it."""

    def __init__(self, studio: Studio) -> None:
        self._view: FitView | None = None
        self._stack = QStackedWidget()
        self.shown = Segments(_TABLES, lambda name: self._stack.setCurrentIndex(_TABLES.index(name)))
        exporter = export_button(studio, "fit's table", None, self._data)
        self.materials, self.coefficients = CellTable(_COLUMNS), CellTable(_segment_columns(""))
        self.about = label(tone="faint", wraps=True)
        for table, name in zip((self.materials, self.coefficients), _TABLES, strict=True):
            table.setAccessibleName(name)
        self._stack.addWidget(self.materials)
        self._stack.addWidget(holder(column(self.coefficients, self.about, grow=self.coefficients)))
        self._stack.setMinimumHeight(FEWEST_LINES * self._stack.fontMetrics().height())
        self.widget = card("", row(self.shown, STRETCH, exporter), self._stack, grow=self._stack)

    def show_view(self, view: FitView | None, energy_kev: float, residuals_per_cm: Floats | None = None) -> None:
        self._view, fit = view, view.fit if view else None
        self.materials.show_rows([] if view is None or residuals_per_cm is None else _cells(view, residuals_per_cm))
        self.coefficients.show_columns(_segment_columns(fit.quantity if fit else ""))
        self.coefficients.show_rows(
            [
                [number_cell(value, form) for value, form in zip(one[1:], (".3f", ".3f", ".5f", "+z.5f"), strict=True)]
                for one in (fit_figures.segments(fit, [energy_kev]) if fit else ())
            ]
        )
        self.about.setText(fit_figures.describe_segments(fit, energy_kev) if fit else "")

    def _data(self) -> Data:
        if self.shown.current == _TABLES[0]:
            return self.materials.data()
        return fit_figures.segments_data(self._view.fit) if self._view and self._view.fit else self.coefficients.data()


def _segment_columns(quantity: str) -> list[Column]:
    return [
        Column("From", tooltip="the value at which the segment starts", is_number=True),
        Column("To", tooltip="the last segment also holds beyond its end", is_number=True),
        Column(f"Slope\n({fit_figures.slope_unit(quantity)})", tooltip="at the slider's energy", is_number=True),
        Column("Intercept\n(1/cm)", tooltip="at the slider's energy", is_number=True),
    ]


def _cells(view: FitView, residuals_per_cm: Floats) -> list[list[Cell]]:
    errors, rows = np.full(len(view.materials), np.nan) if view.density_errors is None else view.density_errors, []
    for at in np.argsort(view.values):
        name, size, tone = view.materials[at].name, abs(errors[at]), "" if at < view.fitted_count else "faint"
        alarm = "error" if size > MISFIT_MATERIAL else "warning" if size > NOTABLE_ERROR else tone
        rows.append(
            [
                Cell(f"({name})", tone=tone, tooltip=f"{name}, which is not fitted")
                if tone
                else Cell(name, tooltip=name),
                number_cell(view.values[at], ".3f", tone),
                number_cell(residuals_per_cm[at], "+z.4f", tone),
                number_cell(100 * errors[at], "+z.1f", alarm),
            ]
        )
    return rows
