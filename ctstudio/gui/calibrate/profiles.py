"""Choosing, saving and exchanging scanner profiles."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ctstudio.app.editing import swaps
from ctstudio.app.presenters.descriptions import describe_parts
from ctstudio.app.presenters.review import materials_reminder
from ctstudio.app.storage.scanners import open_scanner, scanner_file, scanner_names
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Calibration
from ctstudio.gui import dialogs
from ctstudio.gui.files.exports import export
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.parts import Choice, button, card, row, tool_button
from ctstudio.io.calibration_file import open_calibration, save_calibration


class Profiles:
    """The panel that chooses, loads and saves scanner profiles."""

    def __init__(self, page: Page) -> None:
        self._page, self._studio = page, page.studio
        self.choice = Choice(tooltip="Use a saved profile on this scan, in place of all that is calibrated now")
        self.save = button("Save…", "content-save-outline", "Keep all that is calibrated under a name", self._save)
        self.load = tool_button("folder-open-outline", "Use a calibration file", partial(ask_for_calibration, page))
        self.export = tool_button("tray-arrow-up", "Write a calibration file, for another computer", self._export)
        self.widget = card(
            "Scanner profile", row(self.choice, self.save, grow=self.choice), tools=[self.load, self.export]
        )
        self.choice.activated.connect(lambda: self._studio.attempt(self._use))

    def refresh(self, known: Calibration) -> None:
        """A profile that has been changed since is not shown as chosen."""
        names, parts = scanner_names(), describe_parts(known)
        self.choice.offer([(name, name) for name in names], known.name)
        self.choice.setPlaceholderText("Not saved" if parts else "Choose one" if names else "None yet")
        for control in (self.save, self.export):
            control.setEnabled(bool(parts))

    def _use(self) -> None:
        try:
            use_calibration(self._page, open_scanner(self.choice.currentData()))
        finally:
            self._page.follow()

    def _save(self) -> None:
        known = self._page.recipe.calibration()
        name = dialogs.ask_for_text(
            self._page, "Save the profile", "Name the scanner and its protocol:", self.choice.currentText()
        )
        if name is None:
            return
        try:
            path = scanner_file(name)
        except InputError as error:
            self._studio.show_error(error)
            return
        if path.exists() and not dialogs.confirm(self._page, f"Replace the profile '{path.stem}'?", "Replace"):
            return

        def saved(_: None) -> None:
            self._studio.edit_recipe("Name the profile", self._page.recipe.with_active(scanner=path.stem))
            self._studio.notify(f'Saved. Choose it here for other scans, or give --scanner "{path.stem}".')

        self._studio.perform(
            "Saving the profile…", partial(save_calibration, known, path), saved, bars_editing=True, must_finish=True
        )

    def _export(self) -> None:
        known = self._page.recipe.calibration()
        write: Callable[[Path], None] = partial(save_calibration, known)
        export(self._studio, self._page, known.name or "calibration", {"Calibration (*.toml)": ".toml"}, write)


def ask_for_calibration(page: Page) -> None:
    def use(calibration: Calibration) -> None:
        page.studio.attempt(partial(use_calibration, page, replace(calibration, name="")))

    page.ask_and_read("Load a calibration", dialogs.TOML, open_calibration, use)


def use_calibration(page: Page, calibration: Calibration) -> None:
    assert page.session.loaded
    page.studio.edit_recipe(
        "Use a calibration", swaps.with_calibration(page.recipe, page.session.loaded.scan, calibration)
    )
    page.studio.said.emit("warning", f"Calibrated. {materials_reminder(page.recipe)}".strip())
