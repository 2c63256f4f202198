"""Checking a folder of series from the window, and the table of what came of it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDialog, QDialogButtonBox, QWidget

from ctstudio.app import trends
from ctstudio.app.folder_check import SUMMARY, FolderCheck
from ctstudio.app.phantoms import AUTOMATIC, locate, named_phantom, with_earlier_values
from ctstudio.app.presenters.details_form import parsed_details, remembered
from ctstudio.app.task import Task
from ctstudio.core.volume import Volume
from ctstudio.gui import dialogs
from ctstudio.gui.region_table import TONES
from ctstudio.gui.studio import Studio
from ctstudio.gui.widgets.parts import column, label, size_dialog
from ctstudio.gui.widgets.table import Cell, CellTable, Column
from ctstudio.qa.folder_results import ERROR, UNJUDGED, FolderResults
from ctstudio.qa.phantom import PhantomDefinition
from ctstudio.qa.report import Report
from ctstudio.qa.reports import phantom_report
from ctstudio.qa.search_volume import SearchVolume

_TONES = TONES | {ERROR: "error", UNJUDGED: "warning"}


def check_folder(studio: Studio, parent: QWidget, phantom_name: str = AUTOMATIC) -> None:
    """Ask for the folders, and check each series with the values that this session has for its phantom."""
    setups = list(studio.session.document.qa.setups.values())
    if not (folder := dialogs.ask_for_folder(parent, "Choose the folder of series", studio.folder)):
        return
    if not (output := dialogs.ask_for_folder(parent, "Choose a folder for the reports", folder)):
        return
    studio.folder, task, database = output, Task(), trends.usual_database(studio.preferences)

    def examine(phantom: PhantomDefinition | None, volume: Volume) -> Report:
        search_volume = SearchVolume(volume)
        setup = with_earlier_values(locate(search_volume, phantom), None, setups)
        details, _ = parsed_details(remembered(studio.preferences, setup.phantom.name))
        report = replace(phantom_report(search_volume, setup), typed_details=details)
        return trends.with_any_kept_results(report, database)

    def check() -> FolderResults:
        phantom = named_phantom(phantom_name)
        return FolderCheck(examine=partial(examine, phantom), output=output, task=task).run([folder])

    studio.perform(
        f"Checking {folder.name}…",
        check,
        lambda results: FolderDialog(parent, results, output).open(),
        task=task,
    )


class FolderDialog(QDialog):
    """The verdict of each series in a folder."""

    manual_topic = "qa.md#a-folder-of-series"

    def __init__(self, parent: QWidget, results: FolderResults, output: Path) -> None:
        super().__init__(parent)
        self.setWindowTitle("A folder of series")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.headline = label(results.headline, TONES[results.verdict], wraps=True)
        self.table = CellTable((Column("Series", 24), Column("Verdict", 11), Column("Phantom", 18), Column("Notes")))
        self.table.setAccessibleName("Series")
        self.table.show_rows(
            [
                [
                    Cell(one.name, tooltip=one.name),
                    Cell(one.status, tone=_TONES.get(one.status, "faint")),
                    Cell(one.phantom, tooltip=one.phantom),
                    Cell(notes := " ".join([one.note, *one.warnings]).strip(), tooltip=notes),
                ]
                for one in results.series
            ]
        )
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        buttons.rejected.connect(self.reject)
        where = label(f"The reports and {SUMMARY} are in {output}.", "faint", wraps=True)
        self.setLayout(layout := column(self.headline, self.table, where, buttons, grow=self.table))
        layout.setContentsMargins(12, 12, 12, 12)
        size_dialog(self, 120, 22)
