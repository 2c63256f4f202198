"""The source, the detector's response, the bowtie and the anti-scatter grid, or a calibration in their place."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ctstudio.app.editing.beam_draft import (
    BeamDraft,
    Pairs,
    SourceKind,
    filter_problems,
    table_problems,
    without_empty_start,
)
from ctstudio.app.editing.beam_grid import GRID_RATIO, USUAL_GRID_DETAILS
from ctstudio.app.editing.beam_options import ANTI_SCATTER_OPTIONS, BOWTIE_OPTIONS, DETECTOR_OPTIONS, TUBE_OPTIONS
from ctstudio.app.editing.beam_words import describe_beam
from ctstudio.app.presenters.beam_view import BeamView, describe_figures, view_draft
from ctstudio.app.presenters.review import check_beam
from ctstudio.common.errors import InputError, error_context
from ctstudio.common.number_text import parse_number
from ctstudio.core.beam import USUAL_ANODE, Beam
from ctstudio.gui import dialogs, theme
from ctstudio.gui.calibrate.chooser import ProfileChooser, ask_for_calibration
from ctstudio.gui.files.commands import Files
from ctstudio.gui.files.exports import export, export_button
from ctstudio.gui.page import Page
from ctstudio.gui.spectrum.pairs_editor import PairsEditor, short_number
from ctstudio.gui.spectrum.plots import FIGURES_TIP, spectrum_series
from ctstudio.gui.studio import Studio, explain
from ctstudio.gui.widgets.fold import Fold
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import GAP, Segments, button, card, label, row, scrolling, splitter, tip, tool_button
from ctstudio.gui.widgets.plot import Plot, PlotSeries
from ctstudio.gui.widgets.table import Column
from ctstudio.gui.worker import Latest
from ctstudio.io.bowtie_table import open_bowtie_profile
from ctstudio.io.spectrum_table import open_spectrum, parse_spectrum, save_spectrum

NO_CALIBRATION = "None. Measured scans need one: a nominal tube can be far off."
_SOURCES: dict[str, SourceKind] = {"Tube": "tube", "Table": "table", "Unknown": "unknown"}
UNKNOWN_FILTRATION = (
    "Each run estimates the filtration from the scan, and the bowtie too unless one is given below. "
    "The plot shows the tube with no filter."
)
_KNOWN_FILTERS, _UNKNOWN_FILTERS = "Filters as listed", "Unknown: estimate"
_FILTER_COLUMNS = (
    Column("Filter", tooltip="an element's symbol or a material's name; list the tube's own filtration too"),
    Column("Thickness (mm)", 14, is_number=True),
)
_TABLE_COLUMNS = (
    Column("Energy (keV)", is_number=True),
    Column("Photons", tooltip="the relative number in each bin; paste both columns with Ctrl+V", is_number=True),
)
_SIGNAL_COLUMNS = (
    _TABLE_COLUMNS[0],
    Column("Detected signal", tooltip="the share of the detector's signal in each bin", is_number=True),
)


class SpectrumPage(Page):
    """The Spectrum step."""

    step = "Spectrum"

    def __init__(self, studio: Studio, files: Files) -> None:
        super().__init__(studio, files)
        # Worked out here, and not taken from the review, which reads the whole scan first.
        self._viewed = Latest[tuple[Beam, BeamView] | None](self, self.follow)
        self.sources = Segments(list(_SOURCES), self._choose_source)
        self.tube, self.detector, self.bowtie = Form(TUBE_OPTIONS), Form(DETECTOR_OPTIONS), Form(BOWTIE_OPTIONS)
        self.anti_scatter_grid = Form(ANTI_SCATTER_OPTIONS)
        self.filtration = Segments([_KNOWN_FILTERS, _UNKNOWN_FILTERS], self._choose_filtration)
        self.filtration_hint = label(UNKNOWN_FILTRATION, "faint", wraps=True)
        self.matched = label(tone="faint", wraps=True)
        self.filters = PairsEditor(_FILTER_COLUMNS, "filter", lambda _: ("Cu", "0.1"), 3)
        self.import_table = button("Import…", "", "Read energies and photons from a file", self._import_table)
        self.table = PairsEditor(_TABLE_COLUMNS, "row", _next_bin, 10, self.import_table)
        self.import_bowtie = tool_button(
            "folder-open-outline", "Import a thickness in mm for each column", self._import_bowtie
        )
        self.profiles = ProfileChooser(studio)
        self.load = button(
            "From a file…", "folder-open-outline", "Use a calibration file", partial(ask_for_calibration, self)
        )
        self.calibrate = button(
            "Calibrate",
            "target",
            "Measure the beam on a scan of a known object",
            partial(studio.step_wanted.emit, "Calibrate"),
        )
        self.calibration, self.figures = label(tone="faint", wraps=True), label(wraps=True)
        self.figures.setToolTip(tip(FIGURES_TIP))
        self.plot = Plot("Energy (keV)", "Share of each keV", legend="right", empty="No spectrum")
        self.profile = Plot("Detector column", "Bowtie (mm)")
        for form in (self.tube, self.detector, self.bowtie, self.anti_scatter_grid):
            form.edited.connect(partial(self._edit_field, form))
        self.filters.edited.connect(lambda pairs: self._use("Edit the filters", replace(self._draft, filters=pairs)))
        self.table.edited.connect(lambda pairs: self._use("Edit the spectrum", replace(self._draft, table=pairs)))
        self.table.table.pasted.connect(lambda text: studio.attempt(partial(self._paste_table, text)))
        self._arrange()

    @property
    def _draft(self) -> BeamDraft:
        return self.recipe.beam

    @property
    def view(self) -> BeamView | None:
        """Of the draft or, while that is worked out, of the one before it."""
        return self._shown[1] if self._shown else None

    @property
    def _shown(self) -> tuple[Beam, BeamView] | None:
        return self._viewed.last if self._viewed.is_working else self._viewed.value

    def _arrange(self) -> None:
        studio = self.studio
        self.reset = tool_button("restore", "Go back to the scan's own spectrum", self._reset)
        self.save = tool_button(
            "content-save-outline", "Save the source's spectrum, before any bowtie, as a table", self._save_table
        )
        self._parts = (
            Fold("Detector", self.detector, is_open=True),
            Fold("Bowtie", self.bowtie, tools=[self.import_bowtie]),
            Fold("Anti-scatter grid", self.anti_scatter_grid),
        )
        tube = (self.tube, self.matched, self.filtration, self.filtration_hint, self.filters)
        forms = scrolling(
            card("Calibration", self.profiles, self.calibration, row(self.load, self.calibrate)),
            card("Source", self.sources, *tube, self.table, tools=[self.reset]),
            *self._parts,
            characters=43,
        )
        tools = [self.save, export_button(studio, "spectrum plot", self.plot, self.plot.data)]
        spectrum = card("Spectrum", self.figures, self.plot, tools=tools, grow=self.plot)
        tools = [export_button(studio, "bowtie profile", self.profile, self.profile.data)]
        self._profile_card = card("Bowtie profile", self.profile, tools=tools, grow=self.profile)
        plots = splitter(studio.preferences, "spectrum", (spectrum, 70), (self._profile_card, 30), upright=True)
        self.lay_out(row(forms, plots, grow=plots, gap=GAP))

    def refresh(self) -> None:
        draft = self._draft
        is_measured, has_bowtie = draft.calibration is not None, "bowtie" in draft.fields
        self.sources.choose(draft.source.capitalize())
        self.tube.setVisible(draft.source == "tube")
        self.filtration.setVisible(draft.source == "tube")
        self.filtration.choose(_KNOWN_FILTERS if draft.is_filtration_known else _UNKNOWN_FILTERS)
        self.filtration_hint.setVisible(draft.source == "tube" and not (draft.is_filtration_known or draft.is_matched))
        self.filters.setVisible(draft.source == "tube" and draft.is_filtration_known)
        self.table.setVisible(draft.source == "table")
        for part in self._parts:
            part.setVisible(draft.source != "unknown")
        for control in (self.reset, self.load, self.calibrate, self.bowtie, self.import_bowtie):
            control.setEnabled(self.session.loaded is not None)
        self.profiles.refresh()
        self._parts[1].sum_up(draft.fields.get("bowtie", "None"))
        self._parts[2].sum_up(f"{draft.fields[GRID_RATIO]} : 1" if draft.has_anti_scatter_grid else "Not declared")
        self.tube.show_texts(draft.fields, {"anode": USUAL_ANODE})
        detector = draft.detector
        if is_measured:
            detector = detector | {"scatter_fraction": short_number(detector.get("scatter_fraction", ""))}
        hidden = [] if "scintillator" in detector else ["scintillator_mm"]
        if detector.get("weighting") == "energy" and "bin_kev" not in detector:
            hidden.append("bin_kev")
        self.detector.show_texts(detector, hidden=hidden)
        self.detector.setEnabled(not is_measured)
        self.bowtie.show_texts(
            draft.fields, draft.bowtie_texts(), () if has_bowtie else ["bowtie_centre_mm", "bowtie_edge_mm"]
        )
        self.anti_scatter_grid.show_texts(
            draft.fields, USUAL_GRID_DETAILS, () if draft.has_anti_scatter_grid else USUAL_GRID_DETAILS
        )
        self.filters.show_pairs(draft.filters, filter_problems(draft.filters))
        self.table.table.show_columns(_SIGNAL_COLUMNS if detector.get("weighting") == "included" else _TABLE_COLUMNS)
        self.table.show_pairs(draft.table, table_problems(draft.table), is_editable=not is_measured)
        self._viewed.ask(draft, partial(view_draft, draft))
        self._draw()

    def _draw(self) -> None:
        (beam, view), review, error = self._shown or (None, None), self.studio.current_review, self._viewed.error
        self.plot.show_series(spectrum_series(view, review.plan if review else None) if view else [])
        self.figures.setText(describe_figures(view) if view else "")
        added_mm = view.added_aluminium_mm if view else None
        self.matched.setText("" if added_mm is None else f"{added_mm:.2f} mm of aluminium is added to match it.")
        self.matched.setVisible(added_mm is not None)
        self.save.setEnabled(view is not None)
        self._profile_card.setVisible(bool(view and view.bowtie_mm is not None))
        if view and view.bowtie_mm is not None:
            columns = np.arange(view.bowtie_mm.size)
            self.profile.show_series([PlotSeries("Bowtie", columns, view.bowtie_mm, theme.SERIES[1], "filled")])
        self.calibration.setText(describe_beam(beam) if beam and beam.calibration else NO_CALIBRATION)
        messages = [("warning", text) for text in check_beam(self.recipe, self.session.loaded, beam)]
        if error is None or isinstance(error, InputError):
            self.show_messages(error, messages)
        else:
            self.show_messages(None, [("error", explain(error)), *messages])

    def _use(self, name: str, draft: BeamDraft, gesture: str = "") -> None:
        scanner = self.recipe.scanner if draft.calibration == self._draft.calibration else ""
        self.studio.edit_recipe(name, self.recipe.with_active(beam=draft, scanner=scanner), gesture)

    def _edit_field(self, form: Form, name: str, text: str) -> None:
        draft = self._draft.with_fields(**{name: text})
        if name == "bowtie" and (loaded := self.session.loaded):
            draft = draft.with_bowtie_for(loaded.scan.geometry)
        title = form.labels[name].text()
        self._use(f"Change {title[0].lower()}{title[1:]}", draft, f"spectrum.{name}")

    def _choose_source(self, name: str) -> None:
        if _SOURCES[name] != self._draft.source:
            self._use(
                "Change the source",
                self._draft.with_source(_SOURCES[name], self.view.source if self.view else None),
            )

    def _choose_filtration(self, name: str) -> None:
        if (is_known := name == _KNOWN_FILTERS) != self._draft.is_filtration_known:
            self._use("Change the filtration", replace(self._draft, is_filtration_known=is_known))

    def _reset(self) -> None:
        assert self.session.loaded
        self._use("Reset the spectrum", BeamDraft.of(self.session.loaded.scan.beam))

    def _import_table(self) -> None:
        self.ask_and_read(
            "Import a spectrum",
            dialogs.TABLES,
            open_spectrum,
            lambda spectrum: self._use("Import a spectrum", self._draft.with_table(spectrum)),
        )

    def _paste_table(self, text: str) -> None:
        with error_context(file="The pasted text"):
            self._use("Paste a spectrum", self._draft.with_table(parse_spectrum(text)))

    def _save_table(self) -> None:
        if self.view:
            export(
                self.studio,
                self,
                "spectrum",
                dialogs.CSV,
                partial(save_spectrum, without_empty_start(self.view.source)),
            )

    def _import_bowtie(self) -> None:
        draft, columns = self._draft, self.recipe.source.shape[2]

        def read(path: Path) -> BeamDraft:
            with error_context(file=path):
                return draft.with_bowtie_profile(open_bowtie_profile(path), columns)

        self.ask_and_read("Import a bowtie's profile", dialogs.TABLES, read, partial(self._use, "Import a bowtie"))


def _next_bin(table: Pairs) -> tuple[str, str]:
    try:
        before_kev, last_kev = (parse_number(energy) for energy, _ in table[-2:])
    except (InputError, ValueError):
        return f"{60 + 10 * len(table)}", "1"
    return f"{2 * last_kev - before_kev:g}", "0"
