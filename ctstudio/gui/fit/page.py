"""The fit of attenuation against the quantity, its knees and its residuals."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QSlider, QStackedWidget

from ctstudio.app.presenters import fit_view
from ctstudio.app.presenters.fit_view import PRESETS, FitView
from ctstudio.app.presenters.model_view import view_models
from ctstudio.common.errors import InputError
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, quantity_label
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.fit.other_models import OtherModels
from ctstudio.gui.fit.series import FitCurves
from ctstudio.gui.page import Page
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.knee_lines import KneeLines
from ctstudio.gui.widgets.parts import (
    GAP,
    STRETCH,
    Choice,
    Segments,
    button,
    card,
    column,
    holder,
    label,
    row,
    splitter,
    tip,
)
from ctstudio.gui.widgets.plot import Plot
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell
from ctstudio.recon.checks import MISFIT_MATERIAL
from ctstudio.recon.methods import all_options
from ctstudio.recon.settings import DEFAULT_QUANTITY

SEVERAL_KEV = (40.0, 60.0, 80.0, 120.0)
SLIDER_RANGE_KEV = (20, 150)
NOTABLE_ERROR = 0.02
HINT = "Drag a knee · Ctrl+click adds one · Right-click removes it · Wheel zooms, and shows more names"
NO_BEAM = "The beam is unknown, so this fit is not used. Density errors are shown for 70 keV."
_OPTIONS = {name: all_options()[name] for name in ("quantity", "energy_kev", "metal", "knees", "knee_steepness")}
_COLUMNS = (
    Column("Material"),
    Column("True\nvalue", 7, "of the quantity that is fitted against", is_number=True),
    Column("Residual\n(1/cm)", 9, "the fit less the true attenuation, at the slider's energy", is_number=True),
    Column(
        "Density\nerror (%)", 9, "how the material would read, in this scan's beam behind the object", is_number=True
    ),
)
_ERROR_KINDS = {"Density error": "Density error (%)", "Attenuation": "Fit − true (1/cm)"}


class FitPage(Page):
    """The Model fit step."""

    step = "Model fit"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.view: FitView | None = None
        self.presets = Choice(list(PRESETS), "Sets the materials, the knees and the metal together")
        self.presets.setPlaceholderText("Your own")
        self.form, self.table = Form(_OPTIONS), CellTable(_COLUMNS)
        self.plot, self.errors = Plot("", "Attenuation (1/cm)", legend="left"), Plot("", "")
        self.errors.setXLink(self.plot)
        self.knees, self.error_kinds = KneeLines(self.plot), Segments(list(_ERROR_KINDS), lambda _: self._draw())
        self.energy, self._energy_label, self.several = (
            QSlider(Qt.Orientation.Horizontal),
            label(),
            QCheckBox("Several"),
        )
        self.energy.setRange(*SLIDER_RANGE_KEV)
        self.energy.setValue(round(DEFAULT_ENERGY_KEV))
        self.energy.setToolTip(
            tip("The energy that is shown. The knees are the same at all energies; the slopes are not")
        )
        self.several.setToolTip(tip(f"Show {', '.join(f'{one:g}' for one in SEVERAL_KEV)} keV at once"))
        self.summary = label(tone="faint", wraps=True)
        self.add = button("Add", "plus", "Add a knee in the segment with most materials", self._add_knee)
        self.optimise = button(
            "Optimise", "tune", "Move these knees to where the mean density error is least", self._optimise
        )
        self.automatic = button(
            "Automatic", "auto-fix", "Choose both the number and the places", partial(self._edit, "knees", "")
        )
        self._stack = QStackedWidget()
        self.shown = Segments(("This fit", "Beside other models"), lambda _: self._draw())
        self._connect()
        self._arrange()

    def _connect(self) -> None:
        self.presets.textActivated.connect(
            lambda preset: self.studio.edit_recipe("Choose a preset", fit_view.with_preset(self.recipe, preset))
        )
        self.form.edited.connect(self._edit)
        self.energy.valueChanged.connect(self._draw)
        self.several.toggled.connect(self._draw)
        self.knees.dragged.connect(lambda knees: self._set_knees("Move a knee", knees, "knee"))
        self.knees.dropped.connect(self._drop_knee)
        self.knees.added.connect(self._add_knee)
        self.knees.removed.connect(
            lambda place: self._set_knees("Remove a knee", [knee for knee in self._knees if knee != place])
        )

    def _arrange(self) -> None:
        studio = self.studio
        preset = label("Preset")
        preset.setFixedWidth(self.form.label_width)
        model = card(
            "Model",
            row(preset, self.presets),
            self.form,
            row(self.add, self.optimise, self.automatic, gap=4),
            self.summary,
        )
        table = card(
            "Each material",
            self.table,
            tools=[export_button(studio, "residuals", None, self.table.data)],
            grow=self.table,
        )
        self.energy.setFixedWidth(150)
        tools = [self.energy, self._energy_label, self.several, export_button(studio, "fit", self.plot, self.plot.data)]
        curve = card("Attenuation", self.plot, label(HINT, "faint", wraps=True), tools=tools, grow=self.plot)
        tools = [self.error_kinds, export_button(studio, "residual plot", self.errors, self.errors.data)]
        errors = card("Residuals", self.errors, tools=tools, grow=self.errors)
        plots = splitter(studio.preferences, "fit.plots", (curve, 63), (errors, 37), upright=True)
        side = holder(column(model, table, grow=table, gap=GAP))
        self._stack.addWidget(plots)
        right = holder(column(row(self.shown, STRETCH), self._stack, grow=self._stack))
        self.lay_out(splitter(studio.preferences, "fit", (side, 33), (right, 67)))

    @cached_property
    def others(self) -> OtherModels:
        """Made when it is first asked for, since plots are slow to make."""
        others = OtherModels(self.studio)
        self._stack.addWidget(others.widget)
        return others

    @property
    def _knees(self) -> tuple[float, ...]:
        return self.view.knees if self.view else ()

    def refresh(self) -> None:
        recipe = self.recipe
        hidden = {"energy_kev", "knee_steepness"} - recipe.setting_names()
        self.form.show_texts(recipe.settings, {"quantity": DEFAULT_QUANTITY}, hidden)
        self.presets.setCurrentIndex(self.presets.findText(fit_view.preset_of(recipe) or ""))
        problem, messages = None, [] if recipe.gives_densities else [("faint", NO_BEAM)]
        if recipe.gives_densities and recipe.method_type.solves_for == "mass":
            messages = [("faint", f"{recipe.method_type.title} takes the materials and the metal, but not this curve.")]
        try:
            view = self.view = fit_view.view_fit(recipe, self.studio.exposure)
            problem = view.problem
            messages += [("warning", text) for text in (*view.warnings, view.bystanders) if text]
        except InputError as error:
            self.view, problem = None, error
        self.summary.setText(self.view.summary if self.view else "")
        self.add.setEnabled(self.view is not None)
        self.optimise.setEnabled(bool(self._knees))
        self._draw()
        self.show_messages(problem, messages)

    def _draw(self) -> None:
        view, energy_kev, kind = self.view, float(self.energy.value()), self.error_kinds.current
        self._energy_label.setText(f"{energy_kev:g} keV")
        if is_beside_others := self.shown.current != "This fit":
            self.others.show_view(view_models(view, view.fit) if view and view.fit else None)
        self._stack.setCurrentIndex(is_beside_others)
        if view is None:
            for plot in (self.plot, self.errors):
                plot.show_series([])
            self.table.show_rows([])
            self.knees.show_knees((), 1.0)
            return
        curves = at_slider = FitCurves(view, [energy_kev])
        if self.several.isChecked():
            curves = FitCurves(view, SEVERAL_KEV)
        axis = quantity_label(view.quantity, view.energy_kev)
        self.plot.name_axes(axis, "Attenuation (1/cm)")
        self.errors.name_axes(axis, _ERROR_KINDS[kind])
        self.plot.show_series(curves.attenuation())
        self.errors.show_series(curves.residuals() if kind == "Attenuation" else at_slider.density_errors())
        metals_knee = view.fit.knees[-1] if view.fit and len(view.fit.knees) > len(view.knees) else None
        self.knees.show_knees(view.knees, float(view.values.max()), metals_knee)
        errors = np.full(len(view.materials), np.nan) if view.density_errors is None else view.density_errors
        rows = []
        for at in np.argsort(view.values):
            name, size = view.materials[at].name, abs(errors[at])
            tone = "" if at < view.fitted_count else "faint"
            rows.append(
                [
                    Cell(name, tone=tone, tooltip=f"{name}, which is not fitted" if tone else name),
                    number_cell(view.values[at], ".3f", tone),
                    number_cell(at_slider.residuals_per_cm[at, 0], "+z.4f", tone),
                    number_cell(
                        100 * errors[at],
                        "+z.1f",
                        "error" if size > MISFIT_MATERIAL else "warning" if size > NOTABLE_ERROR else tone,
                    ),
                ]
            )
        self.table.show_rows(rows)

    def _edit(self, name: str, text: str) -> None:
        edited = fit_view.with_settings(self.recipe, **{name: text})
        self.studio.edit_recipe(f"Change {_OPTIONS[name].label.lower()}", edited, f"settings.{name}" if text else "")

    def _set_knees(self, name: str, knees: list[float], gesture: str = "") -> None:
        self.studio.edit_recipe(name, fit_view.with_knees(self.recipe, knees), gesture)

    def _drop_knee(self) -> None:
        self.session.history.end_gesture()
        self._draw()

    def _add_knee(self, place: float | None = None) -> None:
        if self.view is None:
            return
        if place is None:
            values = np.sort(self.view.values[: self.view.fitted_count])
            place = float(np.median(max(np.split(values, np.searchsorted(values, self._knees, "right")), key=len)))
        self._set_knees("Add a knee", [*self._knees, place])

    def _optimise(self) -> None:
        def use(knees: str) -> None:
            self.studio.edit_recipe(
                "Optimise the knees", replace(self.recipe, settings=self.recipe.settings | {"knees": knees})
            )

        recipe = self.recipe
        self.studio.perform(
            "Optimising…", lambda: fit_view.with_optimised_knees(recipe).settings["knees"], use, bars_editing=True
        )
