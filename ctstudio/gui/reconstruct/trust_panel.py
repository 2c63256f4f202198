"""How well the chosen result explains its projections, and what its run estimated."""

from functools import partial

from PyQt6.QtWidgets import QWidget

from ctstudio.app.document import Result
from ctstudio.app.editing import swaps
from ctstudio.app.estimated_calibration import check_keeping, estimated_profile
from ctstudio.app.presenters.estimates import ESTIMATE_COLUMNS, estimates_listing
from ctstudio.app.presenters.residuals import residual_levels, residual_picture, residual_place
from ctstudio.app.storage.scanners import scanner_file
from ctstudio.core.corrections import Calibration
from ctstudio.core.goodness_of_fit import GoodnessOfFit
from ctstudio.core.trust_text import describe_verdict
from ctstudio.gui.files.exports import Data, export_button
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.image_pane import DIFFERENCES
from ctstudio.gui.widgets.parts import (
    GAP,
    Choice,
    button,
    card,
    column,
    heading,
    holder,
    label,
    row,
    scrolling,
    set_state,
    splitter,
)
from ctstudio.gui.widgets.stack_view import StackView
from ctstudio.gui.widgets.table import Cell, CellTable, Column
from ctstudio.io.calibration_file import save_calibration

VERDICT_TONES = {"good": "good", "fair": "warning", "poor": "error"}
_WIDTHS_AND_TIPS = (
    (21, "what the scan's description left out, or may have had wrong"),
    (23, "with one standard deviation, which includes the prior"),
    (7, "an estimate is not applied where the data agree with what the scan states"),
    (0, "what showed it"),
)
_COLUMNS = [Column(title, *rest) for title, rest in zip(ESTIMATE_COLUMNS, _WIDTHS_AND_TIPS, strict=True)]
_ABOUT_RESIDUALS = (
    "The picture shows the measured less the modelled line integrals, over what noise and a sound model would leave. "
    "A good fit does not prove a density, since some errors leave no residual."
)


class TrustPanel(QWidget):
    """The verdict with its causes, the residual sinogram, and the table of estimates."""

    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._studio = page, page.studio
        self._result: Result | None = None
        self._drawn: GoodnessOfFit | None = None
        self.results = Choice(tooltip="The result that is shown", characters=16)
        self.verdict, self.causes, self.materials = heading(""), label(wraps=True), label(wraps=True)
        self.residuals, self.table = StackView(colours=DIFFERENCES), CellTable(_COLUMNS)
        self.about_estimates = label(tone="faint")
        self.keep = button(
            "Keep as calibration",
            "content-save-outline",
            "Save the estimates that would hold for the scanner's next scan as a new profile, and use that here",
            self._keep,
        )
        self.verdict.setWordWrap(True)
        about = label(_ABOUT_RESIDUALS, "faint", wraps=True)
        words = scrolling(
            card("Goodness of fit", self.results, self.verdict, self.causes, self.materials, about), characters=38
        )
        picture = export_button(page.studio, "residuals", self.residuals.screen_area, None)
        sinogram = card("Residual sinogram", self.residuals, tools=[picture], grow=self.residuals)
        fit = holder(row(words, sinogram, grow=sinogram, gap=GAP))
        tools = [self.keep, export_button(page.studio, "estimates", None, self._data)]
        estimates = card("Estimates", self.table, tools=tools, note=self.about_estimates, grow=self.table)
        self.setLayout(column(splitter(page.studio.preferences, "trust", (fit, 56), (estimates, 44), upright=True)))
        self.results.activated.connect(lambda: self._studio.choose(self.results.currentData()))

    def show_result(self, result: Result | None) -> None:
        self._result, volume = result, result.volume if result else None
        self.results.offer([(one.name, one.key) for one in self._page.session.document.runs], result and result.key)
        fit, estimates = (volume.goodness_of_fit, volume.estimates) if volume else (None, ())
        self.verdict.setText(describe_verdict(fit) if fit else "This result has no verdict." if volume else "")
        set_state(self.verdict, "tone", VERDICT_TONES[fit.verdict] if fit else "faint")
        self.causes.setText("\n\n".join(fit.causes) if fit else "")
        self.causes.setVisible(bool(self.causes.text()))
        assumed = volume and volume.assumed_materials
        self.materials.setText(f"The values assume {assumed}." if assumed else "")
        self.residuals.pane.empty_text = "There are no residuals." if volume else "They appear when a run has ended."
        self._show_residuals(fit)
        rows = zip(estimates, estimates_listing(estimates).rows, strict=True)
        self.table.show_rows(
            [
                [Cell(str(text), tone="" if one.is_applied else "faint", tooltip=str(text)) for text in row]
                for one, row in rows
            ]
        )
        is_as_stated = result and result.record.recipe.is_on("as_stated")
        self.about_estimates.setText("None, since the scan was taken as stated." if is_as_stated else "")
        self.keep.setEnabled(bool(volume and volume.calibration))

    def _show_residuals(self, fit: GoodnessOfFit | None) -> None:
        if fit is None or fit.residuals is None:
            self.residuals.show_nothing()
        elif fit is not self._drawn:
            picture_at, rows = partial(residual_picture, fit), fit.residuals.shape[1]
            self.residuals.name_place = partial(residual_place, fit)
            self.residuals.show_stack(picture_at, rows, "Residual / expected size", residual_levels(fit))
        self._drawn = fit

    def _data(self) -> Data:
        estimates = self._result.volume.estimates if self._result else ()
        return ["Estimate", "Value", "SD", "Unit", "Applied", "Evidence"], [
            [one.name, one.value, one.sd, one.unit, "yes" if one.is_applied else "no", one.evidence]
            for one in estimates
        ]

    def _keep(self) -> None:
        if result := self._result:
            self._page.files.with_scan_of(result.record.recipe, partial(self._save, result))

    def _save(self, result: Result) -> None:
        session, source = self._page.session, result.record.recipe.source
        whole = session.scans[source].scan

        def save() -> Calibration:
            profile = estimated_profile(result, whole)
            save_calibration(profile, scanner_file(profile.name))
            return profile

        def use(profile: Calibration) -> None:
            if session.recipe.source == source:
                self._studio.edit_recipe("Keep the estimates", swaps.with_calibration(session.recipe, whole, profile))
            how = f'Choose it in the Calibrate step for other scans, or give --scanner "{profile.name}".'
            self._studio.said.emit("good", f"The estimates are kept as the scanner profile '{profile.name}'. {how}")
            for text in check_keeping(result.volume):
                self._studio.said.emit("warning", text)

        self._studio.perform(
            "Saving the profile…", save, lambda one: self._studio.attempt(partial(use, one)), bars_editing=True
        )
