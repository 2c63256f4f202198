"""Keeping the calibration as a profile, printing its record, and exchanging it as a file."""

from functools import partial
from pathlib import Path

from ctstudio.app.calibration_report import calibration_report
from ctstudio.app.presenters.calibration_fields import PROFILE_OPTIONS
from ctstudio.app.presenters.calibration_form import PROFILE_FORM, known_calibration
from ctstudio.app.presenters.profile_offers import proposed_name
from ctstudio.app.storage.scanners import scanner_file, scanner_names
from ctstudio.common.errors import InputError
from ctstudio.core.corrections import Calibration
from ctstudio.gui import dialogs
from ctstudio.gui.calibrate.chooser import ProfileChooser, ask_for_calibration
from ctstudio.gui.files.exports import export
from ctstudio.gui.page import Page
from ctstudio.gui.widgets.form import Form
from ctstudio.gui.widgets.parts import STRETCH, button, card, column, holder, row, tool_button
from ctstudio.io.calibration_file import save_calibration
from ctstudio.io.report_file import save_report

_PRINTED = {"PDF (*.pdf)": ".pdf", "Web page (*.html)": ".html"}


class Profiles:
    """The panel that chooses, keeps, prints and exchanges scanner profiles."""

    def __init__(self, page: Page) -> None:
        self._page, self._studio = page, page.studio
        self.chooser, self.form = ProfileChooser(page.studio), Form(PROFILE_OPTIONS, label_characters=6)
        self.keep = button(
            "Keep as profile",
            "content-save-outline",
            "Save all the parts, with their records, under this name. Other scans can then use them",
            self._keep,
        )
        self.reuse = button(
            "Use on another scan…",
            "arrow-right",
            "Open another scan in place of this one, and keep this calibration for it",
            page.files.ask_to_replace_scan,
        )
        self.print = tool_button("printer-outline", "Write the record of all parts as a PDF or a web page", self._print)
        self.load = tool_button("folder-open-outline", "Use a calibration file", partial(ask_for_calibration, page))
        self.export = tool_button("tray-arrow-up", "Write a calibration file, for another computer", self._export)
        self._keeping = holder(column(self.form, row(self.keep, STRETCH)))
        self._reusing = holder(row(self.reuse, STRETCH))
        tools = [self.print, self.load, self.export]
        self.widget = card("Scanner profile", self.chooser, self._keeping, self._reusing, tools=tools)
        page.keep_texts(self.form, PROFILE_FORM)

    def refresh(self, known: Calibration) -> None:
        has_scan = self._page.session.loaded is not None
        self.chooser.refresh()
        self.chooser.setVisible(bool(known.name or not known.parts or self.chooser.has_profiles))
        self.form.show_texts(self._page.session.document.texts(PROFILE_FORM), {"scanner": proposed_name(known)})
        is_kept = bool(known.name) and known.name in scanner_names()
        self._keeping.setVisible(bool(known.parts) and not is_kept)
        self._reusing.setVisible(is_kept)
        self.load.setEnabled(has_scan)
        for control in (self.print, self.export):
            control.setEnabled(bool(known.parts))

    def _keep(self) -> None:
        self.form.commit()
        session = self._page.session
        try:
            known = session.recipe.calibration()
            path = scanner_file(session.document.texts(PROFILE_FORM).get("scanner") or proposed_name(known))
        except InputError as error:
            self._studio.show_error(error)
            return
        if path.exists() and not dialogs.confirm(self._page, f"Replace the profile '{path.stem}'?", "Replace"):
            return

        def saved(_: None) -> None:
            forms = session.document.with_texts(PROFILE_FORM, {"scanner": path.stem}).forms
            session.edit("Name the profile", recipe=session.recipe.with_active(scanner=path.stem), forms=forms)
            self._studio.notify(f"Kept as '{path.stem}'. It is offered for the scans that it suits.")

        self._studio.perform(
            "Saving the profile…", partial(save_calibration, known, path), saved, bars_editing=True, must_finish=True
        )

    def _print(self) -> None:
        known = known_calibration(self._page.recipe)

        def write(path: Path) -> None:
            save_report(calibration_report(known), path)

        export(self._studio, self._page, f"{known.name or 'calibration'} record", _PRINTED, write)

    def _export(self) -> None:
        def ask() -> None:
            known = self._page.recipe.calibration()
            endings = {"Calibration (*.toml)": ".toml"}
            export(self._studio, self._page, known.name or "calibration", endings, partial(save_calibration, known))

        self._studio.attempt(ask)
