"""Adding a second scan, and how well the two beams separate materials."""

from functools import partial

from PyQt6.QtWidgets import QWidget

from ctstudio.app.presenters.pair_view import beams_behind, describe_pair
from ctstudio.gui import theme
from ctstudio.gui.dual.region_choices import RegionChoices
from ctstudio.gui.files.exports import export_button
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.banner import Message
from ctstudio.gui.widgets.parts import GAP, STRETCH, button, card, label, row, scrolling
from ctstudio.gui.widgets.plot import Plot, Series

ALONE = "Add a scan of the same object at another voltage. Its rays need not match this one's."
TOGETHER = (
    "The Scan, Spectrum and Calibrate steps have a switch at the top for each. Choose a method in the Reconstruct step."
)
REGIONS = (
    "It takes its energies from the spectra, or from regions in the two basis materials. Draw those in the View step."
)


class ScansTab(QWidget):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, studio = page, page.studio
        self.names, self.about, self._hint = label(wraps=True), label(wraps=True), label(tone="faint", wraps=True)
        self.add = button("Add a second scan…", "plus", "Open the scan at the other energy", page.files.ask_for_partner)
        self.remove = button("Remove the second", "", "Go on with the first scan alone", self._remove)
        self.regions = RegionChoices(self._use_region)
        self.plot = Plot(
            "Energy (keV)", "Share of each keV", legend="right", empty="Two scans with spectra are plotted here."
        )
        self._calibration = card("Image decomposition", label(REGIONS, "faint", wraps=True), self.regions)
        scans = card("Scans", self.names, self.about, self._hint, row(self.add, self.remove, STRETCH))
        tools = [export_button(studio, "two spectra", self.plot, self.plot.data)]
        plot = card("The signal behind the object", self.plot, tools=tools, grow=self.plot)
        self.setLayout(row(scrolling(scans, self._calibration, characters=46), plot, grow=plot, gap=GAP))

    def refresh(self) -> list[Message]:
        recipe, review = self._page.session.document.recipe, self._page.studio.review
        has_two = bool(recipe and recipe.partner)
        self.add.setVisible(not has_two)
        self.add.setEnabled(self._page.session.loaded is not None)
        self.remove.setVisible(has_two)
        self._calibration.setVisible(has_two)
        self._hint.setText(TOGETHER if has_two else ALONE if recipe else "Open a scan first, or decompose two volumes.")
        beams = beams_behind(review) if review and has_two else []
        names = [source.name for source in recipe.sources] if recipe else []
        if beams:
            names = [
                f"{side}: {one.review.recipe.source.name}" for side, one in zip(("Low", "High"), beams, strict=True)
            ]
        self.names.setText("\n".join(names))
        self.about.setText(describe_pair(*beams) if beams else "")
        self.about.setVisible(bool(beams))
        self.plot.show_series(
            [
                Series(name, one.energies_kev, one.shares_per_kev, colour, "filled")
                for name, one, colour in zip(names, beams, theme.SERIES, strict=False)
            ]
        )
        self.regions.show_regions(self._page.session.document.rois, recipe.settings if recipe else {})
        other = review.other.steps.values() if review and review.other and has_two else ()
        return [("warning", f"The other scan: {text}") for step in other for text in step.warnings]

    def _remove(self) -> None:
        recipe = self._page.recipe
        self._page.studio.forget_review()
        self._page.studio.edit_recipe(
            "Remove the second scan", (recipe.swapped() if recipe.is_swapped else recipe).without_partner()
        )

    def _use_region(self, name: str, text: str) -> None:
        edit = partial(self._page.studio.edit_recipe, "Choose a calibration region")
        edit(self._page.recipe.with_texts("settings", **{name: text}))
