"""The fit of attenuation against the quantity, its knees and its residuals."""

from functools import cached_property, partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QCheckBox, QSlider, QStackedWidget

from ctstudio.app.presenters import fit_view
from ctstudio.app.presenters.fit_figures import describe_overall_error
from ctstudio.app.presenters.fit_view import PRESETS, FitView
from ctstudio.app.presenters.model_view import view_models
from ctstudio.common.errors import InputError
from ctstudio.core.volume import DEFAULT_ENERGY_KEV, quantity_label
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.fit.other_models import OtherModels
from ctstudio.gui.fit.series import FitCurves
from ctstudio.gui.fit.tables import FitTables
from ctstudio.gui.page import Page
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.knee_lines import KneeLines
from ctstudio.gui.widgets.parts import (
    GAP,
    Choice,
    Segments,
    button,
    card,
    column,
    holder,
    label,
    row,
    scrolling,
    splitter,
    tip,
)
from ctstudio.gui.widgets.plot import Plot
from ctstudio.recon.methods import all_options
from ctstudio.recon.settings import DEFAULT_QUANTITY

SEVERAL_KEV = (40.0, 60.0, 80.0, 120.0)
SLIDER_RANGE_KEV = (20, 150)
SIDE_CHARACTERS = 48
HINT = "Drag a knee · Ctrl+click adds one · Right-click removes it · Wheel zooms, and shows more names"
_OPTIONS = {name: all_options()[name] for name in ("quantity", "energy_kev", "metal", "knees", "knee_steepness")}
_ERROR_KINDS = {"Density error": "Error (%)", "Attenuation": "Fit − true (1/cm)"}


class FitPage(Page):
    """The Model fit step."""

    step = "Model fit"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        self.view: FitView | None = None
        self.presets = Choice(list(PRESETS), "Sets the materials, the knees and the metal together")
        self.presets.setPlaceholderText("Your own")
        self.form, self.tables = Form(_OPTIONS), FitTables(studio)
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
        self.energy.setAccessibleName("Energy that is shown")
        self.summary, self.overall = label(tone="faint", wraps=True), label(wraps=True)
        self.overall.setToolTip(tip("Over the fitted materials, in this scan's beam. A better knee lowers the mean"))
        self.add = button("Add", "plus", "Add a knee in the segment with most materials", self._add_knee)
        self.optimise = button(
            "Optimise", "tune", "Move these knees to where the mean density error is least", self._optimise
        )
        self.automatic = button(
            "Automatic", "auto-fix", "Choose both the number and the places", partial(self._edit, "knees", "")
        )
        self._stack = QStackedWidget()
        self.shown = self.tab_bar = Segments(("This fit", "Beside other models"), lambda _: self._draw())
        self._connect()
        self._arrange()

    def _connect(self) -> None:
        self.presets.textActivated.connect(
            lambda preset: self.studio.edit_recipe(
                f"Choose the preset '{preset}'", fit_view.with_preset(self.recipe, preset)
            )
        )
        self.form.edited.connect(self._edit)
        self.energy.valueChanged.connect(self._draw)
        self.several.toggled.connect(self._draw)
        self.knees.dragged.connect(self._move_knees)
        self.knees.dropped.connect(self._drop_knee)
        self.knees.added.connect(self._add_knee)
        self.knees.removed.connect(self._remove_knee)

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
        self.energy.setMinimumWidth(60)
        self.energy.setMaximumWidth(150)
        tools = [self.energy, self._energy_label, self.several, export_button(studio, "fit", self.plot, self.plot.data)]
        curve = card("Attenuation", self.plot, label(HINT, "faint", wraps=True), tools=tools, grow=self.plot)
        tools = [self.error_kinds, export_button(studio, "residual plot", self.errors, self.errors.data)]
        errors = card("Residuals", self.errors, tools=tools, grow=self.errors)
        plots = splitter(studio.preferences, "fit.plots", (curve, 63), (errors, 37), upright=True)
        side = scrolling(model, self.tables.widget, characters=SIDE_CHARACTERS, grow=self.tables.widget)
        self._stack.addWidget(plots)
        right = holder(
            column(row(self.shown, self.overall, grow=self.overall, gap=2 * GAP), self._stack, grow=self._stack)
        )
        self.lay_out(row(side, right, grow=right, gap=GAP))

    @cached_property
    def others(self) -> OtherModels:
        """Made when it is first asked for, since plots are slow to make."""
        others = OtherModels(self.studio)
        self._stack.addWidget(others.widget)
        return others

    def refresh(self) -> None:
        recipe = self.recipe
        hidden = {"energy_kev", "knee_steepness"} - recipe.setting_names()
        self.form.show_texts(recipe.settings, {"quantity": DEFAULT_QUANTITY}, hidden)
        self.presets.setCurrentIndex(self.presets.findText(fit_view.preset_of(recipe) or ""))
        problem, messages = None, [("faint", text) for text in [fit_view.why_unused(recipe)] if text]
        try:
            view = self.view = fit_view.view_fit(recipe, self.studio.exposure)
            problem = view.problem
            messages += [("warning", text) for text in (*view.warnings, view.bystanders) if text]
        except InputError as error:
            self.view, problem = None, error
        self.summary.setText(self.view.summary if self.view else "")
        self.overall.setText(describe_overall_error(self.view, recipe, self.studio.exposure) if self.view else "")
        self.add.setEnabled(self.view is not None)
        self.optimise.setEnabled(bool(self.view and self.view.knees))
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
            self.tables.show_view(None, energy_kev)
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
        self.knees.show_knees(view.knees, float(view.values.max()), view.metals_knee)
        self.tables.show_view(view, energy_kev, at_slider.residuals_per_cm[:, 0])

    def _edit(self, name: str, text: str) -> None:
        edited = fit_view.with_settings(self.recipe, **{name: text})
        self.studio.edit_recipe(f"Change {_OPTIONS[name].label.lower()}", edited, f"settings.{name}" if text else "")

    def _move_knees(self, knees: list[float]) -> None:
        self.studio.edit_recipe("Move a knee", fit_view.with_knees(self.recipe, knees), "knee")

    def _drop_knee(self) -> None:
        self.session.history.end_gesture()
        self._draw()

    def _add_knee(self, place: float | None = None) -> None:
        if self.view:
            self.studio.edit_recipe("Add a knee", fit_view.with_added_knee(self.recipe, self.view, place))

    def _remove_knee(self, place: float) -> None:
        if self.view:
            self.studio.edit_recipe("Remove a knee", fit_view.without_knee(self.recipe, self.view, place))

    def _optimise(self) -> None:
        work, use = (
            partial(fit_view.with_optimised_knees, self.recipe),
            partial(self.studio.edit_recipe, "Optimise the knees"),
        )
        self.studio.perform("Optimising the knees…", work, use, bars_editing=True)
