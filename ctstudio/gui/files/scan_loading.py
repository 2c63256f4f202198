"""From a dropped path to a loaded scan: asking what is missing, then reading with progress and a way to cancel."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QWidget

from ctstudio.app.editing.source import LoadedScan, load_described
from ctstudio.app.presenters.import_form import first_texts
from ctstudio.app.task import Task
from ctstudio.common.errors import InputError, error_context
from ctstudio.gui import dialogs
from ctstudio.gui.files.scan_import import ImportDialog
from ctstudio.gui.studio import Studio
from ctstudio.io.scans.description import Description, describe_scan

SCAN = {"Scan description (*.toml)": ".toml"}
Then = Callable[[LoadedScan], None]


def open_scan_at(
    window: QWidget, studio: Studio, path: Path, then: Then, *, always_asks: bool = False, patient_position: str = ""
) -> None:
    """`patient_position` is what the dialog starts with, in place of that of any scan.toml."""

    def look() -> tuple[Description, dict[str, str] | None]:
        description = describe_scan(path)
        header = description.header
        if not (header and (header.stacks or description.is_raw)):
            return description, None
        with error_context(file=description.path):  # the dialog could not show one that is damaged
            description = description.with_patient(
                patient_position or description.own_position, description.orientation
            )
        typed = first_texts(description)
        is_too_large = "binning" in typed and "binning" not in description.table("data")
        is_new_and_open = description.is_orientation_open and not description.path.exists()
        return description, typed if always_asks or is_too_large or is_new_and_open or description.missing() else None

    def ask(outcome: tuple[Description, dict[str, str] | None]) -> None:
        description, typed = outcome
        if typed is None:
            _read(studio, description, then)
            return
        dialog = ImportDialog(window, description, typed)
        is_accepted, description = dialog.exec(), dialog.description
        dialog.deleteLater()
        if is_accepted and (saved := _saved(window, studio, description)):
            _read(studio, saved, then)

    studio.perform(f"Opening {path.name}…", look, ask, bars_editing=True)


def _saved(window: QWidget, studio: Studio, description: Description) -> Description | None:
    """A session finds its scan again by this file, so where the data's folder is read-only it goes elsewhere."""
    while True:
        try:
            description.save()
        except InputError as error:
            offered = studio.folder / f"{description.name}.scan.toml"
            if not (
                path := dialogs.ask_to_save(window, f"{error.cause.capitalize()}; save it elsewhere", offered, SCAN)
            ):
                return None
            description = description.moved(path)
        else:
            return description


def _read(studio: Studio, description: Description, then: Then) -> None:
    def end(loaded: LoadedScan) -> None:
        studio.attempt(partial(then, loaded))

    task = Task()
    work = partial(load_described, description, task.report)
    studio.perform(f"Reading {description.name}…", work, end, bars_editing=True, task=task)
