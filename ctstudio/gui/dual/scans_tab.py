"""Adding and removing scans, and how well their beams separate materials."""

from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QWidget

from ctstudio.app.presenters.pair_view import beams_behind, describe_separation
from ctstudio.gui import theme
from ctstudio.gui.calibrate.chooser import ProfilesOfScans
from ctstudio.gui.dual.region_choices import RegionChoices
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.widgets.parts import GAP, STRETCH, button, card, label, row, scrolling
from ctstudio.gui.widgets.plot import Plot, PlotSeries
from ctstudio.gui.widgets.table import Cell, CellTable, Column, number_cell

ALONE = (
    "Add a scan of the same object at another voltage, or in another energy bin. Its rays need not match this one's."
)
TOGETHER = (
    "Click a scan to make it the active one, which the Scan, Spectrum and Calibrate steps show. "
    "The first scan gives the grid. Choose a method in the Reconstruct step."
)
_COLUMNS = (
    Column("Scan"),
    Column("keV", 7, "the effective energy behind the object", is_number=True),
)
REGIONS = (
    "It takes its energies from the spectra, or from regions in the two basis materials. Draw those in the View step."
)


class ScansTab(QWidget):
    """The list of the session's scans, beside a plot of all their spectra."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, studio = page, page.studio
        self.table = CellTable(_COLUMNS, picks_one=True)
        self.about, self._hint = label(wraps=True), label(tone="faint", wraps=True)
        self.add = button("Add a scan…", "plus", "Open a scan at another energy", page.files.ask_to_add_scan)
        self.remove = button("Remove", "minus", "Go on without the active scan", self._remove)
        self.regions, self.profiles = RegionChoices(self._use_region), ProfilesOfScans(studio)
        self.plot = Plot(
            "Energy (keV)",
            "Share of each keV",
            legend="right",
            empty="Two or more scans with spectra are plotted here.",
        )
        self.table.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.table.picked.connect(self._activate)
        self.table.removal_wanted.connect(self._remove)
        self._calibration = card("Image decomposition", label(REGIONS, "faint", wraps=True), self.regions)
        scans = card("Scans", self.table, row(self.add, self.remove, STRETCH), self.profiles, self.about, self._hint)
        tools = [export_button(studio, "spectra", self.plot, self.plot.data)]
        plot = card("The signal behind the object", self.plot, tools=tools, grow=self.plot)
        self.setLayout(row(scrolling(scans, self._calibration, characters=40), plot, grow=plot, gap=GAP))

    def refresh(self) -> list[Message]:
        recipe = self._page.session.document.recipe
        count = len(recipe.channels) if recipe else 0
        review = self._page.studio.review if count > 1 else None
        self.add.setEnabled(self._page.files.can_add_scan())
        self.remove.setEnabled(count > 1)
        self.profiles.refresh()
        self._calibration.setVisible(count == 2)
        self._hint.setText(
            TOGETHER if count > 1 else ALONE if recipe else "Open a scan first, or decompose two volumes."
        )
        beams = beams_behind(review) if review else []
        by_source = {one.review.recipe.source: one for one in beams}
        rows, series = [], []
        for at, source in enumerate(recipe.sources if recipe else ()):
            name, colour, beam = f"{at + 1}: {source.name}", theme.series_colour(at), by_source.get(source)
            energy = number_cell(beam.effective_kev if beam else None, ".1f")
            rows.append([Cell(name, swatch=colour, tooltip=source.path or source.name), energy])
            if beam:
                series.append(PlotSeries(name, beam.energies_kev, beam.shares_per_kev, colour, "filled"))
        self.table.show_rows(rows, [recipe.active] if recipe else [])
        self.table.setVisible(bool(rows))
        self.table.setFixedHeight((count + 1) * (self.fontMetrics().height() + 8) + 6)
        self.plot.show_series(series)
        self.about.setText(describe_separation(beams) if beams else "")
        self.about.setVisible(bool(beams))
        self.regions.show_regions(self._page.session.document.rois, recipe.settings if recipe else {})
        return [("warning", text) for text in review.warnings_of_others()] if review else []

    def _activate(self) -> None:
        for index in self.table.chosen_rows:
            self._page.studio.activate_scan(index)

    def _remove(self) -> None:
        recipe = self._page.recipe
        if recipe.has_several_scans:
            self._page.studio.forget_review()
            self._page.studio.edit_recipe("Remove a scan", recipe.without_channel(recipe.active))

    def _use_region(self, name: str, text: str) -> None:
        edit = partial(self._page.studio.edit_recipe, "Choose a calibration region")
        edit(self._page.recipe.with_texts("settings", **{name: text}))
